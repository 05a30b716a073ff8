"""A Gaussian process with Matérn's kernel of order 5/2, which learns how much each input matters."""

from typing import Any

import numpy as np

from labauto.twoport import Real

_MOST_FUNCTIONS = 80  # the work of the fit that uses them grows as the cube of their number
_MOST_LEARNT = 100  # points from which the kernel is learnt
_REACH = 3.0  # the usual length of the kernel, for inputs that span 1
_DOUBT = 1.5  # of the logarithm of each length, and of the amplitude


def matern(squares: Real) -> tuple[Real, Real]:
    """The kernel at these squared distances, and its derivative by them."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay


def _most_likely(inputs: Real, values: Real, noise: Real) -> tuple[float, Real]:
    """The amplitude, and the length for each input."""
    from scipy.optimize import minimize  # slow to import

    squares = (inputs[:, None] - inputs) ** 2
    size = np.sqrt(np.average(values**2, weights=1 / (noise + 0.01)) + 1e-4)
    usual = np.log([2 * size, *[_REACH] * inputs.shape[1]])

    def cost(logarithms: Any) -> tuple[float, Real]:
        variance, weights = np.exp(2 * logarithms[0]), np.exp(-2 * logarithms[1:])
        kernel, slope = matern(squares @ weights)
        covariance = variance * kernel + np.diag(noise + 1e-9 * variance)
        inverse, miss = np.linalg.inv(covariance), (logarithms - usual) / _DOUBT
        solved = inverse @ values
        excess = (inverse - np.outer(solved, solved)) * variance
        gradient = np.append((excess * kernel).sum(), -weights * np.tensordot(excess * slope, squares, 2))
        return (
            values @ solved + np.linalg.slogdet(covariance)[1] + miss @ miss
        ) / 2, gradient + miss / _DOUBT

    bounds = [(value - 4, value + 4) for value in usual]
    found = np.exp(minimize(cost, usual, jac=True, bounds=bounds, options={"ftol": 1e-3, "maxiter": 30}).x)
    return float(found[0]), found[1:]


def functions(inputs: Real, values: Real, noise: Real) -> Real:
    """At each row of `inputs`, functions whose sum with standard normal weights is the process.

    It is the one that best explains `values`, which are at the first rows and have the variances `noise`.
    """
    from scipy.spatial.distance import cdist  # slow to import

    count = len(values)
    some = np.random.default_rng(0).permutation(count)[:_MOST_LEARNT]
    amplitude, lengths = _most_likely(inputs[some], values[some], noise[some])
    kernel = matern(cdist(inputs / lengths, inputs[:count] / lengths, "sqeuclidean"))[0]
    variances, vectors = (part[..., -_MOST_FUNCTIONS:] for part in np.linalg.eigh(kernel[:count]))
    return amplitude * kernel @ (vectors / np.sqrt(np.maximum(variances, 1e-12 * variances[-1])))
