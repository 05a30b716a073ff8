"""The resistances of a FET at Vds = 0 with its channel open, which `cold-fet` reports and the joint fit uses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labauto import Measurement, NotApplicable
from labauto.kit import Fit, bias_region, fit_linear, low_frequency
from labauto.twoport import Real, propagate, s_to_z

from .sampling import channel_conductance
from .technology import is_schottky

_COLD = 5e-3  # volts at the drain that still count as none
_OPEN = 0.3  # of the highest conductance: nearer the threshold the channel is a lossy line, not a resistor
_CONDUCTING = 0.05  # of the highest conductance
_REPEATABILITY = 2e-3  # of a resistance, from one trace to the next


def cold_biases(measurements: Sequence[Measurement]) -> tuple[list[Measurement], list[Measurement]]:
    """Those at Vds = 0 with the channel off, and those with it wide open."""
    cold = [
        m
        for m in measurements
        if m.bias.vds is not None and abs(m.bias.vds) < _COLD and m.bias.vgs is not None
    ]
    most = max((low_frequency(m).gds for m in cold), default=0.0)
    off = [m for m in cold if bias_region(m) == "off"]
    opened = [m for m in cold if m not in off and low_frequency(m).gds > _OPEN * most]
    vbs = min((m.bias.vbs or 0.0 for m in opened), key=abs, default=0.0)  # the threshold moves with it
    return off, [m for m in opened if (m.bias.vbs or 0.0) == vbs]


def lower_band(m: Measurement) -> slice:
    return slice(max(len(m.omega) // 3, min(len(m.omega), 4)))


def resistance(m: Measurement, row: int, column: int) -> tuple[float, float]:
    """The real part of one Z-parameter, carried to DC along a line in ω²."""
    band = lower_band(m)
    sigma = propagate(lambda s: s_to_z(s)[..., row, column], m.s[band], m.noise)
    fit = fit_linear([1.0, m.omega[band] ** 2], m.z[band, row, column].real, sigma)
    return float(fit.values[0]), float(fit.stderr[0])


@dataclass(frozen=True)
class ChannelLaw:
    """Re Z22 = series + k/|Vgs − Vth|."""

    measurements: Sequence[Measurement]
    z22: Real
    inverse_overdrive: Real
    fit: Fit
    threshold: float
    series: tuple[float, float]
    """rs + rd, and its standard error."""

    @property
    def channel(self) -> Real:
        """The channel's resistance in each measurement."""
        return self.fit.values[1] * self.inverse_overdrive


def channel_law(measurements: Sequence[Measurement]) -> ChannelLaw:
    """Raises NotApplicable unless the channel is open at two gate voltages or more with Vds = 0."""
    opened = cold_biases(measurements)[1]
    vgs = np.array([m.bias.vgs for m in opened], dtype=float)
    if len(set(vgs)) < 2:
        raise NotApplicable("needs Vds = 0 with the channel open, at two gate voltages or more")
    z22, sigma = np.array([resistance(m, 1, 1) for m in opened]).T
    sigma = np.hypot(sigma, _REPEATABILITY * z22)

    # The threshold lies between the biases that conduct and those that do not, at any drain voltage.
    sign = 1 if np.polyfit(vgs, z22, 1)[0] < 0 else -1
    volts, conductance = np.array(
        [(sign * m.bias.vgs, channel_conductance(m)) for m in measurements if m.bias.vgs is not None]
    ).T
    on = conductance > _CONDUCTING * conductance.max()
    highest, span = min(volts[on].min(), (sign * vgs).min()), np.ptp(volts)
    lowest = max(volts[~on & (volts < highest)], default=highest - 3 * span)
    thresholds = np.linspace(
        lowest - 0.05 * span, min(highest + 0.05 * span, (sign * vgs).min() - 0.02 * span), 25
    )

    fits = [fit_linear([1.0, 1 / (sign * vgs - vth)], z22, sigma) for vth in thresholds]
    squares = np.array([(((z22 - fit.curve) / sigma) ** 2).sum() for fit in fits])
    weight = np.exp(-(squares - squares.min()) / 2 / max(squares.min() / max(len(vgs) - 3, 1), 1))
    threshold = float(weight @ thresholds / weight.sum())
    inverse = 1 / (sign * vgs - threshold)
    fit = fit_linear([1.0, inverse], z22, sigma)
    spread = np.sqrt(
        weight @ np.array([other.values[0] - fit.values[0] for other in fits]) ** 2 / weight.sum()
    )
    # What of the channel does not follow the law looks like a resistance in series. Under a Schottky gate that
    # is about as large as the rest of the channel. Under an oxide, whose field lowers the mobility, it can be most.
    unseen = fit.values[1] * inverse.min() + (0 if is_schottky(measurements) else 0.6 * fit.values[0])
    error = np.linalg.norm([fit.stderr[0], spread, unseen])
    return ChannelLaw(opened, z22, inverse, fit, sign * threshold, (float(fit.values[0]), float(error)))
