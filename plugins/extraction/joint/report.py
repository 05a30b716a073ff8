"""Turns a fit into results and models: flags each value, and says what would settle those that are flagged."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from labauto import Bias, Finding, Measurement, Model, Result
from labauto.kit import MAX_FIT_ERROR, MAX_RELATIVE_ERROR, Flag, bias_region, checked_result

from ..shared.cold_channel import cold_biases
from .priors import Priors, has_body
from .selection import unseen_poles
from .solver import Solution
from .stability import instability
from .uncertainty import Estimate

_IMPORTANT = ("rg", "rs", "rd", "cjd", "cgs", "cgd", "gm", "gds")
_SIGNED = (
    "cds",
    "cm",
    "cmb",
    "cmx",
    "cgbp",
    "csbp",
    "cdbp",
)  # with a floating body, a sign is no fault in these
_FROM_PRIOR = (
    1.7  # how much an error grows under wider priors, where a value rests more on them than on the data
)


def _negligible_sizes(priors: Priors, top: float) -> dict[str, float]:
    """By unit, the size below which an element moves this device's gain and impedances by a few per cent at most."""
    resistance = 0.03 / max(priors.conductance, top * priors.gate_capacitance)
    return {
        "Ohm": resistance,
        "H": resistance / top,
        "F": 0.01 * priors.gate_capacitance,
        "S": 0.002 * max(priors.conductance, top * priors.gate_capacitance),
        "s": 0.02 / top,
    }


@dataclass(frozen=True)
class Report:
    solution: Solution
    estimate: Estimate
    priors: Priors
    outliers: Any
    """Whether each bias fits far worse than the others, before any shared residual is removed."""
    flag: str
    """Holds for every value."""

    @cached_property
    def _sizes(self) -> dict[str, float]:
        return _negligible_sizes(self.priors, self.solution.problem.top)

    def _element(self, b: int, k: int, off: bool) -> Result:
        problem, (low, high) = self.solution.problem, (bound[b, k] for bound in self.solution.problem.bounds)
        name, value, stderr = problem.names[k], self.estimate.x[b, k], self.estimate.stderr[b, k]
        unit = problem.circuit.elements[name].unit
        if low == high:
            if name == "tau" and (name not in problem.limits or problem.measurements[b].bias.vds == 0):
                why = (
                    "zero at Vds = 0"
                    if problem.measurements[b].bias.vds == 0
                    else "too small to show a delay"
                )
                return Result(name, 0.0, unit, flag=Flag.UNDETERMINED, note=f"gm is {why}")
            why = "fixed by the user" if problem.limits.get(name) == (value, value) else "zero at Vds = 0"
            return Result(name, value, unit, stderr=0.0, note=why).flagged(Flag.NEGATIVE if value < 0 else "")

        # However small gds is beside gm, it sets the gain.
        small = abs(value) + 2 * stderr < self._sizes[unit] and (off or name not in ("gm", "gds"))
        notes = ["rests on a prior more than on the data"] * bool(
            self.estimate.loose_stderr[b, k] > _FROM_PRIOR * stderr
        )
        if small and not stderr < MAX_RELATIVE_ERROR * abs(value):
            result = Result(name, value, unit, stderr=stderr, note="; ".join(["negligible", *notes]))
        else:
            size = abs(value) if name in _SIGNED and low < 0 else value
            result = checked_result(name, size, stderr, unit, note="; ".join(notes))
            result = result if size == value else replace(result, value=value)
            result = result.flagged(Flag.UNDETERMINED if value == 0 else "")
        return result.flagged("at its bound" if value in (low, high) and value else "")

    def findings(
        self, originals: Sequence[Measurement], errors: Sequence[float], circuit: str
    ) -> Iterator[Finding]:
        """`originals` are the fitted traces as the run has them, and `errors` the fit errors against those."""
        solution, problem = self.solution, self.solution.problem
        tiers, models = problem.tiers, problem.models(self.estimate.x)
        poor, outlier = solution.errors > MAX_FIT_ERROR, self.outliers
        # A shared element is flagged only if most of the biases that share it are.
        bad = (
            tiers.gather(np.repeat((poor | outlier)[:, None] * 1.0, len(problem.names), axis=1))
            > tiers.multiplicity / 2
        )
        unseen, failed = unseen_poles(solution), "" if solution.converged else Flag.NOT_CONVERGED

        results: dict[tuple[int, int], Result] = {}
        in_use: list[Mapping[str, str]] = []
        unstable: dict[Measurement, str] = {}
        for b, m in enumerate(originals):
            trouble, region = Flag.OUTLIER if outlier[b] else Flag.POOR_FIT, bias_region(m)
            flags = {"fit_error": self.flag or (trouble if poor[b] or outlier[b] else "")}
            for k, name in enumerate(problem.elements, problem.first):
                owner = (k, 0 if k < tiers.shared else int(tiers.group[b]) if k < tiers.upper else b)
                if owner not in results:
                    result = self._element(b, k, region == "off")
                    if result.stderr:
                        pole = "its pole lies below the band" if name in unseen else ""
                        result = result.flagged(trouble if bad[b, k] else "", self.flag, failed, pole)
                    results[owner] = result
                    yield self._placed(result, m, k)
                flags[name] = results[owner].flag
            flags["stability"] = unstable[m] = instability(problem.circuit, models[b])
            in_use += [flags] * (region == "saturation")
            yield Result("fit_error", errors[b], flag=flags["fit_error"]).at(m)
            fitted = problem.measurements[b].frequency
            band = (fitted[0], fitted[-1]) if len(fitted) < len(m.frequency) else ()
            yield Model(models[b], flags=flags, circuit=circuit, band=band).at(m)

        if growing := [m for m, reason in unstable.items() if reason]:
            where = str(growing[0].bias) + f" and {len(growing) - 1} more" * (len(growing) > 1)
            note = f"The model is unstable at {where}: {unstable[growing[0]]}. Name a circuit without a floating body"
            yield Result("unstable_biases", len(growing), note=note)
        in_use = in_use or [flags]
        undetermined = [
            name
            for name in _IMPORTANT
            if 2 * sum(Flag.UNDETERMINED in Flag.kinds(own.get(name, "")) for own in in_use) > len(in_use)
        ]
        if undetermined:
            note = f"To determine {', '.join(undetermined)}: {self._remedy(undetermined)}"
            yield Result("undetermined_elements", len(undetermined), note=note)

    def _placed(self, result: Result, m: Measurement, column: int) -> Result:
        problem = self.solution.problem
        if column < problem.tiers.shared:
            return result
        bias = Bias(**{name: getattr(m.bias, name) for name in problem.grouped_by})
        if column >= problem.tiers.upper or all(volts is None for volts in bias):
            return result.at(m)
        return replace(result, bias=bias)

    def _remedy(self, names: Sequence[str]) -> str:
        """The measurements that the sweep lacks, the most telling first."""
        traces, problem = self.priors.measurements, self.solution.problem
        regions = {bias_region(m) for m in traces}
        transit = self.priors.conductance / self.priors.gate_capacitance
        steps = {
            "measure Vds = 0 with the channel open, at three gate voltages": len(cold_biases(traces)[1]) < 3,
            "measure with the channel off": "off" not in regions,
            "measure with the channel off at three drain voltages": "cjd" in names
            and "off" in regions
            and len({m.bias.vds for m in traces if bias_region(m) == "off"}) < 3,
            "measure an open and a short dummy": traces[0].labels.get("deembedded") != "yes",
            f"sweep to {transit / 10 / np.pi / 1e9:.0f} GHz or more": problem.top < 0.1 * transit,
            "fit a lower band, or a shorter gate, where the channel is quasi-static": has_body(
                problem.circuit
            )
            and "ri" in problem.names,
            "check the calibration, as the misfit is well above the noise": self.solution.variance.common
            > 0.8,
        }
        wanted = [step for step, lacking in steps.items() if lacking]
        wanted = wanted[:3] or ["lower the noise, by averaging or a narrower IF bandwidth"]
        known = "; or fix rs and rd, if a test structure gives them" if {"rs", "rd"} & set(names) else ""
        return "; ".join(wanted) + known
