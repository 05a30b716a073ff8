"""Variants of a circuit, each fitted afresh, so that its other elements make up for what it lacks."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit
from labauto.circuit.floors import has_charges
from labauto.kit import Flag, low_frequency
from labauto.twoport import Complex, Real

from ...circuits import BODY, DISTRIBUTED
from ..joint.fits import cold_start, resume
from ..joint.priors import Priors
from ..joint.problem import Problem
from ..joint.solver import minimise
from ..joint.traces import nodes_needed
from ..shared.elements import has_floating_body
from ..shared.sampling import channel_conductance, decimated, evenly_spaced

Elements = Mapping[str, float]

# A sample that still determines the series parasitics, at a cost that does not grow with the sweep.
_BIASES = 5
_FREQUENCIES = 41
_POINTS = 8 * _BIASES * _FREQUENCIES
_SCREENING_ITERATIONS, _STEPS = 3, 40
_TOLERANCE = 3e-3  # the share of the squares that a step must remove
_LOST = 3.0  # in χ², what reducing a trace to its nodes may lose
_EXACT = 1e-14  # squares below this are rounding


@dataclass(frozen=True)
class Variant:
    label: str
    circuit: Circuit
    elements: Elements
    origin: str
    flag: str = ""

    def s(self, m: Measurement) -> Complex:
        return self.circuit.s(self.elements, m.omega)


@dataclass(frozen=True)
class Refitter:
    circuit: Circuit
    """The run's."""
    at: Measurement
    """Where the variants are compared."""
    models: Mapping[Measurement, Elements]
    """The joint fit's."""
    fixed: Elements
    """By the user."""

    @property
    def names(self) -> set[str]:
        return set(self.models[self.at])

    @property
    def has_body(self) -> bool:
        return has_floating_body(self.names)

    @property
    def shared(self) -> dict[str, float]:
        """The joint fit's pads and series elements."""
        model = self.models[self.at]
        return {
            n: v
            for n, v in model.items()
            if n not in (*BODY, *DISTRIBUTED) and not FET.elements[n].depends_on
        }

    def refit(
        self, label: str, names: Collection[str], start: Mapping[Measurement, Elements] | None = None
    ) -> Variant:
        """These elements, fitted to the same few biases as every other variant, sharing the series parasitics."""
        problem = self._problem(names, list(self._sample.values()), self.fixed)
        warm = resume(problem, {thin: dict((start or self.models)[m]) for m, thin in self._sample.items()})
        # The full circuit's values may be a poor start for a smaller one.
        starts = [warm, cold_start(problem)] if len(names) < len(self.names) else [warm]
        count = len(self._sample)
        origin = f"refitted to {count} biases" if count > 1 else "refitted to this bias alone"
        return _fitted(label, problem, starts, origin)

    def around(
        self, label: str, given: Elements, free: Collection[str], origin: str, guess: Elements | None = None
    ) -> Variant:
        """The `free` elements, fitted to the compared bias with the `given` ones held."""
        problem = self._problem({*given, *free}, [self.at], {**self.fixed, **given})
        if not self.has_body:
            start = resume(problem, {self.at: {**self.models[self.at], **given}})
        else:
            # Beside a body, cgs and cds mean something else. A model of another trace gives only outer elements.
            start = resume(problem, {replace(self.at): {**(guess or {}), **given}})
        return _fitted(label, problem, [start], origin)

    def _problem(self, names: Collection[str], measurements: list[Measurement], held: Elements) -> Problem:
        # A named circuit lacks the other substrate. A plugin's circuit has elements that only it knows.
        if self.circuit is not FET and self.circuit.elements.keys() >= set(names):
            circuit = self.circuit.only(names)
        else:
            circuit = _part_of_fet(frozenset(names))
        limits = {name: (value, value) for name, value in held.items() if name in circuit.elements}
        # A few biases do not settle a body's elements without what is known of them.
        priors = Priors(measurements) if circuit.network or has_charges(circuit.elements) else None
        return Problem(circuit, measurements, limits, priors, self._nodes)

    @cached_property
    def _nodes(self) -> int | None:
        """How many frequencies hold all that a trace says to a circuit like the joint fit's."""
        nodes = nodes_needed(self.circuit, [self.at], [self.models[self.at]], _LOST)
        return nodes if nodes and nodes < _FREQUENCIES else None

    @cached_property
    def _sample(self) -> dict[Measurement, Measurement]:
        """Each chosen bias, the compared one first, and the same with fewer frequencies unless nodes reduce it."""
        every = list(self.models)
        same_substrate = [m for m in every if m.bias[1:] == self.at.bias[1:]]
        ends = min(same_substrate, key=channel_conductance), max(every, key=lambda m: low_frequency(m).gds)
        others = evenly_spaced(sorted(every, key=lambda m: low_frequency(m).gm), _BIASES)
        chosen = list(dict.fromkeys([self.at, *ends, *reversed(others)]))[:_BIASES]
        return {m: m if self._nodes else decimated(m, _FREQUENCIES) for m in chosen}


@lru_cache(maxsize=32)
def _part_of_fet(names: frozenset[str]) -> Circuit:
    """Remembered, because a circuit keeps its netlist, and every device has the same variants."""
    return FET.only(names)


def _fitted(label: str, problem: Problem, starts: Sequence[Real], origin: str) -> Variant:
    """Every bias has the same weight, so that all variants minimise the same sum and can be compared."""

    def improve(x: Real, steps: int, careful: int) -> tuple[Real, Real, bool]:
        total = np.sum(np.abs(problem.residual(x)) ** 2) + problem.traces.remainder.sum() + _EXACT
        return minimise(problem, x, np.full(len(x), total / _POINTS), _TOLERANCE * _POINTS, steps, careful)

    x, careful = starts[0], _SCREENING_ITERATIONS
    if len(starts) > 1:
        screened = [improve(x, _SCREENING_ITERATIONS, _SCREENING_ITERATIONS) for x in starts]
        x, careful = min(screened, key=lambda found: np.nan_to_num(found[1].sum(), nan=np.inf))[0], 0
    x, _, converged = improve(x, _STEPS, careful)
    flag = "" if converged else Flag.NOT_CONVERGED
    return Variant(label, problem.circuit, problem.models(x)[0], origin, flag)
