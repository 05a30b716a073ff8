"""The goal of a fit error: where to measure, when to stop, and the check on biases that were not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto import Bias, Choice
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
_NEAR_FLOOR = 0.9
# The exported model is a circuit with smooth laws, and so is further off than the Gaussian process.
_EXPORT = 1.5


def _high(errors: Real) -> float:
    return float(np.percentile(errors, 95))


@dataclass(frozen=True)
class _Check:
    """Predictions that were made before their biases were measured."""

    biases: Sequence[Bias]
    predicted: Real
    expected: Real


class ToleranceGoal:
    def __init__(self, progress: Progress, tolerance: float) -> None:
        self._progress, self._tolerance = progress, tolerance
        self._check: _Check | None = None
        self._caution = 1.0
        """How much larger than expected the errors of the last check were."""
        self._history: list[tuple[int, float]] = []

    def choose(self) -> Choice:
        p = self._progress
        seen = self._finish_check()
        # The stop depends on the circuit's misfit, so that is waited for once nothing else is left to do.
        last = seen is not None or not (p.free or p.pending)
        if last and not p.fitted_count:
            p.start_fit()
        if last or len(p.traces) >= p.fitted_count + _FIT_LEAD:
            p.collect_fit()
        if not last and len(p.traces) >= max(_FIRST_FIT, 3 * p.fitted_count):
            p.start_fit()

        open_rows = [*p.free, *p.pending] or p.measured
        floor, between = self._floor(), self._caution * _EXPORT * self._interpolation(p.process.variance)
        expected = np.hypot(floor, between)
        error, least = _high(expected[open_rows]), _high(floor[open_rows])
        blocked = least > _NEAR_FLOOR * self._tolerance
        target = max(self._tolerance, np.sqrt(2) * least, _USABLE) if blocked else self._tolerance
        known = Choice(expected={p.map.biases[k]: float(expected[k]) for k in p.allowed}, error=error)

        if last and (not p.free or (error <= target and seen is not None and seen.max() <= target)):
            return self._stop(known, error, least, seen)
        if self._stalled(error):
            why = "twice the traces did not lower it; the contact may not repeat, or the device may drift"
            return replace(known, stop=f"The expected fit error stays at {percent(error)}: {why}")
        if self._check or not p.free:
            return known
        rows, reasons = self._least_sure(floor, target)
        if not rows:
            rows = self._start_check()
            reasons = ["a check of the model on a bias that it has not seen"] * len(rows)
        return replace(known, biases=[(p.map.biases[k], why) for k, why in zip(rows, reasons, strict=True)])

    def _interpolation(self, variance: Real, rows: Sequence[int] | slice = slice(None)) -> Real:
        process = self._progress.process
        return np.sqrt(process.scale * np.maximum(variance, 0)) / np.linalg.norm(process.mean[rows], axis=1)

    def _floor(self) -> Real:
        """The fit error that a trace would have at each bias: the noise and the circuit's misfit."""
        p = self._progress
        errors = {m.bias: found.value for m in p.traces if (found := p.fit.find("fit_error", m))}
        errors = errors or {m.bias: noise_error(m) for m in p.traces}
        return from_nearest(p.map.inputs[p.map.rows(errors)], np.array([*errors.values()]), p.map.inputs)

    def _least_sure(self, floor: Real, target: float) -> tuple[list[int], list[str]]:
        """The biases that take most from the error of all the others. None, if the pending ones will do."""
        p = self._progress
        free = np.array(p.free)
        if len(free) > _POOL:
            free = np.random.default_rng(len(p.tried)).choice(free, _POOL, replace=False)
        pool, count = [*free, *p.pending], len(free)
        covariance, noise = p.process.covariance(pool), p.process.noise
        per_variance = (self._caution * _EXPORT * self._interpolation(np.ones(len(pool)), pool)) ** 2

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

    def _start_check(self) -> list[int]:
        """Drawn by lot, so that they can show what the model does not know that it lacks."""
        p = self._progress
        expected = self._interpolation(p.process.variance + p.process.noise)
        rng = np.random.default_rng(len(p.tried))
        rows = rng.choice(p.free, min(_CHECKS, len(p.free)), replace=False).tolist()
        self._check = _Check([p.map.biases[k] for k in rows], p.process.mean[rows], expected[rows])
        return rows

    def _finish_check(self) -> Real | None:
        """The fit errors of the predictions, once their biases are measured."""
        p, check = self._progress, self._check
        # The last one is not waited for, as the instruments would then be without a next bias.
        if check is None or len({*check.biases} & {*p.state.pending}) > (len(check.biases) > 2):
            return None
        self._check, traces = None, {m.bias: m for m in p.traces}
        kept = [k for k, bias in enumerate(check.biases) if bias in traces]
        if 2 * len(kept) < len(check.biases):
            return None
        measured = as_rows([traces[check.biases[k]] for k in kept])
        errors = np.linalg.norm(check.predicted[kept] - measured, axis=1) / np.linalg.norm(measured, axis=1)
        # One surprise is local, and is learnt from. Several mean that the model is too sure everywhere.
        ratios = np.sort(errors / np.maximum(check.expected[kept], 1e-9))[: max(len(kept) - 1, 1)]
        self._caution = max(1.0, float(np.sqrt(np.mean(ratios**2))))
        return errors

    def _stalled(self, error: float) -> bool:
        count = len(self._progress.traces)
        self._history.append((count, error))
        before = [then for traces, then in self._history if count / 3 <= traces <= count / 2]
        lately = min(now for traces, now in self._history if traces >= 0.8 * count)
        return count >= _PATIENCE and lately > max(0.9 * max(before, default=np.inf), self._tolerance)

    def _stop(self, known: Choice, error: float, least: float, seen: Real | None) -> Choice:
        p, reached = self._progress, error <= self._tolerance
        if p.free and seen is not None:
            text = (
                f"the fit error expected at 95 % of the unmeasured biases is within {percent(error)}, and "
                f"{len(seen)} biases that the model had not seen were predicted within {percent(seen.max())}"
            )
        else:
            text = f"no bias is left to measure, and the fit error at 95 % of them is within {percent(error)}"
        if not reached:
            noise = _high(np.array([noise_error(m) for m in p.traces]))
            cause, remedy = (
                ("the noise", "average more, narrow the IF bandwidth")
                if least < 1.5 * noise
                else ("the circuit's own misfit", "check the calibration, choose another circuit")
            )
            text = (
                f"a tolerance of {percent(self._tolerance)} is out of reach, because {cause} alone gives "
                f"{percent(least)}: {remedy}, or ask for less. As it is, {text}"
            )
        if not p.fit.models:
            text += ". The joint fit gave no model, so the circuit's misfit is not counted"
        if p.avoided:
            text += f". This leaves out {len(p.avoided)} biases that lie among flagged ones"
        return replace(known, stop=text[0].upper() + text[1:], reached=reached)
