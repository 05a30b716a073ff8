"""The goal of a fit error: where to measure, when to stop, and the check on biases that were not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto import Bias, Choice, Measurement
from labauto.twoport import Real

from .bias_map import from_nearest
from .progress import Progress, as_rows, noise_error, percent

_BATCH = 4
_CHECKS = 7
_POOL = 700  # biases that are weighed against each other in one call
_FIRST_FIT = 14  # traces
_FIT_LEAD = 8  # traces that are chosen while the joint fit runs
_PATIENCE = 80  # traces, before an error that does not fall ends the sweep
_USABLE = 0.01  # the error to go on to when the tolerance is out of reach
_FADING = 0.88  # for each trace
_NEARLY = 1.5  # times the target: above it, so much will change that a new check is needed
_NEAR_FLOOR = 0.9
# The scalable model also serves between the allowed biases, so it is held to be this much further off
# than the Gaussian process, or more where a check shows it.
_EXPORT = 1.5


def _high(errors: Real) -> float:
    return float(np.percentile(errors, 95))


def _errors(model: Real, measured: Real) -> Real:
    return np.linalg.norm(model - measured, axis=1) / np.linalg.norm(measured, axis=1)


@dataclass(frozen=True)
class _Check:
    """Predictions that were made before their biases were measured."""

    rows: Sequence[int]
    traces: Sequence[Measurement]
    """Those that the predictions rest on."""
    predicted: Real
    """The Gaussian process's, at every row."""
    expected: Real


class ToleranceGoal:
    def __init__(self, progress: Progress, tolerance: float) -> None:
        self._progress, self._tolerance = progress, tolerance
        self._check: _Check | None = None
        self._caution = np.full(len(progress.map.biases), _EXPORT)
        """At each row, the scalable model's error over the Gaussian process's, as the last check found it."""
        self._at_traces: dict[Bias, float] = {}
        """The scalable model's fit errors at the traces that it was built from."""
        self._passed: Real | None = None
        """The errors of a check that holds, while a few more traces bring the expected error down."""
        self._count = 0
        self._history: list[tuple[int, float]] = []

    def choose(self) -> Choice:
        p = self._progress
        # What a check found is mended by the next traces. The check after them shows whether it was.
        if self._passed is None:
            self._caution = _EXPORT + (self._caution - _EXPORT) * _FADING ** max(
                len(p.traces) - self._count, 0
            )
        self._count = len(p.traces)
        seen = self._finish_check()
        # The stop depends on the circuit's misfit, so that is waited for once nothing else is left to do.
        last = seen is not None or (not p.free and len(p.pending) <= 1)
        if last and not p.fitted_count:
            p.start_fit()
        if last or (not self._check and len(p.traces) >= p.fitted_count + _FIT_LEAD):
            p.collect_fit()
        if not (last or self._check) and len(p.traces) >= max(_FIRST_FIT, 3 * p.fitted_count):
            p.start_fit()

        open_rows = p.free or p.measured
        floor, between = self._floor(), self._caution * self._interpolation(p.process.variance)
        between[p.measured] = 0
        expected = np.hypot(floor, between)
        error, least = _high(expected[open_rows]), _high(floor[open_rows])
        blocked = least > _NEAR_FLOOR * self._tolerance
        target = max(self._tolerance, 2 * least, _USABLE) if blocked else self._tolerance
        known = Choice(expected={p.map.biases[k]: float(expected[k]) for k in p.allowed}, error=error)

        if seen is not None and (seen.max() <= target or (blocked and error > self._tolerance)):
            self._passed = seen
        if error > _NEARLY * target:
            self._passed = None
        if (self._passed is not None and error <= target) or (last and not p.free):
            return self._stop(known, error, least, self._passed)
        if self._stalled(error):
            why = "twice the traces did not lower it; the contact may not repeat, or the device may drift"
            return replace(known, stop=f"The expected fit error stays at {percent(error)}: {why}")
        if self._check or not p.free:
            return known
        rows, reasons = self._least_sure(floor, target if self._passed is None else 0.0)
        if not rows:
            rows = self._start_check(expected)
            reasons = ["a check of the model on a bias that it has not seen"] * len(rows)
        return replace(known, biases=[(p.map.biases[k], why) for k, why in zip(rows, reasons, strict=True)])

    def _interpolation(self, variance: Real, rows: Sequence[int] | slice = slice(None)) -> Real:
        process = self._progress.process
        return np.sqrt(process.scale * np.maximum(variance, 0)) / np.linalg.norm(process.mean[rows], axis=1)

    def _misfit(self) -> dict[Bias, float]:
        """The joint fit's errors, or until there is one, the noise's share of them."""
        p = self._progress
        errors = {m.bias: found.value for m in p.traces if (found := p.fit.find("fit_error", m))}
        return errors or {m.bias: noise_error(m) for m in p.traces}

    def _floor(self) -> Real:
        """The fit error that a trace would have at each bias: the noise, and the circuit's and the laws' misfit."""
        p = self._progress
        errors = self._at_traces or self._misfit()
        return from_nearest(p.map.inputs[p.map.rows(errors)], np.array([*errors.values()]), p.map.inputs)

    def _least_sure(self, floor: Real, target: float) -> tuple[list[int], list[str]]:
        """The biases that take most from the error of all the others. None, if the pending ones will do."""
        p = self._progress
        free = np.array(p.free)
        if len(free) > _POOL:
            free = np.random.default_rng(len(p.tried)).choice(free, _POOL, replace=False)
        pool, count = [*free, *p.pending], len(free)
        covariance, noise = p.process.covariance(pool), p.process.noise
        per_variance = (self._caution[pool] * self._interpolation(np.ones(len(pool)), pool)) ** 2

        def measure(k: int) -> None:
            covariance[:] -= np.outer(covariance[k], covariance[k] / (covariance[k, k] + noise))

        for k in range(count, len(pool)):
            measure(k)
        chosen: list[int] = []
        reasons = []
        while len(chosen) < min(max(_BATCH, len(p.traces) // 12), count):
            variance = np.maximum(np.diag(covariance), 0)
            expected = np.sqrt(floor[pool] ** 2 + per_variance * variance)
            if _high(expected[:count]) <= target and len(p.tried) + len(chosen) >= _FIRST_FIT:
                break
            gain = covariance[:count] ** 2 @ per_variance / (variance[:count] + noise)
            gain[chosen] = -1
            chosen.append(k := int(gain.argmax()))
            reasons.append(f"the model is least sure around here: {percent(expected[k])} expected")
            measure(k)
        return [int(pool[k]) for k in chosen], reasons

    def _start_check(self, expected: Real) -> list[int]:
        """Drawn by lot, so that they can show what the model does not know that it lacks.

        Most biases are easy and would prove little, so the doubtful ones among those that are claimed get more lots.
        """
        p = self._progress
        p.start_fit(scalable=True)
        own, rng = expected[p.free], np.random.default_rng(len(p.tried))
        lots = np.where(own <= _high(own), own**2, 0) + 1e-18
        rows = rng.choice(p.free, min(_CHECKS, len(p.free)), replace=False, p=lots / lots.sum()).tolist()
        self._check = _Check(
            rows, p.traces, p.process.mean, self._interpolation(p.process.variance + p.process.noise) + 1e-12
        )
        return rows

    def _finish_check(self) -> Real | None:
        """The fit errors of the predictions, once their biases are measured."""
        p, check = self._progress, self._check
        # The last one is not waited for, as the instruments would then be without a next bias.
        if check is None or len({*check.rows} & {*p.pending}) > (len(check.rows) > 2):
            return None
        p.collect_fit()
        self._check, traces = None, dict(zip(p.measured, p.traces, strict=True))
        rows = [k for k in check.rows if k in traces]
        if 2 * len(rows) < len(check.rows):
            return None
        measured = as_rows([traces[k] for k in rows])
        errors = _errors(check.predicted[rows], measured)
        # One surprise is local, and is learnt from. Several mean that the process is too sure everywhere.
        ratios = np.sort(errors / check.expected[rows])[: max(len(rows) - 1, 1)]
        self._caution = np.full(len(check.expected), max(_EXPORT, np.sqrt(np.mean(ratios**2))))
        if p.modelled is None:
            return errors

        # Two models that were built in different ways and disagree at a bias cannot both be right there.
        sound = [m for m in check.traces if m.number in {kept.number for kept in p.traces}]
        own = _errors(p.modelled[p.map.rows(m.bias for m in sound)], as_rows(sound))
        self._at_traces = dict(zip((m.bias for m in sound), own.tolist(), strict=True))
        excess = np.sqrt(np.maximum(_errors(p.modelled, check.predicted) ** 2 - self._floor() ** 2, 0))
        self._caution = np.maximum(self._caution, excess / check.expected)
        return _errors(p.modelled[rows], measured)

    def _stalled(self, error: float) -> bool:
        count = len(self._progress.traces)
        self._history.append((count, error))
        before = [then for traces, then in self._history if count / 3 <= traces <= count / 2]
        lately = min(now for traces, now in self._history if traces >= 0.8 * count)
        return count >= _PATIENCE and lately > max(0.9 * max(before, default=np.inf), self._tolerance)

    def _stop(self, known: Choice, error: float, least: float, seen: Real | None) -> Choice:
        p = self._progress
        reached = max(error, 0.0 if seen is None else float(seen.max())) <= self._tolerance
        if p.free and seen is not None:
            text = (
                f"the fit error expected at 95 % of the unmeasured biases is within {percent(error)}, and "
                f"{len(seen)} biases that the model had not seen were predicted within {percent(seen.max())}"
            )
        else:
            text = f"no bias is left to measure, and the fit error at 95 % of them is within {percent(error)}"
        if not reached:
            noise = _high(np.array([noise_error(m) for m in p.traces]))
            if least < 1.5 * noise:
                cause, remedy = "the noise", "average more, narrow the IF bandwidth"
            elif least < 1.5 * _high(np.array([*self._misfit().values()])):
                cause, remedy = "the circuit's own misfit", "check the calibration, choose another circuit"
            else:
                cause, remedy = (
                    "the scalable model's misfit at the traces",
                    "allow finer steps or a smaller range",
                )
            text = (
                f"a tolerance of {percent(self._tolerance)} is out of reach, because {cause} alone gives "
                f"{percent(least)}: {remedy}, or ask for less. As it is, {text}"
            )
        steps = p.map.between_steps(p.process.mean)
        # The scalable model interpolates logarithms, and so does about twice as well as this estimate.
        if (coarse := _high(steps[p.allowed])) > 2 * max(self._tolerance, error):
            vgs, vds, _ = p.map.volts[steps.argmax()]
            text += (
                f". Between the allowed biases the model may be off by up to {percent(coarse)}, as their steps are "
                f"coarse for this device: make them finer, above all near Vgs = {vgs:.3g} V, Vds = {vds:.3g} V"
            )
        if not p.fit.models:
            text += ". The joint fit gave no model, so the circuit's misfit is not counted"
        elif p.free and not self._at_traces:
            text += ". No scalable model could be built, so only the interpolation of the traces was checked"
        if p.avoided:
            text += f". This leaves out {len(p.avoided)} biases that lie among flagged ones"
        return replace(known, stop=text[0].upper() + text[1:], reached=reached)
