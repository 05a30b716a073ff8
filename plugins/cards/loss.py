"""How much each residual counts: by its scatter, and less where it or its structure stands out."""

import numpy as np

from labauto.twoport import Real

from .problem import Problem, Trial

_LEAST_SCATTER = 1e-3  # no card is asked to be better than this
_INDEPENDENT = 1000  # the errors of neighbouring points are alike, so many count as only this many
_KNEE = 3.0  # scatters. Beyond it the loss grows only linearly


class Loss:
    """The soft L1 loss, scaled at one trial so that a unit of it is one standard error."""

    def __init__(self, problem: Problem, at: Trial) -> None:
        data = at.residuals[np.array([target.is_data for target in problem.targets])[problem.owners]]
        self._scatter = max(1.5 * float(np.median(abs(data))), _LEAST_SCATTER)
        self._shares = _structure_shares(problem, at.residuals) * min(1.0, np.sqrt(_INDEPENDENT / len(data)))

    def scaled(self, residuals: Real) -> Real:
        """Residuals or their derivatives, in units of the scatter."""
        return residuals / self._scatter

    def weights(self, scaled: Real) -> Real:
        """Those with which least squares has the gradient of the loss."""
        return self._shares * (1 + (scaled / _KNEE) ** 2) ** -0.25

    def total(self, scaled: Real) -> float:
        return float(self._shares**2 @ (2 * _KNEE**2 * (np.hypot(1, scaled / _KNEE) - 1)))


def _structure_shares(problem: Problem, residuals: Real) -> Real:
    """A structure that fits far worse than its kind gets less say, so that the card does not bend to it."""
    owners, targets = problem.owners, problem.targets
    errors = np.sqrt(np.bincount(owners, residuals**2) / np.bincount(owners))
    shares = np.array([target.share for target in targets])
    for kind in {type(target) for target in targets if target.is_data}:
        own = np.array([type(target) is kind for target in targets])
        shares[own] *= np.minimum(1, 3 * np.median(errors[own]) / np.maximum(errors[own], 1e-12)) ** 0.5
    return shares[owners]
