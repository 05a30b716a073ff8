"""Levenberg-Marquardt within bounds, with a robust loss, that frees only the parameters that the data determine.

Derivatives cost a simulation for each parameter, and a trial only one. So each Jacobian is used for several
steps, with Broyden's update between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labauto import Device
from labauto.twoport import Real

from .loss import Loss
from .problem import Problem, Trial, Values, position, slope, value_at

_DETERMINED = 6  # standard errors in a parameter's range
_PRIOR = 5  # the same, for the pull towards the start
_TERM_PRIOR = 12  # a scaling term is pulled harder, since it decides what happens between the measured sizes
_WEIGHT_PRIOR = 2.0  # a network's weight starts at random, so its start says little
_STEPS = 3
_CORRECTIONS = 1
_LEAST_DAMPING, _STIFF = 0.5, 6.0
_MOST_DAMPING = 30.0  # with which an iteration starts
_WALL = 300
_ROUNDING = 1e-13  # of the diagonal, so that rounding cannot make the normal equations indefinite


@dataclass
class Solution:
    values: Values
    free: list[str] = field(default_factory=list)
    stderr: dict[str, float] = field(default_factory=dict)


class Solver:
    def __init__(
        self, problem: Problem, corners: Sequence[Device], improved: Callable[[Solution], None]
    ) -> None:
        self._problem, self._corners, self._improved = problem, corners, improved
        self._known = problem.evaluator.parameters

    def fit(
        self, solution: Solution, candidates: Sequence[str], iterations: int, enough: float
    ) -> Trial | None:
        """Improve `solution` until an iteration gains less than the fraction `enough`."""
        # A failure may be the machine's and not the card's, and without this trial there is no stage.
        if (at := next(filter(None, (self._problem.trial(solution.values) for _ in range(4))), None)) is None:
            return None
        names, self._damping = list(candidates), 3.0
        for iteration in range(1, iterations + 1):
            self._loss = Loss(self._problem, at)
            jacobian = self._loss.scaled(self._problem.jacobian(at, names))
            weighted = self._loss.weights(self._loss.scaled(at.residuals))[:, None] * jacobian
            if not (chosen := self._determined(weighted, names, solution.free)):
                break
            moving = [names[k] for k in chosen]
            solution.free += [name for name in moving if name not in solution.free]
            self._errors(solution, weighted[:, chosen], moving, at.values)
            at, gain = self._descend(at, jacobian[:, chosen], moving, enough)
            solution.values = at.values
            self._improved(solution)
            if gain < enough and len(names) == len(candidates):
                break
            # As the misfit shrinks, more parameters stand out of it. So the others are tried again.
            names = list(candidates) if gain < enough or iteration % 2 or gain > 0.2 else moving
        return at

    def _descend(self, at: Trial, jacobian: Real, names: Sequence[str], enough: float) -> tuple[Trial, float]:
        """Some steps with one Jacobian, and the fraction of the cost that they saved."""
        first = cost = self._cost(at, names)
        taken = failed = 0
        while taken < _STEPS and failed < (2 if taken else 6):
            trial, new, promised = self._try(at, jacobian, names, self._damping)
            # A long step leaves a curved valley. The same Jacobian leads back into it, further along.
            for _ in range(_CORRECTIONS):
                if trial is None or new < cost - promised / 2:
                    break
                other, lower, _ = self._try(trial, jacobian, names, max(self._damping, _STIFF))
                if lower >= new:
                    break
                trial, new = other, lower
            if trial and new < cost:
                step = self._positions(trial.values, names) - self._positions(at.values, names)
                surprise = self._loss.scaled(trial.residuals - at.residuals) - jacobian @ step
                jacobian = jacobian + np.outer(surprise, step / (step @ step))
                good = new < cost - promised / 2
                at, cost, taken = trial, new, taken + 1
                self._damping = max(self._damping / 2.5, _LEAST_DAMPING) if good else self._damping * 1.3
            else:
                failed, self._damping = failed + 1, self._damping * (1.5 if taken else 3)
            if promised < cost * enough / 3 and self._damping < 2:
                break
        self._damping = min(self._damping, _MOST_DAMPING)
        return at, 1 - cost / first if first else 0.0

    def _try(
        self, at: Trial, jacobian: Real, names: Sequence[str], damping: float
    ) -> tuple[Trial | None, float, float]:
        """The trial after one step, its cost, and the fall in the loss that the Jacobian promised."""
        step, scaled = self._step(at, jacobian, names, damping), self._loss.scaled(at.residuals)
        promised = self._loss.total(scaled) - self._loss.total(scaled + jacobian @ step)
        trial = self._problem.trial(self._moved(at.values, names, step))
        return trial, self._cost(trial, names) if trial else np.inf, promised

    def _cost(self, trial: Trial, names: Sequence[str]) -> float:
        pull = self._priors(names) * (self._positions(trial.values, names) - self._starts(names))
        beyond = self._beyond(trial.values, names)[0]
        return self._loss.total(self._loss.scaled(trial.residuals)) + float(pull @ pull + beyond @ beyond)

    def _determined(self, weighted: Real, names: Sequence[str], free: Sequence[str]) -> list[int]:
        """In their order, those that change the curves in a way that the ones before them cannot."""
        if any(self._known[name].always_free for name in names):  # nothing would be left for the others
            return [k for k in range(len(names)) if weighted[:, k].any()]
        basis, chosen = np.zeros((len(weighted), 0)), list[int]()
        for k in sorted(range(len(names)), key=lambda k: names[k] not in free):
            rest = weighted[:, k] - basis @ (basis.T @ weighted[:, k])
            size = float(np.linalg.norm(rest))
            # A parameter takes at least three points, and a scaling term a real difference in size.
            new = size > max(_DETERMINED, 0.003 * np.linalg.norm(weighted[:, k])) and 3 * len(chosen) < len(
                weighted
            )
            if new or (names[k] in free and weighted[:, k].any()):
                chosen.append(k)
                basis = np.column_stack([basis, rest / size]) if size > 1e-6 else basis
        return sorted(chosen)

    def _errors(self, solution: Solution, weighted: Real, names: Sequence[str], values: Values) -> None:
        variances = np.diag(np.linalg.inv(weighted.T @ weighted + np.diag(self._priors(names) ** 2)))
        for name, variance in zip(names, variances, strict=True):
            solution.stderr[name] = float(np.sqrt(abs(variance))) * slope(self._known[name], values[name])

    def _positions(self, values: Values, names: Sequence[str]) -> Real:
        return np.array([position(self._known[name], values[name]) for name in names])

    def _priors(self, names: Sequence[str]) -> Real:
        found = np.full(len(names), float(_PRIOR))
        found[[bool(self._known[name].scales) for name in names]] = _TERM_PRIOR
        found[[self._known[name].always_free for name in names]] = _WEIGHT_PRIOR
        return found

    def _starts(self, names: Sequence[str]) -> Real:
        return self._positions({name: self._known[name].start for name in names}, names)

    def _moved(self, values: Values, names: Sequence[str], step: Real) -> Values:
        places = np.clip(self._positions(values, names) + step, 0, 1)
        return {
            **values,
            **{name: value_at(self._known[name], x) for name, x in zip(names, places, strict=True)},
        }

    def _beyond(self, values: Values, names: Sequence[str]) -> tuple[Real, Real]:
        """How far each scaled parameter lies outside its bounds at each corner, and the derivatives of that."""
        card, columns = (
            self._problem.evaluator.card(values).parameters,
            {name: k for k, name in enumerate(names)},
        )
        terms: dict[str, list[str]] = {}
        for name, p in self._known.items():
            if p.scales and (values[name] or name in columns):
                terms.setdefault(p.scales, []).append(name)
        excess, rows = [], []
        for base, own in terms.items():
            p = self._known[base]
            # A simulator refuses many values just beyond a bound, so the wall stands a little inside.
            low, high = (2 * p.low, p.high) if p.log else (p.low, p.high)
            size = 20 * p.low if p.log else (p.high - p.low) / 5
            for corner in self._corners:
                weights = {base: 1.0} | {
                    name: w(corner, card) for name in own if (w := self._known[name].weight)
                }
                total = sum(weight * values[name] for name, weight in weights.items())
                excess.append(_WALL * (total - min(max(total, low), high)) / size)
                rows.append(np.zeros(len(names)))
                for name in weights.keys() & columns.keys() if excess[-1] else ():
                    rows[-1][columns[name]] = (
                        _WALL * weights[name] * slope(self._known[name], values[name]) / size
                    )
        return np.array(excess), np.array(rows).reshape(len(excess), len(names))

    def _step(self, at: Trial, jacobian: Real, names: Sequence[str], damping: float) -> Real:
        scaled, places = self._loss.scaled(at.residuals), self._positions(at.values, names)
        weights, priors = self._loss.weights(scaled), self._priors(names) ** 2
        weighted = weights[:, None] * jacobian
        # The priors keep the normal equations well conditioned.
        normal = weighted.T @ weighted + np.diag(priors + damping**2 * np.maximum(priors, _PRIOR**2))
        right = -weighted.T @ (weights * scaled) - priors * (places - self._starts(names))
        step: Real = np.zeros(len(names))
        walls: dict[Any, tuple[Real, float]] = {}
        for attempt in range(6):
            excess, rows = self._beyond(self._moved(at.values, names, step), names)
            if attempt and abs(excess).max(initial=0) < 1:
                break
            walls |= {k: (rows[k], rows[k] @ step - excess[k]) for k in np.flatnonzero(excess)}
            whole = normal + sum(np.outer(row, row) for row, _ in walls.values())
            aim = right + sum(row * value for row, value in walls.values())
            step = solve_within(whole, aim, -places, 1 - places)
        return step


def solve_within(normal: Real, right: Real, low: Real, high: Real) -> Real:
    """Bounded least squares from its normal equations. Only the unknowns that meet a bound cost iterations."""
    from scipy.linalg import solve_triangular  # slow to import
    from scipy.optimize import lsq_linear

    bounded, found = np.zeros(len(right), bool), np.zeros(len(right))
    while True:
        order, count = np.argsort(bounded, kind="stable"), int((~bounded).sum())
        free, held = order[:count], order[count:]
        own = normal[np.ix_(order, order)]
        upper = np.linalg.cholesky(own + np.diag(_ROUNDING * np.diag(own))).T
        aim = solve_triangular(upper, right[order], trans="T")
        if len(held):
            found[held] = lsq_linear(upper[count:, count:], aim[count:], (low[held], high[held]), "bvls").x
        if len(free):
            rest = aim[:count] - upper[:count, count:] @ found[held]
            found[free] = solve_triangular(upper[:count, :count], rest)
        if not (outside := ((found < low) | (found > high)) & ~bounded).any():
            return found
        bounded |= outside
