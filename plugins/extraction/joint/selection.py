"""Finds the best fit of a named circuit, or chooses the elements that the data support."""

from collections.abc import Iterable, Sequence

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit

from ...circuits import CORE, NAMED
from ..choices import spread
from .problem import Limits, Problem
from .solver import Solution, solve
from .start import USUAL_POLE, outer_guess, with_intrinsic

Extra = tuple[str, ...]

PADS: tuple[Extra, ...] = (("cpg", "cpd"), ("cpgd",))
_SUBSTRATE = ("cjd", "rbk", "cbk")
_NETWORKS: tuple[Extra, ...] = (_SUBSTRATE, ("rgp", "cgp"), ("cgb", "rgb"))
_EXTRAS: tuple[Extra, ...] = (*_NETWORKS, ("cds",), ("tau_ds",), ("rgd",), ("ggs", "ggd"), ("cm",))
_POLES = (USUAL_POLE, 0.06, 1.2)  # where a network's pole is first put, as a share of the highest frequency

SAMPLE = 20  # biases on which the choice is made
_GLANCE = 5  # steps after which the unpromising candidates are dropped
_NO_LEAKAGE = 1e-7  # even a diode conducts only 4 µS at this gate current, which no analyser sees
_WORTH = 0.02  # the share of a misfit that an element must remove


def cold_start(problem: Problem, pole: float = USUAL_POLE) -> np.ndarray:
    outer = outer_guess(problem.circuit, problem.measurements, pole)
    outer |= {name: float(np.clip(outer[name], *ends)) for name, ends in problem.limits.items()}
    return problem.arrange([with_intrinsic(problem.circuit, m, outer) for m in problem.measurements])


def _likelihood(solution: Solution) -> float:
    """−2 ln L, each bias having a noise of its own."""
    counts = 8 * solution.problem.lengths
    return float(np.nan_to_num(counts @ np.log(solution.squares / counts + 1e-18), nan=np.inf))


def fit_named(circuit: Circuit, measurements: Sequence[Measurement], limits: Limits) -> Solution:
    """From further starting points too, unless the first already fits within the noise."""
    problem = Problem(circuit, measurements, limits)
    best = solve(problem, cold_start(problem, _POLES[0]))
    for pole in _POLES[1:]:
        if best.scatter.common and {"cjd", "cdb", "rgp", "cgb"} & circuit.elements.keys():
            best = min(best, solve(problem, cold_start(problem, pole)), key=_likelihood)
    return best


def polish(solution: Solution) -> Solution:
    """Give each drain delay that has sunk to nothing a second chance, now that the leads are right."""
    problem, x = solution.problem, solution.x.copy()
    if "tau_ds" not in problem.names:
        return solution
    column = dict(zip(problem.names, x.T, strict=True))
    lift = np.maximum(0.1 / problem.omega.max() - column["tau_ds"], 0)
    column["tau_ds"] += lift
    if "cds" in column:
        column["cds"] += lift * column["gds"]
    return min(solution, solve(problem, np.clip(x, *problem.bounds)), key=_likelihood)


def extend(
    known: Solution, circuit: Circuit, measurements: Sequence[Measurement], pole: float = _POLES[0]
) -> tuple[Problem, np.ndarray]:
    """Another circuit or other biases, started from what is `known`."""
    problem = Problem(circuit, measurements, known.problem.limits)
    models = dict(zip(known.problem.measurements, known.problem.models(known.x), strict=True))
    return problem, resume(problem, models, pole)


def resume(
    problem: Problem, models: dict[Measurement, dict[str, float]], pole: float = _POLES[0]
) -> np.ndarray:
    """Starting values from the models that some of the biases have."""
    circuit = problem.circuit
    guess = outer_guess(circuit, problem.measurements, pole)
    outer = guess | {
        name: float(np.median([model[name] for model in models.values()]))
        for name in next(iter(models.values()))
    }
    rows = [
        guess | models[m] if m in models else with_intrinsic(circuit, m, outer) for m in problem.measurements
    ]
    return problem.arrange(rows)


def _score(solution: Solution, reference: Solution) -> float:
    """Akaike's criterion, with a margin so that chance adds no element, and a price where no circuit is exact."""
    problem = solution.problem
    unknowns = (1 / problem.tiers.multiplicity).sum()
    counts = 8 * problem.lengths
    noise = np.array([m.noise for m in problem.measurements])
    misfit = counts @ np.maximum(1 - counts * (1.2 * noise) ** 2 / reference.squares, 0)
    extras = sum(extra[0] in problem.names for extra in (*_EXTRAS, *PADS))
    return _likelihood(solution) + 2 * unknowns + extras * (10 + _WORTH * misfit)


def _best_change(current: Solution, changes: Iterable[tuple[set[str], float]]) -> Solution:
    """The best of these sets of elements, or `current` if none beats it."""
    measurements = current.problem.measurements
    glances = [
        solve(*extend(current, FET.only(names), measurements, pole), steps=_GLANCE) for names, pole in changes
    ]
    glances.sort(key=lambda solution: _score(solution, current))
    finished = [solve(solution.problem, solution.x, tolerance=0.3) for solution in glances[:2]]
    return min([current, *finished], key=lambda solution: _score(solution, current))


def choose(measurements: Sequence[Measurement], limits: Limits, pads: bool) -> Solution:
    """Start from the better of a bulk and an SOI circuit, add the best extra while one helps, then prune."""
    extras = (*_EXTRAS, *(PADS if pads else ()))
    if all(m.ig is not None and abs(m.ig) < _NO_LEAKAGE for m in measurements):
        extras = tuple(extra for extra in extras if "ggs" not in extra)
    kept = {
        *CORE,
        *limits,
        *(name for extra in (*_EXTRAS, *PADS) if limits.keys() & set(extra) for name in extra),
    }
    if "rdb" in kept or "cdb" in kept:
        kept |= {"cdb", "rdb"}
    sample = spread(measurements, SAMPLE)
    starts = [fit_named(FET.only({*kept, *own}), sample, limits) for own in (("cds",), _SUBSTRATE)]
    current = min(starts, key=lambda solution: _score(solution, min(starts, key=_likelihood)))
    if len(sample) < len(measurements):
        # An element may matter at only a few biases, such as leakage under forward bias.
        wide = solve(
            *extend(current, current.problem.circuit, spread(measurements, 10 * SAMPLE)), steps=_GLANCE
        )
        errors = wide.squares / (np.abs(wide.problem.s) ** 2).sum(axis=(1, 2))
        worst = [wide.problem.measurements[k] for k in np.argsort(errors)[-4:]]
        current = solve(
            *extend(wide, wide.problem.circuit, [m for m in measurements if m in (*sample, *worst)])
        )

    def additions() -> Iterable[tuple[set[str], float]]:
        for extra in extras:
            if extra[0] not in current.problem.names:
                for pole in _POLES if extra in _NETWORKS else _POLES[:1]:
                    yield {*current.problem.names, *extra}, pole

    def removals() -> Iterable[tuple[set[str], float]]:
        for extra in extras:
            if extra[0] in current.problem.names and extra[0] not in kept:
                yield set(current.problem.names) - set(extra), _POLES[0]

    for changes in (additions, removals):
        for _ in extras:
            current, last = _best_change(current, changes()), current
            if current is last:
                break
    return current


def describe(circuit: Circuit) -> str:
    """The nearest named circuit and the difference from it, such as `bulk-rc + rgd`."""
    own = circuit.elements.keys()
    name, nearest = min(NAMED.items(), key=lambda item: len(own ^ item[1].elements.keys()))
    more = [f"+ {element}" for element in own if element not in nearest.elements]
    return " ".join([name, *more, *(f"- {element}" for element in nearest.elements if element not in own)])
