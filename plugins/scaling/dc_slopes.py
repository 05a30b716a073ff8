"""The slopes of a device's DC curves, gm and gds at its terminals, at any bias among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from labauto import DcSweep
from labauto.twoport import Real

from .grid import filled

_LEAST_POINTS = 8  # on a curve; fewer say no more of threshold and knee than the traces do
FLOOR = 0.003  # of the highest slope: below it, a slope is interpolated as it is, and above as a logarithm
_SPARSE = 0.25
_DIGITS = 4


def slope_levels(volts: Real, current: Real, floor: float) -> Real:
    """The arsinh of the slope at each point, in units of `floor`.

    A spline through the current rings at the knee. The logarithm of the slope is smooth there, so that is
    interpolated, and adjusted until its mean over each step is the slope of the chord.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    steps = np.diff(volts)
    middles, wanted = volts[:-1] + steps / 2, np.arcsinh(np.diff(current) / steps / floor)
    places, weights = np.polynomial.legendre.leggauss(3)
    spline = CubicSpline(middles, np.eye(len(steps)), bc_type="natural")
    within, level = spline(middles[:, None] + steps[:, None] / 2 * places), wanted
    for _ in range(6):
        level = level + wanted - np.arcsinh(np.sinh(within @ level) @ weights / 2)
    return spline(volts) @ level


def _shares(table: Real, axis: int, needed: Any) -> Real:
    """How full each row is. Single curves in finer steps, such as a transfer curve, add nearly empty ones.

    A `needed` row beyond the last full one was cut short by a limit, and counts as full.
    """
    shares = np.isfinite(table).mean(axis=1 - axis)
    full = shares >= _SPARSE
    between = np.maximum.accumulate(full) & np.maximum.accumulate(full[::-1])[::-1]
    return np.where(needed & ~between & full.any(), 1.0, shares)


class _Plane:
    """The curves at one Vbs. Raises ValueError unless they form a grid, of which a part may be missing."""

    def __init__(self, volts: Real, current: Real, low: Real, high: Real) -> None:
        from scipy.interpolate import RectBivariateSpline  # slow to import

        (vgs, rows), (vds, columns) = (np.unique(v, return_inverse=True) for v in volts.T[:2])
        if len(vgs) * len(vds) > 100 * len(current):
            raise ValueError("the points are scattered")
        table = np.full((len(vgs), len(vds)), np.nan)
        table[rows, columns] = current
        self.axes, self.volts = [vgs, vds], volts
        while min(table.shape) >= _LEAST_POINTS:
            shares = [
                _shares(table, axis, (low[axis] <= v) & (v <= high[axis])) for axis, v in enumerate(self.axes)
            ]
            axis = int(shares[1].min() < shares[0].min())
            if shares[axis].min() >= _SPARSE:
                break
            keep = np.flatnonzero(shares[axis] > shares[axis].min())
            table, self.axes[axis] = table.take(keep, axis), self.axes[axis][keep]
        if min(table.shape) < _LEAST_POINTS or np.isfinite(table).mean() < 0.4:
            raise ValueError("the curves are too few")
        self.floors, self.splines = [], []
        for axis, along in enumerate(self.axes):
            curves = np.moveaxis(table, axis, 1)
            floor = FLOOR * float(np.nanmax(np.abs(np.diff(curves) / np.diff(along)), initial=0))
            levels = np.full(curves.shape, np.nan)
            for level, curve in zip(levels, curves, strict=True):
                if floor and (read := np.isfinite(curve)).sum() > 3:
                    level[read] = slope_levels(along[read], curve[read], floor)
            levels = np.moveaxis(levels, 1, axis)
            if not (known := np.isfinite(levels).ravel()).any():
                raise ValueError("the current does not change")
            self.floors.append(floor)
            self.splines.append(RectBivariateSpline(*self.axes, filled(levels, levels.shape, known)))

    def at(self, volts: Real) -> Real:
        levels = [spline.ev(volts[:, 0], volts[:, 1]) for spline in self.splines]
        return np.sinh(levels).T * self.floors


class DcSlopes:
    def __init__(self, planes: dict[float, _Plane]) -> None:
        self._planes = planes

    @classmethod
    def of(cls, sweeps: Sequence[DcSweep], traces: Real) -> "DcSlopes | None":
        """None unless the sweeps hold a grid of drain currents that spans the voltages of `traces`."""
        if not (sweeps := [sweep for sweep in sweeps if "id" in sweep.values]):
            return None
        every = DcSweep.joined(sweeps)
        volts, planes = every.volts.round(_DIGITS) + 0.0, {}
        low, high = traces.min(axis=0), traces.max(axis=0)
        slack = 0.02 * (high - low) + 10.0**-_DIGITS
        for vbs in np.unique(volts[:, 2]).tolist():
            own = volts[:, 2] == vbs
            try:
                plane = _Plane(volts[own], every.values["id"][own], low - slack, high + slack)
            except ValueError:
                continue
            if all(
                v[0] <= low[k] + slack[k] and v[-1] >= high[k] - slack[k] for k, v in enumerate(plane.axes)
            ):
                planes[vbs] = plane
        spans = planes and min(planes) <= low[2] + slack[2] and max(planes) >= high[2] - slack[2]
        return cls(planes) if spans else None

    @property
    def axes(self) -> dict[str, Any]:
        """The voltages at which the currents were read."""
        vgs, vds = next(iter(self._planes.values())).axes
        return {"vgs": vgs, "vds": vds, "vbs": np.array(list(self._planes))}

    @property
    def volts(self) -> Real:
        """Of every point that was read."""
        return np.vstack([plane.volts for plane in self._planes.values()])

    def at(self, volts: Real) -> Real:
        """gm and gds as columns, for rows of Vgs, Vds and Vbs."""
        shares = (np.interp(volts[:, 2], list(self._planes), one) for one in np.eye(len(self._planes)))
        parts = [share[:, None] * p.at(volts) for share, p in zip(shares, self._planes.values(), strict=True)]
        return np.sum(parts, axis=0)
