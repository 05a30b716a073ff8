"""States the user's settings, and tests them against a fit that does without them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labauto import Check, Measurement
from labauto.circuit import FET, Circuit
from labauto.kit import MAX_RELATIVE_ERROR, bias_region, describe_band
from labauto.units import format_quantity

from ...circuits import NAMED
from .comparison import IMPORTANT, misfit
from .fits import Fitter
from .priors import SERIES, Priors
from .problem import Limits
from .report import MAIN, negligible_sizes
from .selection import choose, describe, sample
from .series_checks import against_cold
from .solver import Solution
from .uncertainty import estimate, series_resistance

_MOVED = 0.05  # of a value: less is within what a calibration repeats to
_CONTRADICTED = 0.1  # of a value that the user gives, which is seldom meant more exactly
_FAR_BETTER = 4.0  # in misfit, which halves the residual
_AS_GOOD = 2.0  # in misfit


@dataclass(frozen=True)
class _Fit:
    """A solution, with its values where the device is used."""

    solution: Solution

    @cached_property
    def _estimates(self) -> dict[int, dict[str, tuple[float, float]]]:
        problem, found = self.solution.problem, estimate(self.solution)
        rows = [b for b, m in enumerate(problem.measurements) if bias_region(m) == "saturation"]
        return {
            problem.measurements[b].number: {
                name: (found.x[b, k], found.stderr[b, k])
                for k, name in enumerate(problem.elements, problem.first)
            }
            for b in rows or range(len(problem.measurements))
        }

    def _mostly(self, holds: Sequence[bool]) -> bool:
        return 2 * sum(holds) > len(holds)

    def _differs(self, name: str, estimate: tuple[float, float], other: float, share: float) -> bool:
        problem, (value, stderr) = self.solution.problem, estimate
        unit = problem.circuit.elements[name].unit
        least = negligible_sizes(problem.priors, problem.top)[unit] if problem.priors else 0.0
        return bool(abs(value - other) > max(3 * stderr, share * abs(value), least))

    def typical(self, name: str) -> float:
        return float(np.median([own[name][0] for own in self._estimates.values()]))

    def determines(self, name: str) -> bool:
        pairs = [own[name] for own in self._estimates.values() if name in own]
        return self._mostly([stderr < MAX_RELATIVE_ERROR * abs(value) for value, stderr in pairs])

    def contradicts(self, name: str, low: float, high: float) -> bool:
        pairs = [own[name] for own in self._estimates.values() if name in own]
        return self._mostly(
            [self._differs(name, pair, float(np.clip(pair[0], low, high)), _CONTRADICTED) for pair in pairs]
        )

    def moved(self, other: Solution) -> list[str]:
        """The elements that `other` has elsewhere than this fit allows."""
        models = {m.number: model for m, model in other.models.items()}
        rows = [(own, models[number]) for number, own in self._estimates.items() if number in models]
        return [
            name
            for name in other.problem.elements
            if self._mostly(
                [self._differs(name, own[name], model[name], _MOVED) for own, model in rows if name in own]
            )
        ]


def _doubt(name: str, message: str, remedy: str, concerns: Sequence[str]) -> Check:
    return Check(name, "doubtful", message, remedy=remedy, about="assumption", concerns=tuple(concerns))


@dataclass(frozen=True)
class Assumptions:
    circuit: Circuit
    """The run's: `FET`, unless the user has named one."""
    limits: Limits
    series: tuple[float, float] | None
    """rs + rd as given, and its error."""
    whole: Sequence[Measurement]
    """The traces, before they were cut to the user's band."""
    fitter: Fitter
    """For a sample of the biases, as they were fitted."""

    @cached_property
    def _band(self) -> str:
        """Empty unless it leaves frequencies out."""
        cut = self.fitter.priors.measurements
        pairs = zip(cut, self.whole, strict=True)
        return next((describe_band(a.frequency) for a, b in pairs if len(a.omega) < len(b.omega)), "")

    def _limit(self, name: str) -> str:
        (low, high), unit = self.limits[name], self.circuit.elements[name].unit
        if low == high:
            return f"{name} is fixed at {format_quantity(low, unit)}"
        ends = {"at least": low if low else np.inf, "at most": high}
        given = [f"{word} {format_quantity(end, unit)}" for word, end in ends.items() if np.isfinite(end)]
        return f"{name} is held to {' and '.join(given) or 'at least zero'}"

    def stated(self) -> Iterator[Check]:
        for name, (low, high) in self.limits.items():
            kind = "fixed-element" if low == high else "bounded-element"
            yield Check(kind, "good", self._limit(name), about="assumption")
        if self.series:
            value, error = (format_quantity(one, "Ohm") for one in self.series)
            message = f"rs + rd is given as {value}, within {error}"
            yield Check("given-series-resistance", "good", message, about="assumption")
        if self._band:
            yield Check(
                "fitted-band", "good", f"the circuit is fitted only over {self._band}", about="assumption"
            )

    def spoilt(self, solution: Solution, undetermined: Sequence[str]) -> Check | None:
        """The setting that spoils `solution`, if one does. Each test costs a fit, and only if there is its setting."""
        return (
            self._by_values(solution) or self._by_band(solution, undetermined) or self._by_circuit(solution)
        )

    def _free(self, fitter: Fitter, circuit: Circuit) -> _Fit | None:
        """None if that fit is itself in doubt, and so is no witness against the user."""
        fitter = replace(fitter, limits={})
        found = choose(fitter).solution if circuit is FET else fitter.afresh(circuit)
        return None if against_cold(found, fitter.priors) else _Fit(found)

    def _by_values(self, solution: Solution) -> Check | None:
        if not (self.limits or self.series) or not (free := self._free(self.fitter, self.circuit)):
            return None
        gain = misfit(solution) / misfit(free.solution)
        if gain < 1 / _AS_GOOD:
            return None
        moved = free.moved(solution)
        for name, ends in self.limits.items():
            if free.contradicts(name, *ends):
                wanted = format_quantity(free.typical(name), self.circuit.elements[name].unit, 2)
                option = "fix" if ends[0] == ends[1] else "bounds"
                message = f"{self._limit(name)}, but the data give {wanted}"
                return _doubt(
                    "setting", message, f"Correct or remove joint-fit.{option}.{name}", [name, *moved]
                )
        if self.series and (found := series_resistance(free.solution)):
            (given, error), (value, stderr) = self.series, found
            if abs(given - value) > max(3 * np.hypot(error, stderr), _CONTRADICTED * value):
                message = (
                    f"rs + rd is given as {format_quantity(given, 'Ohm')}, "
                    f"but the data give {format_quantity(value, 'Ohm', 2)}"
                )
                remedy = "Correct or remove joint-fit.series_resistance"
                return _doubt("setting", message, remedy, [*SERIES, *moved])
        if gain > _FAR_BETTER and misfit(solution) > _FAR_BETTER:
            settings = [*map(self._limit, self.limits), *(["rs + rd is given"] if self.series else [])]
            message = f"the residual is {gain**0.5:.2g} times as large because {' and '.join(settings)}"
            remedy = "Correct or remove joint-fit.fix, bounds or series_resistance"
            return _doubt("setting", message, remedy, [*self.limits, *moved] or SERIES)
        return None

    def _by_band(self, solution: Solution, undetermined: Sequence[str]) -> Check | None:
        if not self._band:
            return None
        priors = Priors(self.whole, given=self.fitter.priors.given)
        free = self._free(Fitter.of(sample(priors), {}, priors, NAMED["bulk-rc"]), self.circuit)
        # Where the rest of the band does not fit, the user has left it out with reason.
        if not free or misfit(free.solution) > _AS_GOOD * max(misfit(solution), 1):
            return None
        remedy = "Widen or remove joint-fit.band: the circuit fits the whole band as well"
        moved = [name for name in free.moved(solution) if name not in self.limits]
        if lost := [name for name in undetermined if name in MAIN and free.determines(name)]:
            message = f"the band {self._band} leaves {' '.join(lost)} undetermined"
            return _doubt("setting", message, remedy, [*lost, *moved])
        if named := [name for name in moved if name in IMPORTANT and name not in undetermined]:
            message = f"the band {self._band} gives other values of {' '.join(named)} than the whole band"
            return _doubt("setting", message, remedy, moved)
        return None

    def _by_circuit(self, solution: Solution) -> Check | None:
        if self.circuit.name == FET.name:  # all of it, or a part that the user did not choose
            return None
        if not solution.variance.dominant or misfit(solution) < _FAR_BETTER:
            return None
        if not (free := self._free(self.fitter, FET)):
            return None
        gain = misfit(solution) / misfit(free.solution)
        if (
            gain < _FAR_BETTER
            or free.solution.problem.circuit.elements.keys() <= self.circuit.elements.keys()
        ):
            return None
        other = free.solution.problem.elements
        # What only the named circuit has stands in for what it lacks.
        moved = [*free.moved(solution), *(name for name in solution.problem.elements if name not in other)]
        if not set(moved) & set(IMPORTANT):
            return None
        message = (
            f"circuit {self.circuit.name} leaves {gain**0.5:.2g} times the residual of "
            f"{describe(free.solution.problem.circuit)}, and gives other values"
        )
        return _doubt("setting", message, "Leave the circuit to auto, or name that one", moved)
