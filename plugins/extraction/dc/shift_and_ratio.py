"""Series resistance and ΔL from the linear region of several gate lengths, by shift and ratio.

    Vds/Id = Rsd + a·f(Vgs − δ)

Each length has its own factor a and shift δ, and f is whatever the longer device of a pair shows. So Rsd rests
neither on the thresholds nor on the lengths or mobilities, which halo implants all disturb. ΔL does: it takes
a ∝ L − ΔL.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from labauto import DcSweep, Device, NotApplicable, Result
from labauto.kit import Flag, checked_result, fit_linear
from labauto.twoport import Real
from labauto.units import format_quantity

from .threshold_voltage import extrapolated
from .transfer import Transfer, transfers

_LONGEST = 10.0  # times the shortest length: in longer channels Rsd is lost in the mismatch
_MOST_LENGTHS = 8
_MOST_RATIO = 0.8  # of the channels of a pair: the error of Rsd grows as 1/(1 − ratio)
_LOWEST, _HIGHER = 0.35, 0.5  # of the highest overdrive: where the fit starts, and where it does as a check
_SHIFTS = np.linspace(-0.1, 0.1, 201)  # of the highest overdrive
_SAME_THRESHOLD = 0.04  # volts
_SATURATION_FIELD = 5e6  # V/m, at the least: velocity saturation acts as Vds/Esat more length
_LEAST_POINTS = 4  # above the higher of those two


@dataclass(frozen=True)
class Channel:
    """One device in the linear region."""

    device: Device
    length: float
    curve: Transfer
    onset: float
    """Vth + Vds/2."""

    @classmethod
    def of(cls, device: Device, sweeps: Sequence[DcSweep]) -> "Channel":
        if not (device.gate_length and (bodies := transfers(device, sweeps))):
            raise NotApplicable("it has no gate length, or no transfer curve")
        curve = bodies[0].linear
        if (vth := extrapolated(curve).threshold).flag:
            raise NotApplicable(vth.flag)
        return cls(device, device.gate_length, curve, curve.sign * vth.value + curve.vds / 2)

    @property
    def overdrive(self) -> Real:
        return self.curve.vgs - self.onset

    def resistance(self, overdrive: Real) -> Real:
        """From a polynomial through the conductances above threshold, which is smooth in its slope too."""
        on = self.overdrive > 0.22 * self.overdrive[-1]
        degree = min(int(on.sum()) - 2, 5)
        smooth = np.polynomial.Polynomial.fit(self.overdrive[on], self.curve.id[on], degree)
        return np.asarray(self.curve.vds / smooth(overdrive))


class Pair(NamedTuple):
    rsd: float
    stderr: float
    ratio: float
    """Of the short channel's resistance to the long one's."""


class SeriesFit(NamedTuple):
    channels: Sequence[Channel]
    rsd: Result
    delta_l: Result
    ratios: Real
    """Of each channel's resistance to the longest one's."""
    line: Real
    """What those are if they go with L − ΔL."""


def layout(device: Device) -> tuple[object, ...]:
    """Equal for the devices that differ in gate length alone, but for their temperature."""
    sizes = device.finger_width, device.fingers or 1, device.multiplier or 1, device.fins, device.polarity
    return (
        *sizes,
        device.twin_of is None,
        *(device.labels.get(key) for key in ("type", "die", "wafer", "lot")),
    )


def _pair(short: Channel, long: Channel, lowest: float) -> Pair:
    top = min(short.overdrive[-1], long.overdrive[-1])
    own = (short.overdrive > lowest * top) & (short.overdrive <= 1.001 * top)
    volts, current = short.overdrive[own], short.curve.id[own]
    total = short.curve.vds / current
    sigma = total * np.maximum(short.curve.noise(current) / current, 1e-4)
    shifted = long.resistance(volts + top * _SHIFTS[:, None])
    weight = sigma**-2 / (sigma**-2).sum()
    x, y = shifted - (shifted @ weight)[:, None], total - total @ weight
    best = int(np.nanargmax(((x * y) @ weight) ** 2 / (x**2 @ weight)))
    # The slope as a third column refines the shift, and carries its error into the others.
    slope = long.resistance(volts + top * _SHIFTS[best] + 1e-4) - shifted[best]
    fit = fit_linear([1.0, shifted[best], slope], total, sigma)
    rsd, stderr = fit.derive(["rsd"], lambda offset, ratio, _: [offset / (1 - ratio)])["rsd"]
    # The long device's noise counts about as much as the short one's.
    return Pair(float(rsd), float(1.4 * stderr), float(fit.values[1]))


def _chosen(channels: Iterable[Channel]) -> list[Channel]:
    """The shortest, one of each length, of those that were measured at the commonest bias."""
    channels = sorted(channels, key=lambda one: (one.length, one.device.name), reverse=True)
    channels = [
        one for one in channels if (one.overdrive > _HIGHER * one.overdrive[-1]).sum() >= _LEAST_POINTS
    ]
    biases = [one.curve.bias for one in channels]
    alike = {one.length: one for one in channels if one.curve.bias == max(biases, key=biases.count)}
    found = [alike[length] for length in sorted(alike)]
    found = found[: max(3, sum(one.length <= _LONGEST * found[0].length for one in found))]
    picks = np.unique(np.linspace(0, len(found) - 1, min(len(found), _MOST_LENGTHS)).round().astype(int))
    return [found[k] for k in picks]


def shift_and_ratio(given: Iterable[Channel]) -> SeriesFit:
    """Raises NotApplicable unless two lengths differ enough."""
    channels = _chosen(given)
    pairs = [
        (found, check)
        for short, long in combinations(channels, 2)
        if 0 < (found := _pair(short, long, _LOWEST)).ratio < _MOST_RATIO
        and np.isfinite([*found, *(check := _pair(short, long, _HIGHER))]).all()
    ]
    if not pairs:
        raise NotApplicable(
            "needs finely stepped transfer curves in the linear region, of gate lengths that differ by a third"
        )
    (values, errors, _), (checks, check_errors, _) = np.array(pairs).transpose(1, 2, 0)
    weight = 1 / (errors**2 + np.median(errors) ** 2)
    weight /= weight.sum()
    value, noise = weight @ values, weight @ errors
    # The pairs share their devices, so their scatter does not average out. Nor does a drift with the overdrive.
    drift = np.sqrt(max((weight @ checks - value) ** 2 - (weight @ check_errors) ** 2 + noise**2, 0))
    stderr = np.linalg.norm([noise, np.sqrt(weight @ (values - value) ** 2), drift, 0.05 * value])
    lengths = np.array([one.length for one in channels])
    note = f"from {len(channels)} gate lengths, " + " to ".join(
        format_quantity(x, "m") for x in lengths[[0, -1]]
    )
    unchecked = "no gate length is left over to check it" * (len(channels) < 3)
    bias = channels[0].curve.bias
    rsd = checked_result(
        "rsd", value, float(stderr), "Ohm", bias=bias, note=f"{note}; with the probes and cables"
    )

    ratios = np.array([*(_pair(one, channels[-1], _LOWEST).ratio for one in channels[:-1]), 1.0])
    fit = fit_linear([1.0, lengths], ratios, 0.01 * ratios)
    delta, error = fit.derive(["delta_l"], lambda offset, slope: [-offset / slope])["delta_l"]
    error = np.hypot(error, channels[0].curve.vds / _SATURATION_FIELD)
    spread = np.ptp([one.onset for one in channels])
    delta_l = Result("delta_l", delta, "m", stderr=error, bias=bias, note=note).flagged(
        unchecked,
        "the threshold changes with the length, so the mobility may too" * bool(spread > _SAME_THRESHOLD),
        "the channel's resistance is not linear in the length" * bool(fit.misfit > 2),
        Flag.UNDETERMINED if not error < 0.15 * lengths[0] or delta > 0.8 * lengths[0] else "",
        Flag.NEGATIVE if delta < -2 * error else "",
    )
    return SeriesFit(channels, rsd.flagged(unchecked), delta_l, ratios, fit.curve)
