"""Fits a given circuit, from the data alone or from an earlier solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto import Measurement
from labauto.circuit import Circuit
from labauto.kit import MAX_FIT_ERROR
from labauto.twoport import Real

from .comparison import is_far_behind
from .priors import SERIES, Priors
from .problem import Limits, Problem
from .solver import Solution, solve
from .start import USUAL_POLE, outer_guess, past_resonance, with_intrinsic
from .traces import nodes_needed
from .uncertainty import series_resistance

Models = Mapping[Measurement, Mapping[str, float]]

POLES = (USUAL_POLE, 0.06, 1.2)
"""Where a network's pole is first put, as a share of the highest frequency."""
ROUGH, FINE = 0.5, 0.1
"""In χ², the gain at which a fit stops: while circuits are compared, and in the end."""
_SCREENING_ITERATIONS = 6
_PROMISING = 5.0  # in −2 ln L: what more elements must gain in those first steps
_HOPELESS = 10.0  # times a rival's fit error, after the first steps
_ROUGH_NODES, _FINE_NODES = 3.0, 0.3  # in χ², what reducing a trace to a few frequencies may lose
_LEAST_DELAY = (
    0.1  # radians at the top of the band. Below that, tau_ds acts as cds does, and cannot leave zero
)
_NETWORKS = {"rbk", "rdb", "rgp", "rgb"}


def cold_start(problem: Problem, pole: float = USUAL_POLE) -> Real:
    return _start(problem, outer_guess(problem.circuit, problem.measurements, pole), {})


def resume(problem: Problem, models: Models, pole: float = USUAL_POLE) -> Real:
    """Starting values from the models that some of the biases have."""
    known = next(iter(models.values()))
    shared = np.median([[model[name] for name in known] for model in models.values()], axis=0)
    lacking = problem.circuit.elements.keys() - known.keys()
    outer = outer_guess(problem.circuit, problem.measurements, pole) if lacking else {}
    return _start(problem, outer | dict(zip(known, shared.tolist(), strict=True)), models)


def _start(problem: Problem, outer: dict[str, float], models: Models) -> Real:
    circuit, priors = problem.circuit, problem.priors
    outer |= {
        name: float(np.clip(outer[name], *ends)) for name, ends in problem.limits.items() if name in outer
    }
    every = problem.measurements
    expected = priors.expected(circuit, every) if priors else [{} for _ in every]
    # What the models share stands for the other biases too.
    held = {n for model in list(models.values())[:1] for n in model if n in outer and not _varies(circuit, n)}
    rows = {
        m: outer | {name: value for name, value in own.items() if name not in held} | dict(models.get(m, {}))
        for m, own in zip(every, expected, strict=True)
    }
    fresh = [m for m in every if m not in models]
    rows |= zip(fresh, with_intrinsic(circuit, fresh, [rows[m] for m in fresh]), strict=True)
    return problem.arrange(list(rows.values()))


def _varies(circuit: Circuit, name: str) -> bool:
    return name not in circuit.elements or "vgs" in circuit.elements[name].depends_on


@dataclass(frozen=True)
class Fitter:
    """Fits circuits to some biases of one device."""

    measurements: Sequence[Measurement]
    limits: Limits
    priors: Priors
    nodes: int | None = None
    stable: bool = False
    """Whether the fits keep to the floors. Those would make a search slow, and mislead it."""

    @classmethod
    def of(
        cls, measurements: Sequence[Measurement], limits: Limits, priors: Priors, circuit: Circuit
    ) -> "Fitter":
        """With as few frequencies as a first guess of `circuit` needs."""
        extremes = priors.extremes(measurements)
        guess = Problem(circuit, extremes, {})
        return cls(
            measurements,
            limits,
            priors,
            nodes_needed(circuit, extremes, guess.models(cold_start(guess)), _ROUGH_NODES),
        )

    def problem(self, circuit: Circuit) -> Problem:
        return Problem(circuit, self.measurements, self.limits, self.priors, self.nodes, self.stable)

    def afresh(self, circuit: Circuit) -> Solution:
        return self.pursued(self.screened(circuit))

    def screened(self, circuit: Circuit) -> Solution:
        """After the first steps from the data alone."""
        problem = self.problem(circuit)
        return solve(problem, cold_start(problem), ROUGH, 2 * _SCREENING_ITERATIONS)

    def pursued(self, best: Solution, rival: Solution | None = None) -> Solution:
        """To its end, and from further starts too, unless it fits within the noise or stays far behind `rival`."""
        problem, circuit = best.problem, best.problem.circuit
        if rival and _is_hopeless(best, rival):
            return best
        best = best if best.converged else solve(problem, best.x, ROUGH)
        if rival and is_far_behind(best, rival):
            return best
        if best.variance.misfits and _NETWORKS & circuit.elements.keys():
            best = _best(problem, [cold_start(problem, pole) for pole in POLES[1:]], best)
        if np.median(best.errors) > MAX_FIT_ERROR:
            best = _best(problem, [_start(problem, past_resonance(circuit, self.measurements), {})], best)
        return best

    def reduced(self, known: Solution, circuit: Circuit) -> Solution:
        """`circuit` has the same elements as the `known` solution's, or fewer."""
        problem = self.problem(circuit)
        return solve(problem, resume(problem, known.models), ROUGH / 4)

    def with_series(self, free: Solution, law: tuple[float, float] | None) -> tuple["Fitter", Solution]:
        """Itself and the solution, with `law` as a prior for rs + rd if that is surer of it than the fit is."""
        found = series_resistance(free)
        if not law or not found or SERIES in self.priors.known or found[1] < law[1]:
            return self, free
        fitter = replace(self, priors=self.priors.knowing({**self.priors.known, SERIES: law}))
        return fitter, fitter.reduced(free, free.problem.circuit)

    def extended(self, known: Solution, circuit: Circuit) -> Solution:
        """The first steps with `circuit`, which has more elements than the `known` solution's."""
        problem = self.problem(circuit)
        poles = POLES if "rgp" in circuit.elements.keys() - known.problem.elements else POLES[:1]
        screened = [
            solve(problem, resume(problem, known.models, pole), steps=_SCREENING_ITERATIONS) for pole in poles
        ]
        return min(screened, key=lambda solution: solution.deviance)

    def continued(self, first: Solution, known: Solution, rival: Solution) -> Solution:
        """To the end, unless the `first` steps gained nothing on `known`, or left no hope against `rival`."""
        if first.deviance > known.deviance - _PROMISING or _is_hopeless(first, rival):
            return first
        return solve(first.problem, first.x, ROUGH)

    def finished(self, circuit: Circuit, models: Models) -> Solution:
        """The final fit, from models of some of the biases."""
        extremes = self.priors.extremes(list(models))
        nodes = nodes_needed(circuit, extremes, [models[m] for m in extremes], _FINE_NODES)
        problem = replace(self, nodes=nodes).problem(circuit)
        return solve(problem, _with_delays(problem, resume(problem, models)), FINE)


def _is_hopeless(found: Solution, rival: Solution) -> bool:
    return bool(np.median(found.errors) > _HOPELESS * np.median(rival.errors))


def _best(problem: Problem, starts: Sequence[Real], rival: Solution) -> Solution:
    screened = min((solve(problem, x, steps=_SCREENING_ITERATIONS) for x in starts), key=lambda s: s.deviance)
    if is_far_behind(screened, rival):
        return rival
    return min(rival, solve(problem, screened.x, ROUGH), key=lambda solution: solution.deviance)


def _with_delays(problem: Problem, x: Real) -> Real:
    """Starting values in which no drain delay has sunk to nothing."""
    if "tau_ds" not in problem.names:
        return x
    column = dict(zip(problem.names, x.T, strict=True))
    lift = np.maximum(_LEAST_DELAY / problem.top - column["tau_ds"], 0)
    column["tau_ds"] += lift
    if "cds" in column:
        column["cds"] += lift * column["gds"]
    return np.clip(x, *problem.bounds)
