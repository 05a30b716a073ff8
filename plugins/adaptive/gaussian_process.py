"""A Gaussian process for many outputs that share one kernel: a Matérn 5/2, a plane, and given shapes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labauto.twoport import Real

from ..scaling import kernel
from .bias_map import BiasMap, distances

# The settings are logarithms: of a length for each input, of the shapes' weight, and of the noise.
_WITH_DC = np.log([4.0, 5.0, 4.0, 3.0, 3.0, 3.0, 3.0, 2.3, 1.5, 0.3, 1e-3])
_WITHOUT_DC = np.log([0.7, 1.0, 3.0, *[1.0] * 7, 1e-3])
_WIDTHS = np.array([0.7] * 9 + [1.5, 1.5])
_INDEPENDENT = 3  # how many of a trace's hundreds of numbers vary independently over bias
_LEAST_TO_LEARN, _MOST_TO_LEARN = 10, 120
_SHAPES = 8


def usual_settings(biases: BiasMap) -> Real:
    return _WITH_DC if biases.has_dc else _WITHOUT_DC


def _matern(first: Real, second: Real, settings: Real) -> tuple[Real, Real]:
    """Its values, and its derivative by the logarithm of a length over that input's squared distance."""
    lengths = np.exp(settings[:-2])
    values, slope = kernel.matern(distances(first / lengths, second / lengths) ** 2)
    return values, -2 * slope


@dataclass(frozen=True)
class GaussianProcess:
    inputs: Real
    """A row for each place, measured or not."""
    shapes: Real
    """Columns over the same places that the outputs may follow, such as an earlier device's."""
    settings: Real
    rows: Sequence[int]
    """The places that were measured."""
    values: Real
    """A row for each of those."""

    def _kernel(self, first: Sequence[int], second: Sequence[int]) -> Real:
        a, b = self.inputs[first], self.inputs[second]
        shared = np.exp(2 * self.settings[-2]) * self.shapes[first] @ self.shapes[second].T
        return _matern(a, b, self.settings)[0] + 1 + a @ b.T + shared

    @property
    def noise(self) -> float:
        return float(np.exp(2 * self.settings[-1]))

    @cached_property
    def _whitener(self) -> Real:
        own = self._kernel(self.rows, self.rows) + self.noise * np.eye(len(self.rows))
        return np.linalg.inv(np.linalg.cholesky(own))

    @cached_property
    def _reach(self) -> Real:
        return self._kernel(range(len(self.inputs)), self.rows) @ self._whitener.T

    @cached_property
    def _white(self) -> Real:
        return self._whitener @ (self.values - self.values.mean(axis=0))

    @cached_property
    def mean(self) -> Real:
        return self.values.mean(axis=0) + self._reach @ self._white

    @cached_property
    def scale(self) -> float:
        """Turns a variance into a squared error, summed over the outputs."""
        return float((self._white**2).sum() / max(len(self.rows) - 1, 1))

    @cached_property
    def variance(self) -> Real:
        shared = np.exp(2 * self.settings[-2]) * (self.shapes**2).sum(axis=1)
        return np.maximum(2 + (self.inputs**2).sum(axis=1) + shared - (self._reach**2).sum(axis=1), 0)

    def covariance(self, rows: Sequence[int]) -> Real:
        return self._kernel(rows, rows) - self._reach[rows] @ self._reach[rows].T

    def main_shapes(self, inputs: Real) -> Real:
        """The principal components of the outputs over another device's `inputs`."""
        joined = np.vstack([self.inputs[self.rows], inputs])
        count = len(self.rows)
        there = GaussianProcess(joined, np.zeros((len(joined), 0)), self.settings, range(count), self.values)
        shapes, sizes, _ = np.linalg.svd(there.mean[count:] - there.mean[count:].mean(axis=0), False)
        # The small components are raised, as another device holds them in other proportions.
        return shapes[:, :_SHAPES] * np.sqrt(len(inputs) * sizes[:_SHAPES] / (sizes[0] or 1.0))

    def likeliest_settings(self, usual: Real) -> Real:
        """Those that explain the measured values best, without straying far from the `usual` ones."""
        from scipy.optimize import minimize

        rows, values = list(self.rows)[:_MOST_TO_LEARN], self.values[:_MOST_TO_LEARN]
        if len(rows) < _LEAST_TO_LEARN or not np.ptp(values, axis=0).any():
            return usual
        x, count, centred = self.inputs[rows], len(rows), values - values.mean(axis=0)
        gaps, seen, plane = (x[:, None] - x) ** 2, centred @ centred.T, 1 + x @ x.T
        shared = self.shapes[rows] @ self.shapes[rows].T

        def cost(settings: Real) -> tuple[float, Real]:
            (matern, slope), (weight, noise) = _matern(x, x, settings), np.exp(2 * settings[-2:])
            own = matern + plane + weight * shared + noise * np.eye(count)
            inverse, away = np.linalg.inv(own), (settings - usual) / _WIDTHS
            misfit = (inverse * seen).sum()
            pull = _INDEPENDENT / 2 * (inverse - count / misfit * inverse @ seen @ inverse)
            lengths = np.einsum("ij,ijk->k", pull * slope, gaps) * np.exp(-2 * settings[:-2])
            gradient = np.r_[lengths, 2 * weight * (pull * shared).sum(), 2 * noise * np.trace(pull)]
            total = _INDEPENDENT * (count * np.log(misfit) + np.linalg.slogdet(own)[1]) + away @ away
            return total / 2, gradient + away / _WIDTHS

        bounds = np.column_stack([_WITH_DC - 3.5, _WITH_DC + 4.5])
        start = np.clip(self.settings, *bounds.T)
        return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 12}).x
