"""A device's biases, with what its DC points tell of each."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labauto import Bias, DcSweep
from labauto.twoport import Z0, Real

from ..scaling.dc_slopes import FLOOR, slope_levels

_NEIGHBOURS = 4


def distances(first: Real, second: Real) -> Real:
    """From each row of one to each row of the other."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.sqrt(np.maximum(squares, 0))


def from_nearest(known: Real, values: Real, wanted: Real) -> Real:
    """Values at the places `wanted`, weighted by the inverse square of the distance to the nearest `known`."""
    from scipy.spatial import KDTree

    distance, index = KDTree(known).query(wanted, list(range(1, min(_NEIGHBOURS, len(known)) + 1)))
    weights = 1 / (distance + 1e-9) ** 2
    return np.einsum("nk,nk...->n...", weights / weights.sum(axis=1, keepdims=True), values[index])


def _slopes(dc: Sequence[DcSweep], swept: Literal["vgs", "vds"], volts: Real, span: Real) -> Real:
    """The drain current's derivative. A bias that lies on no curve takes its neighbours'."""
    sweeps = [sweep for sweep in dc if "id" in sweep.values and not sweep.flag]
    curves = DcSweep.joined(sweeps).curves(swept, 3) if sweeps else []
    if not curves:
        return np.zeros(len(volts))
    pairs = [(getattr(curve, swept), curve.values["id"]) for curve in curves]
    floor = FLOOR * max(abs(np.diff(current) / np.diff(along)).max() for along, current in pairs) or 1.0
    slopes = [floor * np.sinh(slope_levels(along, current, floor)) for along, current in pairs]
    known = np.concatenate([curve.volts for curve in curves])
    return np.maximum(from_nearest(known / span, np.concatenate(slopes), volts / span), 0)


def _to_one(values: Real) -> Real:
    return values / (values.max() or 1.0)


class BiasMap:
    """Rows follow `biases`."""

    def __init__(self, biases: Iterable[Bias], dc: Sequence[DcSweep]) -> None:
        self.biases = list(dict.fromkeys(biases))
        self.row = {bias: k for k, bias in enumerate(self.biases)}
        self.volts = np.array([[volts or 0.0 for volts in bias] for bias in self.biases])
        span = np.where(np.ptp(self.volts, axis=0) > 0, np.ptp(self.volts, axis=0), 1.0)
        self.gm, self.gds = _slopes(dc, "vgs", self.volts, span), _slopes(dc, "vds", self.volts, span)
        self.has_dc = bool(self.gm.any() or self.gds.any())

        sign = -1 if self.volts[:, 1].sum() < 0 else 1
        mirrored = self.volts * [sign, sign, -sign]
        self.place = (mirrored - mirrored.min(axis=0)) / span
        """Vgs, Vds and reverse Vbs, each from 0 to 1, for either polarity."""

        # The capacitances change where the channel opens and where it saturates, and S21 and S22 are
        # nearly linear in the conductances as a 50 Ω load sees them.
        total, top, load = self.gm + self.gds, self.gm.max() or self.gds.max() or 1.0, 1 + Z0 * self.gds
        opened, saturated = total / (total + 0.1 * top), self.gm / (total + 0.01 * top)
        levels = [self.gm / load, self.gds / load, *(np.log1p(g / (0.01 * top)) for g in (self.gm, self.gds))]
        self.inputs = np.column_stack([self.place, *map(_to_one, levels), saturated, opened])
        """What the Gaussian process takes S to depend on, each from 0 to 1."""

    def rows(self, biases: Iterable[Bias]) -> list[int]:
        return [self.row[bias] for bias in biases]

    def between_steps(self, values: Real) -> Real:
        """At each row, the relative error of interpolating `values` halfway to its neighbours.

        It is a quarter of what the cubic through the four nearest rows of a curve misses, as at a corner.
        """
        misses = np.zeros(len(values))
        for axis in range(2):
            curves = np.unique(np.delete(self.volts, axis, axis=1), axis=0, return_inverse=True)[1].ravel()
            for curve in np.flatnonzero(np.bincount(curves) >= 5):
                rows = np.flatnonzero(curves == curve)
                windows = sliding_window_view(rows[self.volts[rows, axis].argsort()], 5)
                middle, around = windows[:, 2], windows[:, [0, 1, 3, 4]]
                gaps = self.volts[around, axis] - self.volts[middle, axis, None]
                weights = np.linalg.pinv(gaps[:, :, None] ** np.arange(4))[:, 0]
                miss = np.einsum("nk,nkv->nv", weights, values[around]) - values[middle]
                misses[middle] = np.maximum(misses[middle], np.linalg.norm(miss, axis=1))
        return misses / 4 / np.linalg.norm(values, axis=1)

    def peak_gm(self, among: Sequence[int]) -> int:
        """Without DC points, the highest drive."""
        score = self.gm if self.gm.any() else self.place @ [1, 1, -1]
        return among[int(np.argmax(score[among]))]

    def first_biases(self, among: Sequence[int]) -> dict[int, str]:
        """The rows that give the parasitics, each with its reason."""
        place, gds, volts = self.place[among], self.gds[among], self.volts[among]
        body = place[np.abs(volts[:, 2]).argmin(), 2]
        lowest = np.abs(volts[:, 1]).argmin()
        cold = (volts[:, 1] == volts[lowest, 1]) & (place[:, 2] == body)
        # The channel is a plain resistor only where it is well open.
        opened = place[cold & (gds > 0.5 * gds[cold].max(initial=0)), 0]
        start, drain = opened.min() if len(opened) else 0.6, place[lowest, 1]
        targets = [
            ((0, drain, body), "least drain voltage, channel off: the capacitances"),
            *(
                ((gate, drain, body), "least drain voltage, channel open: the series parasitics")
                for gate in np.linspace(start, 1, 3)
            ),
            *(
                ((0, vds, vbs), "channel off: the substrate")
                for vds, vbs in ((0.3, body), (1, body), (0.3, 1))
            ),
            *(
                (target, "saturation: gm and the delay")
                for target in ((start, 1, body), (1, 1, body), self.place[self.peak_gm(among)])
            ),
        ]
        found: dict[int, str] = {}
        for target, reason in targets:
            found.setdefault(among[int((((place - target) * [1, 3, 1]) ** 2).sum(axis=1).argmin())], reason)
        return found
