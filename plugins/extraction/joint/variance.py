"""How much each bias can be believed, judged from its residual.

Noise averages out over frequency. The misfit of a wrong circuit or a bad contact does not: it is
smooth, so it counts as only a few independent errors, however many frequencies there are. The
residual's polynomial terms of lowest order measure it, and the rest measures the noise.
"""

from dataclasses import dataclass

import numpy as np

from labauto.twoport import Real

from .problem import Problem
from .traces import SMOOTH_TERMS

_LEAST_VARIANCE = 1e-18  # keeps weights finite on computed data
# Misfit counts only where it stands so many sigma clear of what noise gives.
_CLEAR_ALONE, _CLEAR_TOGETHER = 4.0, 3.0
_MEDIAN_ERROR = 1.25  # of a median, over that of a mean


@dataclass(frozen=True)
class ResidualVariance:
    total: Real
    """Of white noise that would move the elements as far as this bias's residual can."""
    common: float
    """The share of a typical bias's variance that is misfit. The same flaw is at work at every bias."""
    smooth: Real
    """The size of the smooth residual, as a variance."""

    @property
    def misfits(self) -> bool:
        """Whether the circuit misses the data by more than chance."""
        return self.common > 0

    @property
    def dominant(self) -> bool:
        """Whether it misses them by more than the noise does."""
        return self.common > 1 / 2


def residual_variance(problem: Problem, x: Real) -> ResidualVariance:
    traces, residual = problem.traces, problem.residual(x)
    energy, total = ((np.abs(part) ** 2).sum(axis=(1, 2)) for part in (residual @ traces.smooth, residual))
    terms = np.clip(traces.lengths // 2, 1, SMOOTH_TERMS)
    freedom = np.maximum(8 * terms - problem.unknowns / len(x), 2)
    noise = np.maximum((total + traces.remainder - energy) / (8 * (traces.lengths - terms)), _LEAST_VARIANCE)
    smooth = energy / freedom

    chance = np.sqrt(2 / freedom)
    own = np.where(smooth > noise * (1 + _CLEAR_ALONE * chance), smooth, noise)
    typical = float(np.median(smooth / noise))
    misfits = typical > 1 + _CLEAR_TOGETHER * _MEDIAN_ERROR * chance.mean() / np.sqrt(len(x))
    # No bias counts for more than a typical one, or those that happen to fit would decide everything.
    floor = np.median(smooth) if misfits else 0.0
    return ResidualVariance(np.maximum(own, floor), 1 - 1 / typical if misfits else 0.0, smooth)
