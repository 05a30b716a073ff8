"""The gate of a HEMT: a Schottky diode to each end of the channel.

gate ── rg ──┬──▷|── d ── rd ── drain
             │    channel
             └──▷|── s ── rs ── source
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

from pydantic import Field

from labauto import Settings
from labauto.units import Number

from .channel import THERMAL_VOLTAGE, Channel, NotNegative, Positive

_BARRIER = 0.8  # volts
_STEEPEST = 60.0  # the exponential goes on as a straight line from here, so that a search cannot overflow


class Inside(NamedTuple):
    """The currents at the terminals, and the voltages behind the series resistances."""

    ig: float
    id: float
    vgs: float
    vds: float


class Schottky(Settings):
    """sim_configs/wafers/gan-hemt.yaml explains each value."""

    saturation_current: Positive
    ideality: Annotated[Number, Field(ge=1)]
    leakage: NotNegative

    def diode(self, channel: Channel, volts: float) -> tuple[float, float]:
        """The current and the conductance of one diode, which has half of the gate's area."""
        area, slope = channel.width * channel.length / 2, self.ideality * THERMAL_VOLTAGE * channel.warmth
        x = volts / slope
        grown = math.exp(min(x, _STEEPEST))
        # Thermionic emission over the barrier.
        saturation = self.saturation_current * channel.warmth**2
        saturation *= math.exp(_BARRIER / THERMAL_VOLTAGE * (1 - 1 / channel.warmth))
        current = saturation * (grown * (1 + max(x - _STEEPEST, 0.0)) - 1) + self.leakage * volts
        return area * current, area * (saturation * grown / slope + self.leakage)

    def solve(
        self,
        channel: Channel,
        vgs: float,
        vds: float,
        rg: float,
        rd: float,
        rs: float,
        more: Callable[[float], tuple[float, float]] | None = None,
    ) -> Inside:
        """`more` gives what a drain current adds to rd and to rs."""

        def resistances(p: Inside) -> tuple[float, float]:
            added = more(p.id) if more else (0.0, 0.0)
            return rd + added[0], rs + added[1]

        def at(gate: float, drain: float) -> Inside:
            to_source, to_drain = self.diode(channel, gate)[0], self.diode(channel, gate - drain)[0]
            return Inside(to_source + to_drain, channel.current(gate, drain) - to_drain, gate, drain)

        def drain_error(p: Inside) -> float:
            drain, source = resistances(p)
            return p.vds + p.id * drain + (p.id + p.ig) * source - vds

        def gate_error(p: Inside) -> float:
            return p.vgs + p.ig * rg + (p.id + p.ig) * resistances(p)[1] - vgs

        def with_gate_at(gate: float) -> Inside:
            return at(gate, _root(lambda drain: drain_error(at(gate, drain)), vds))

        return with_gate_at(_root(lambda gate: gate_error(with_gate_at(gate)), min(vgs, 0.0)))


def _root(rising: Callable[[float], float], guess: float) -> float:
    from scipy.optimize import brentq  # slow to import

    step = -math.copysign(0.25, rising(guess))
    while rising(guess + step) * step < 0:
        guess, step = guess + step, 2 * step
    return float(brentq(lambda volts: math.asinh(rising(volts)), guess, guess + step, xtol=1e-14))
