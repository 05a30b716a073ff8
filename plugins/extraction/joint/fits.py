"""Fits a given circuit, from the data alone or from an earlier solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto import Measurement
from labauto.circuit import Circuit
from labauto.kit import MAX_FIT_ERROR
from labauto.twoport import Real

from .priors import SERIES, Priors, has_body
from .problem import Limits, Problem
from .solver import Solution, solve
from .start import USUAL_POLE, outer_guess, past_resonance, with_intrinsic
from .traces import nodes_needed
from .uncertainty import series_resistance

Models = Mapping[Measurement, Mapping[str, float]]

POLES = (USUAL_POLE, 0.06, 1.2)
"""Where a network's pole is first put, as a share of the highest frequency."""
ROUGH, FINE = 0.5, 0.05
"""In χ², the gain at which a fit stops: while circuits are compared, and in the end."""
_SCREENING_ITERATIONS = 6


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
    fresh = [m for m in problem.measurements if m not in models]
    rows = [dict(outer) for _ in fresh]
    if priors and has_body(circuit) and fresh:
        held = {
            name
            for model in list(models.values())[:1]
            for name in model
            if not circuit.elements[name].depends_on
        }
        for row, guess in zip(rows, priors.body_guess(fresh), strict=True):
            row |= {name: value for name, value in guess.items() if name not in held}
    started = dict(zip(fresh, with_intrinsic(circuit, fresh, rows), strict=True))
    return problem.arrange(
        [started[m] if m in started else {**outer, **models[m]} for m in problem.measurements]
    )


@dataclass(frozen=True)
class Fitter:
    """Fits circuits to some biases of one device."""

    measurements: Sequence[Measurement]
    limits: Limits
    priors: Priors
    nodes: int | None = None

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
            nodes_needed(circuit, extremes, guess.models(cold_start(guess)), 3.0),
        )

    def problem(self, circuit: Circuit) -> Problem:
        return Problem(circuit, self.measurements, self.limits, self.priors, self.nodes)

    def afresh(self, circuit: Circuit, rival: Solution | None = None, lead: float = 10.0) -> Solution:
        """From further starting points too, unless the first fits within the noise.

        It is given up if, after its first steps, it still misses by `lead` times as much as a `rival` does.
        """
        problem = self.problem(circuit)
        best = solve(problem, cold_start(problem), ROUGH, 2 * _SCREENING_ITERATIONS)
        if rival and np.median(best.errors) > lead * np.median(rival.errors):
            return best
        best = best if best.converged else solve(problem, best.x, ROUGH)
        if rival and np.median(best.errors) > 3 * np.median(rival.errors):
            return best
        if best.variance.common and {"rbk", "rdb", "rgp", "rgb"} & circuit.elements.keys():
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
        """`circuit` has more elements than the `known` solution's. It is given up if its first steps gain nothing."""
        problem = self.problem(circuit)
        poles = POLES if "rgp" in circuit.elements.keys() - known.problem.elements else POLES[:1]
        screened = [
            solve(problem, resume(problem, known.models, pole), steps=_SCREENING_ITERATIONS) for pole in poles
        ]
        best = min(screened, key=lambda solution: solution.deviance)
        return solve(problem, best.x, ROUGH) if best.deviance < known.deviance - 5 else best

    def finished(self, circuit: Circuit, models: Models) -> Solution:
        """The final fit, from models of some of the biases."""
        extremes = self.priors.extremes(list(models))
        nodes = nodes_needed(circuit, extremes, [models[m] for m in extremes], 0.3)
        problem = replace(self, nodes=nodes).problem(circuit)
        return _with_delays_lifted(
            _with_stuck_biases_restarted(solve(problem, resume(problem, models), FINE))
        )


def _best(problem: Problem, starts: Sequence[Real], rival: Solution) -> Solution:
    screened = min((solve(problem, x, steps=_SCREENING_ITERATIONS) for x in starts), key=lambda s: s.deviance)
    if np.median(screened.errors) > 2 * np.median(rival.errors):
        return rival
    return min(rival, solve(problem, screened.x, ROUGH), key=lambda solution: solution.deviance)


def _with_stuck_biases_restarted(solution: Solution) -> Solution:
    """A bias that started among wrong parasitics can stay in a minimum of its own, and pass for a bad contact."""
    smooth = solution.variance.smooth
    sound = {
        m: model
        for (m, model), own in zip(solution.models.items(), smooth, strict=True)
        if own < 4 * np.median(smooth)
    }
    if len(sound) in (0, len(smooth)):
        return solution
    again = solve(solution.problem, resume(solution.problem, sound), FINE)
    return min(solution, again, key=lambda one: one.deviance)


def _with_delays_lifted(solution: Solution) -> Solution:
    """Gives each drain delay that has sunk to nothing a second chance, now that the parasitics are right."""
    problem, x = solution.problem, solution.x.copy()
    if "tau_ds" not in problem.names:
        return solution
    column = dict(zip(problem.names, x.T, strict=True))
    lift = np.maximum(0.1 / problem.top - column["tau_ds"], 0)
    column["tau_ds"] += lift
    if "cds" in column:
        column["cds"] += lift * column["gds"]
    return min(solution, solve(problem, np.clip(x, *problem.bounds), FINE), key=lambda one: one.deviance)
