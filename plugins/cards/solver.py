"""Levenberg-Marquardt within bounds, with a robust loss, that frees only the parameters that the data determine.

Derivatives cost a simulation for each parameter, and a trial only one. So each Jacobian is used for several
steps, with Broyden's update between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from labauto import Device
from labauto.twoport import Real

from .problem import Problem, Trial, Values, position, slope, value_at

_LEAST_SCATTER = 1e-3  # no card is asked to be better than this
_DETERMINED = 8  # standard errors in a parameter's range
_PRIOR = 6  # the same, for the pull towards the start
_INDEPENDENT = 600  # the errors of neighbouring points are alike, so many count as only this many
_STEPS = 4
_WALL = 300


@dataclass
class Solution:
    values: Values
    free: list[str] = field(default_factory=list)
    stderr: dict[str, float] = field(default_factory=dict)
    damping: float = 3.0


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
        at = self._problem.trial(solution.values)
        if at is None:
            return None
        names, damping = list(candidates), solution.damping
        for iteration in range(iterations):
            jacobian = self._problem.jacobian(at, names)
            self._scatter = max(1.5 * float(np.median(abs(at.residuals))), _LEAST_SCATTER)
            self._scale = min(1.0, np.sqrt(_INDEPENDENT / len(at.residuals))) / self._scatter
            self._shares = self._structure_shares(at.residuals)
            chosen = self._determined(self._weights(at.residuals)[:, None] * jacobian, names, solution.free)
            moving, jacobian = [names[k] for k in chosen], jacobian[:, chosen]
            solution.free += [name for name in moving if name not in solution.free]
            names = moving if iteration % 3 < 2 and iteration else list(candidates)
            if not moving:
                break
            first = cost = self._cost(at, moving)
            self._errors(solution, self._weights(at.residuals)[:, None] * jacobian, moving, at.values)
            taken = failed = 0
            while taken < _STEPS and failed < (2 if taken else 6):
                step = self._step(at, jacobian, moving, damping)
                trial = self._problem.trial(self._moved(at.values, moving, step)) if step.any() else None
                new = self._cost(trial, moving) if trial else np.inf
                if trial and new < 3 * cost:
                    surprise = trial.residuals - at.residuals - jacobian @ step
                    jacobian = jacobian + np.outer(surprise, step / (step @ step))
                if trial and new < cost:
                    gain, at, cost, taken, damping = (
                        1 - new / cost,
                        trial,
                        new,
                        taken + 1,
                        max(damping / 2, 0.3),
                    )
                    if gain < enough / 4:
                        break
                else:
                    failed, damping = failed + 1, damping * (2 if taken else 3)
            solution.values = at.values
            self._improved(solution)
            damping = min(damping, 300.0)
            if (cost > first * (1 - enough) and names == list(candidates)) or not taken:
                break
            if cost > first * (1 - enough):
                names = list(candidates)
        return at

    def _structure_shares(self, residuals: Real) -> Real:
        """A structure that fits far worse than its kind gets less say, so that the card does not bend to it."""
        owners, targets = self._problem.owners, self._problem.targets
        errors = np.sqrt(np.bincount(owners, residuals**2) / np.bincount(owners))
        shares = np.ones(len(targets))
        for kind in {type(target) for target in targets}:
            own = np.array([type(target) is kind for target in targets])
            shares[own] = np.minimum(1, 2 * np.median(errors[own]) / np.maximum(errors[own], 1e-12)) ** 0.75
        return shares[owners]

    def _weights(self, residuals: Real) -> Real:
        """Those with which least squares has the gradient of the loss."""
        return self._scale * self._shares * (1 + (residuals / (2 * self._scatter)) ** 2) ** -0.25

    def _cost(self, trial: Trial, names: Sequence[str]) -> float:
        knee = 2 * self._scatter
        loss = 2 * knee**2 * (np.sqrt(1 + (trial.residuals / knee) ** 2) - 1)
        pull = _PRIOR * (self._positions(trial.values, names) - self._starts(names))
        beyond = self._beyond(trial.values, names)[0]
        return float(self._scale**2 * self._shares**2 @ loss + pull @ pull + beyond @ beyond)

    def _determined(self, weighted: Real, names: Sequence[str], free: Sequence[str]) -> list[int]:
        """In their order, those that change the curves in a way that the ones before them cannot."""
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
        variances = np.diag(np.linalg.inv(weighted.T @ weighted + _PRIOR**2 * np.eye(len(names))))
        for name, variance in zip(names, variances, strict=True):
            solution.stderr[name] = float(np.sqrt(abs(variance))) * slope(self._known[name], values[name])

    def _positions(self, values: Values, names: Sequence[str]) -> Real:
        return np.array([position(self._known[name], values[name]) for name in names])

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
        weights, places, eye = (
            self._weights(at.residuals),
            self._positions(at.values, names),
            np.eye(len(names)),
        )
        reduced: Any = np.linalg.qr(weights[:, None] * np.column_stack([jacobian, at.residuals]), mode="r")
        matrix = np.vstack([reduced[:, :-1], _PRIOR * eye, damping * _PRIOR * eye])
        right = -np.concatenate([reduced[:, -1], _PRIOR * (places - self._starts(names)), 0 * places])
        step, walls = np.zeros(len(names)), dict[Any, tuple[Real, float]]()
        for attempt in range(6):
            excess, rows = self._beyond(self._moved(at.values, names, step), names)
            if attempt and abs(excess).max(initial=0) < 1:
                break
            walls |= {k: (rows[k], rows[k] @ step - excess[k]) for k in np.flatnonzero(excess)}
            whole = np.vstack([matrix, *(row for row, _ in walls.values())])
            aim = np.concatenate([right, [value for _, value in walls.values()]])
            step = lsq_linear(whole, aim, (-places, 1 - places), method="bvls").x
        return step
