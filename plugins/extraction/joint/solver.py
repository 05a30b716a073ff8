"""Levenberg-Marquardt with bounds, on the block structure, with weights that follow the residual."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labauto.twoport import Real

from .blocks import Elimination, Tiers
from .problem import Problem
from .variance import ResidualVariance, residual_variance

PIN = 1e14  # a diagonal so heavy that an unknown goes exactly where it is told
FAR_WORSE = 4.0  # times the residual that it is compared with
_MOST_STEPS = 120
_MOST_WEIGHTINGS = 20
_CAREFUL_STEPS = 4  # from a poor start, in which no element may fall to zero
_MOST_PINNINGS = 6
_REWEIGH_EVERY = 3  # steps
_STALE_VARIANCE, _STALE_SHARE = (
    0.3,
    0.2,
)  # by which a variance's logarithm or the misfit's share must have moved
_CREEP_STEPS, _CREEP_GAIN = 10, 2.0  # a gain in χ² by which nothing moves as much as its error
_CRAWL_STEPS, _NEARLY_DONE = 4, 20  # the fit ends when so many steps gain less than so many tolerances

# The damping follows how much of its expected gain a step brings, as usual in Levenberg-Marquardt.
_POOR, _GOOD = 0.25, 0.7
_FIRST_DAMPING, _LIGHT_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e-5, 1e-9, 1e6
_BOLDER, _WARIER, _RETREAT = 0.05, 4.0, 20.0


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    x: Real
    variance: ResidualVariance
    squares: Real
    """Σ|residual|² of each bias."""
    converged: bool

    @property
    def errors(self) -> Real:
        """Each bias's fit error."""
        return np.sqrt(self.squares / self.problem.traces.power)

    @property
    def outliers(self) -> Any:
        """Whether each bias fits far worse than a typical one, and not by noise alone."""
        return (self.errors > FAR_WORSE * np.median(self.errors)) & (
            self.variance.smooth > FAR_WORSE**2 * np.median(self.variance.total)
        )

    @property
    def models(self) -> dict[Any, dict[str, float]]:
        return dict(zip(self.problem.measurements, self.problem.models(self.x), strict=True))

    @property
    def sound_models(self) -> dict[Any, dict[str, float]]:
        """Without the biases that fit worse than the rest. They may be stuck, and are better started anew."""
        smooth = self.variance.smooth
        pairs = zip(self.models.items(), smooth, strict=True)
        return dict(item for item, own in pairs if not own > FAR_WORSE * np.median(smooth))

    @property
    def deviance(self) -> float:
        """−2 ln L, each bias having a noise of its own."""
        counts = 8 * self.problem.traces.lengths
        return float(np.nan_to_num(counts @ np.log(self.squares / counts + 1e-18), nan=np.inf))


def bounded_step(
    tiers: Tiers, normal: Real, gradient: Real, bounds: tuple[Real, Real], damping: float = 0.0
) -> Real:
    """The best step within `bounds`. Merely clipping one would ruin it for the unknowns that trade off."""
    low, high = bounds
    push, diagonal = tiers.gather(gradient), np.einsum("bii->bi", normal)
    pinned = ((low >= 0) & (push <= 0)) | ((high <= 0) & (push >= 0))
    step = np.zeros_like(gradient)
    for _ in range(_MOST_PINNINGS):
        weight = PIN * diagonal * pinned
        free = Elimination(tiers, normal, gradient + weight * step, weight + damping * diagonal).step()
        free = np.where(pinned, step, free)
        step = np.clip(free, low, high)
        if (step == free).all():
            break
        pinned = pinned | (step != free)
    return step


def minimise(
    problem: Problem, x: Real, variance: Real, tolerance: float, steps: int, careful: int
) -> tuple[Real, Real, bool]:
    """With fixed weights. The unknowns, each bias's squares, and whether a step would gain less than `tolerance`."""
    descent = _Descent(problem, x, variance)
    converged = any(descent.step(tolerance, count < careful) for count in range(steps))
    return descent.x, descent.squares, converged or descent.creeping


def solve(problem: Problem, x: Real, tolerance: float = 0.05, steps: int = _MOST_STEPS) -> Solution:
    """Minimise, weighing each bias anew whenever its residual has changed, until both stand still."""
    variance = residual_variance(problem, x)
    descent, careful = _Descent(problem, x, variance.total), _CAREFUL_STEPS if variance.dominant else 0
    converged, reweighed = False, 0
    for count in range(steps):
        # An error that all biases share is as large as their number makes it look small.
        converged = descent.step(tolerance * (1 + len(x) * variance.common / 4), count < careful)
        if (converged or (count + 1) % _REWEIGH_EVERY == 0) and reweighed < _MOST_WEIGHTINGS:
            variance = residual_variance(problem, descent.x)
            # Only a misfit that stays lets the priors count for more. Sooner, they would keep it from going.
            stays = variance.dominant and (converged or descent.common > 0)
            common = variance.common if stays else 0.0
            moved = np.abs(np.log(variance.total / descent.variance)).max()
            if moved > _STALE_VARIANCE or abs(common - descent.common) > _STALE_SHARE:
                descent.weigh(variance.total, common)
                converged, reweighed = False, reweighed + 1
        if converged:
            break
    if not converged or reweighed == _MOST_WEIGHTINGS:
        variance = residual_variance(problem, descent.x)
    return Solution(problem, descent.x, variance, descent.squares, converged or descent.creeping)


class _Point(NamedTuple):
    x: Real
    data: tuple[Real, Real, Real]
    """As `Problem.linearise` gives it."""
    normal: Real
    gradient: Real
    cost: float


class _Descent:
    def __init__(self, problem: Problem, x: Real, variance: Real) -> None:
        self._problem, self.variance, self.common = problem, variance, 0.0
        self._damping, self._gains = _FIRST_DAMPING, [np.inf]
        self._here = self._point(x)

    @property
    def x(self) -> Real:
        return self._here.x

    @property
    def squares(self) -> Real:
        return self._here.data[2]

    @property
    def creeping(self) -> bool:
        """Along a flat valley, with next to no gain."""
        return sum(self._gains[-_CREEP_STEPS:]) < _CREEP_GAIN

    def _point(self, x: Real, data: tuple[Real, Real, Real] | None = None) -> _Point:
        data, weight = data or self._problem.linearise(x), 1 / self.variance
        normal, gradient, cost = self._problem.prior(x, self.common)
        cost += self._problem.add_floors(x, normal, gradient)
        normal += data[0] * weight[:, None, None]
        return _Point(x, data, normal, gradient + data[1] * weight[:, None], cost + float(weight @ data[2]))

    def weigh(self, variance: Real, common: float) -> None:
        self.variance, self.common, self._damping = variance, common, min(self._damping, _FIRST_DAMPING)
        self._here = self._point(self.x, self._here.data)

    def step(self, tolerance: float, careful: bool) -> bool:
        """Tries one step. True if there is less than `tolerance` left to gain in χ²."""
        problem, here = self._problem, self._here
        step = bounded_step(
            problem.tiers, here.normal, here.gradient, problem.step_bounds(here.x, careful), self._damping
        )
        expected = float((step * (2 * here.gradient - (here.normal @ step[:, :, None])[:, :, 0])).sum())
        if 0 <= expected < tolerance and self._damping < _LIGHT_DAMPING:
            return True
        trial = self._point(problem.moved(here.x, step))
        if not here.cost - trial.cost > _POOR * expected and np.isfinite(trial.normal).all():
            # The valley is curved. A second step across it, with more damping, gets back to its floor.
            step = bounded_step(
                problem.tiers,
                trial.normal,
                trial.gradient,
                problem.step_bounds(trial.x, careful),
                max(_RETREAT * self._damping, _LIGHT_DAMPING),
            )
            if (again := self._point(problem.moved(trial.x, step))).cost < trial.cost:
                trial = again
        if not (gain := here.cost - trial.cost) > 0:
            self._damping = max(self._damping * _RETREAT, _LEAST_DAMPING)
            return self._damping > _MOST_DAMPING  # no direction leads down
        self._here = trial
        self._gains.append(gain)
        if gain > _GOOD * expected:
            self._damping *= _BOLDER
        elif gain <= _POOR * expected:
            self._damping *= _WARIER
        crawling = sum(self._gains[-_CRAWL_STEPS:]) < _NEARLY_DONE * tolerance
        return crawling or (gain < tolerance and expected < _NEARLY_DONE * tolerance)
