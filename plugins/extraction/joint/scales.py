"""What the lowest frequencies say of a device's size, and of the state of its channel at each bias."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labauto import Measurement
from labauto.kit import low_frequency
from labauto.twoport import Z0, Real

_FULL = 0.04  # of the highest conductance. Below it inversion is weak, and the charge follows the conductance
_SATURATED = 0.08  # the share of gds in the conductance that even saturation may leave
_LEAST_CHANNEL, _LEAST_JUNCTION = 0.2, 0.03  # of the gate's capacitance, where the data hide them


class Equation(NamedTuple):
    """A prior: Σ factor·unknown = centre ± width. Each number may be an array with one entry a bias."""

    factors: Mapping[str, Any]
    centre: Any
    width: Any


class Operating(NamedTuple):
    """What the lowest frequencies of one trace show, with the parasitics left in."""

    gm: float
    gds: float
    noise: float
    """Of those two."""
    cgg: float
    cgd: float
    cout: float


def operating(m: Measurement) -> Operating:
    gm, gds, cgg = low_frequency(m)
    count = max(len(m.omega) // 16, 1)
    noise = m.noise * (1 + Z0 * abs(gds)) ** 2 / Z0 / np.sqrt(count)
    count = max(len(m.omega) // 6, 1)
    (_, y12), (_, y22) = m.omega[:count] @ m.y[:count].imag.swapaxes(0, 1) / (m.omega[:count] ** 2).sum()
    return Operating(gm, gds, noise, cgg, -y12, y22 + y12)


class State(NamedTuple):
    """Of the channel. Each array has an entry a bias."""

    gm: Real
    gds: Real
    noise: Real
    cgg: Real
    full: Real
    """From 0 with the channel off to 1 in strong inversion."""
    linear: Real
    """From 0 in saturation to 1 at Vds = 0."""


@dataclass(frozen=True)
class Scales:
    measurements: Sequence[Measurement]

    @cached_property
    def points(self) -> dict[Measurement, Operating]:
        return {m: operating(m) for m in self.measurements}

    def extremes(self, measurements: Sequence[Measurement]) -> list[Measurement]:
        """Where the channel conducts least, where gm is highest, and where gds is."""
        gm, gds = np.abs([self.points[m][:2] for m in measurements]).T
        places = {int(np.argmin(gm + gds)), int(np.argmax(gm)), int(np.argmax(gds))}
        return [measurements[k] for k in sorted(places)]

    @cached_property
    def off(self) -> Operating:
        """Where the channel hides the rest least."""
        return min(self.points.values(), key=lambda p: abs(p.gm) + abs(p.gds))

    @cached_property
    def conductance(self) -> float:
        """The most that the channel conducts."""
        return max(1e-9, *(abs(p.gm) + abs(p.gds) for p in self.points.values()))

    @cached_property
    def gate_capacitance(self) -> float:
        return max(1e-17, *(p.cgg for p in self.points.values()))

    @cached_property
    def overlap(self) -> float:
        return max(min(p.cgd for p in self.points.values()), 0)

    @cached_property
    def feedback(self) -> float:
        """cgd where the drain's side is depleted most."""
        most = max(abs(m.bias.vds or 0.0) for m in self.points)
        return abs(
            float(np.median([p.cgd for m, p in self.points.items() if abs(m.bias.vds or 0.0) == most]))
        )

    @cached_property
    def channel_capacitance(self) -> float:
        return max(self.gate_capacitance - 2 * self.overlap, _LEAST_CHANNEL * self.gate_capacitance)

    @cached_property
    def junction_capacitance(self) -> float:
        """Roughly the drain's."""
        return max(self.off.cout, _LEAST_JUNCTION * self.gate_capacitance)

    def state(self, measurements: Sequence[Measurement]) -> State:
        gm, gds, noise, cgg, *_ = np.abs([self.points[m] for m in measurements]).T
        full = np.clip((gm + gds - 3 * noise) / (_FULL * self.conductance), 0, 1)
        share = np.maximum(gds - 2 * noise, 0) / (gm + gds + 1e-30)
        linear = np.clip((share - _SATURATED) / (1 - _SATURATED), 0, 1)
        return State(
            gm, gds, noise, cgg, full, np.where([m.bias.vds == 0 for m in measurements], 1.0, linear)
        )
