"""A large table as a short sum of products of cubic splines, each in Vgs or in the other variables."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from labauto.twoport import Real

from .grid import Grid, in_length, summed

_MISS = 0.5  # of the table at any node, in units of the error that matters


class Splines:
    def __init__(self, grid: Grid) -> None:
        from scipy.interpolate import make_interp_spline  # slow to import

        self._grid = grid
        # Each has the B-spline coefficients of the curves that are 1 at one knot and 0 at the others.
        self._cardinal = {
            name: make_interp_spline(knots, np.eye(len(knots)), k=min(3, len(knots) - 1))
            for name, knots in grid.knots.items()
        }

    @cached_property
    def terms(self) -> dict[str, str]:
        """The B-splines, from their values and slopes at the knots."""
        from scipy.interpolate import BSpline

        terms = self._grid.terms
        for name, knots in self._grid.knots.items():
            basis = BSpline(self._cardinal[name].t, np.eye(len(knots)), self._cardinal[name].k)
            for j in range(len(knots)):
                terms[f"{name}_b{j}"] = " + ".join(
                    f"({weight:.9g})*{name}_{kind}{i}"
                    for order, kind in enumerate("vd")
                    for i, weight in enumerate(basis(knots, order)[:, j])
                    if abs(weight) > 1e-9
                )
        return terms

    def _products(self, table: Real, axes: Sequence[str]) -> Iterator[str]:
        """`table` has those axes, and then the powers of log_length."""
        for axis, name in enumerate(axes):
            table = np.moveaxis(np.tensordot(self._cardinal[name].c, table, (1, axis)), 0, axis)
        for index in np.ndindex(table.shape[:-1]):
            weights = [f"{name}_b{j}" for name, j in zip(axes, index, strict=True)]
            yield "*".join([*weights, in_length(table[index])])

    def formula(self, name: str, table: Real, sensitivity: Real) -> tuple[str, dict[str, str]]:
        """As `Grid.formula`. `sensitivity` is, at each node, the inverse of the error that matters."""
        first, *others = self._grid.knots
        rows, allowed = table.reshape(self._grid.shape[0], -1), _MISS / sensitivity[:, None]
        left = np.linalg.svd(rows, full_matrices=False)[0]
        right, products = left.T @ rows, []
        terms: dict[str, str] = {}
        for rank in range(len(right)):
            if (np.abs(rows - left[:, :rank] @ right[:rank]).reshape(table.shape) <= allowed).all():
                break
            factors = []
            for side, axes, part in (
                ("a", [first], left[:, rank, None]),
                ("b", others, right[rank].reshape(*self._grid.shape[1:], -1)),
            ):
                sums = summed(f"{name}_{side}{rank}", list(self._products(part, axes)))
                terms |= sums
                factors.append(f"({' + '.join(sums)})")
            products.append("*".join(factors))
        return " + ".join(products) or "0", terms
