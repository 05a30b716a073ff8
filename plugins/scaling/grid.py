"""A table over Vgs, Vds and Vbs, and its interpolation written as formulas."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from labauto import Bias
from labauto.twoport import Real

_MOST_KNOTS, _MOST_NODES = 61, 4000
# Where the values come from scattered biases:
_FINE = 24  # steps along Vgs and Vds
_MOST_OWN = 33  # voltages of the traces that all become knots
_MOST_VBS = 5  # knots
_NEAR = 0.01  # of an axis's span: how far a bias may lie from the knot that it stands for
_TERMS_A_SUM = 40  # longer sums overrun some simulators' parsers


def _slopes(knots: Real, values: Real) -> Real:
    """Along the last axis, those of Fritsch and Butland's shape-preserving cubic, which SciPy calls PCHIP."""
    steps = np.diff(knots)
    chords = np.diff(values) / steps
    if len(steps) == 1:
        return np.concatenate([chords, chords], axis=-1)
    slopes, before, after = np.zeros_like(values), chords[..., :-1], chords[..., 1:]
    first, second = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
    product = before * after
    np.divide(
        (first + second) * product, first * after + second * before, slopes[..., 1:-1], where=product > 0
    )
    for end, inner in ((0, 1), (-1, -2)):
        chord = chords[..., end]
        parabola = chord + (chord - chords[..., inner]) * steps[end] / (steps[end] + steps[inner])
        slopes[..., end] = np.clip(parabola, np.minimum(3 * chord, 0), np.maximum(3 * chord, 0))
    return slopes


def _distinct(volts: Any) -> Real:
    found = np.unique(volts)
    return found[np.diff(found, prepend=-np.inf) > 1e-3 * np.ptp(found)]


def _picked(knots: Real, most: int) -> Real:
    return knots[np.unique(np.linspace(0, len(knots) - 1, most).round().astype(int))]


def _refined(name: str, own: Real, dc: Any) -> Real:
    if dc is None:  # the traces' own voltages then, unless hardly two are alike
        dc = own if len(own) <= _MOST_OWN else ()
    low, high = own[0], own[-1]
    near = _NEAR * (high - low)
    knots = np.array([low, *(v for v in dc if low + near < v < high - near), high])
    if name == "vbs":
        return _picked(_distinct([*own, *knots]), _MOST_VBS)
    if name == "vds" and low + near < 0 < high - near and abs(knots).min() > near:
        knots = np.sort([*knots, 0.0])
    step = (high - low) / _FINE
    parts = [np.linspace(a, b, max(round((b - a) / step), 1) + 1)[:-1] for a, b in pairwise(knots)]
    return np.append(np.concatenate(parts), high)


def filled(table: Real, shape: Sequence[int], known: Any) -> Real:
    """`table`, which has values for each node of a grid, with those not known set to their neighbours' mean."""
    if known.all():
        return table
    places, rows = np.indices(shape).reshape(len(shape), -1), table.reshape(len(known), -1).copy()
    adjacent: Any = sum(abs(axis[~known, None] - axis) for axis in places.astype(np.int16)) == np.int16(1)
    laplacian = np.diag(adjacent.sum(axis=1)) - adjacent[:, ~known]
    rows[~known] = np.linalg.solve(laplacian, adjacent[:, known] @ rows[known])
    return rows.reshape(table.shape)


def in_length(coefficients: Real) -> str:
    """A polynomial in log_length."""
    polynomial = f"{coefficients[-1]:.6g}"
    for coefficient in coefficients[-2::-1]:
        polynomial = f"{coefficient:.6g} + log_length*({polynomial})"
    return f"({polynomial})"


def summed(name: str, products: Sequence[str]) -> dict[str, str]:
    """Terms that add up to the sum of `products`."""
    starts = range(0, len(products), _TERMS_A_SUM)
    return {f"{name}_sum{k}": " + ".join(products[i : i + _TERMS_A_SUM]) for k, i in enumerate(starts)}


class Grid:
    """Its knots are the voltages of `biases`. With `fine`, they are those of it, and more where it has few."""

    def __init__(self, biases: Sequence[Bias], fine: Mapping[str, Any] | None = None) -> None:
        volts = {
            name: sorted({v for b in biases if (v := getattr(b, name)) is not None}) for name in Bias._fields
        }
        self.ranges = {name: (found[0], found[-1]) for name, found in volts.items() if found}
        every = {name: _distinct(v) for name, v in volts.items() if len(v) > 1 and v[-1] - v[0] > 1e-3}
        if fine is not None:
            every = {name: _refined(name, own, fine.get(name)) for name, own in every.items()}
        most = _MOST_KNOTS
        while np.prod([min(len(knots), most) for knots in every.values()]) > _MOST_NODES:
            most -= 1
        self.knots = {name: _picked(knots, most) for name, knots in every.items()}
        self.shape = tuple(len(knots) for knots in self.knots.values())
        self.size = int(np.prod(self.shape))

    @property
    def volts(self) -> Real:
        """Vgs, Vds and Vbs, with a row for each node."""
        axes = [self.knots.get(name, self.ranges.get(name, (0.0,))[:1]) for name in Bias._fields]
        return np.array(list(product(*axes)))

    def node(self, bias: Bias) -> int | None:
        """The node that a bias stands on, if any."""
        index = []
        for name, knots in self.knots.items():
            if (volts := getattr(bias, name)) is None:
                return None
            index.append(int(np.argmin(abs(knots - volts))))
            if abs(knots[index[-1]] - volts) > _NEAR * np.ptp(knots):
                return None
        return int(np.ravel_multi_index(index, self.shape)) if index else 0

    @property
    def terms(self) -> dict[str, str]:
        """Cubic Hermite weights of each knot's value and slope. Beyond the ends, the end value holds."""
        terms = {}
        for name, knots in self.knots.items():
            steps = np.diff(knots)
            for i, step in enumerate(steps):
                t = f"{name}_t{i}"
                terms[t] = f"min(max(({name} - ({knots[i]:.12g}))/{step:.12g}, 0), 1)"
                terms[f"{name}_s{i}"] = f"{t}*{t}*(3 - 2*{t})"
            for i in range(len(knots)):
                before, after = f"{name}_t{i - 1}", f"{name}_t{i}"
                rise = f"{name}_s{i - 1}" if i else "1"
                terms[f"{name}_v{i}"] = f"{rise} - {name}_s{i}" if i < len(steps) else rise
                slopes = [f"{steps[i - 1]:.12g}*{before}*{before}*({before} - 1)"] if i else []
                slopes += [f"{steps[i]:.12g}*{after}*(1 - {after})*(1 - {after})"] if i < len(steps) else []
                terms[f"{name}_d{i}"] = " + ".join(slopes)
        return terms

    def formula(self, name: str, table: Real) -> tuple[str, dict[str, str]]:
        """The interpolation of `table`, which holds a polynomial in log_length for each node, and its terms.

        The slopes are those of a shape-preserving curve, so the knee of the output curve does not ring.
        """
        values = table.reshape(*self.shape, -1)
        layers = {"": values}
        for axis, (volts, knots) in enumerate(self.knots.items()):
            layers[volts] = _slopes(knots, values.swapaxes(axis, -1)).swapaxes(axis, -1)
        products = []
        for index, (sloped, layer) in product(np.ndindex(self.shape), layers.items()):
            if np.abs(layer[index]).max() > 1e-6:
                weights = [
                    f"{v}_{'d' if v == sloped else 'v'}{i}" for v, i in zip(self.knots, index, strict=True)
                ]
                products.append("*".join([*weights, in_length(layer[index])]))
        sums = summed(name, products)
        return " + ".join(sums) or "0", sums
