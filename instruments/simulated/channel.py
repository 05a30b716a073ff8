"""The channel of an n-type MOSFET: one smooth model for current and charge, from weak to strong inversion.

The inversion charge at each end, as a voltage, is q = 2φt·ln(1 + exp((Vp − Vend)/2φt)), where
Vp = (Vgs − Vth)/n. The current goes as qs² − qd², and the gate charge as (qs² + qs·qd + qd²)/(qs + qd).
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

from pydantic import Field

from labauto import Settings
from labauto.units import Length, Number, Voltage

from .chuck import ROOM

Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]

THERMAL_VOLTAGE = 0.02585
_THRESHOLD_PER_KELVIN = -0.7e-3  # volts
_MOBILITY_POWER, _VELOCITY_POWER = -1.5, -0.4  # of the temperature
_OXIDE_PERMITTIVITY = 3.9 * 8.854e-12
_NUDGE = 1e-6  # volts, for derivatives


class Process(Settings):
    """sim_configs/wafers/bulk.yaml explains each value."""

    threshold: Voltage
    oxide: Annotated[Length, Field(gt=0)]
    mobility: Positive
    mobility_loss: NotNegative
    saturation_velocity: Positive
    slope: Annotated[Number, Field(ge=1)]
    body_effect: NotNegative
    dibl: NotNegative
    length_modulation: NotNegative
    elmore: Positive
    gm_delay: NotNegative
    gds_delay: NotNegative = 0.0
    gate_leakage: NotNegative


class Ends(NamedTuple):
    source: float
    drain: float


def above_zero(volts: float, knee: float) -> float:
    """`volts`, bent smoothly so that it never reaches zero."""
    x = max(volts / knee, -200.0)
    return knee * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))


@dataclass(frozen=True)
class Channel:
    """Voltages are those inside the series parasitics. `shortness` is the wafer's reference length over `length`."""

    process: Process
    width: float
    length: float
    shortness: float
    vbs: float
    warmth: float = 1.0
    """The temperature over that at which the process is given."""

    @property
    def _two_phi_t(self) -> float:
        return 2 * THERMAL_VOLTAGE * self.warmth

    @property
    def capacitance(self) -> float:
        return _OXIDE_PERMITTIVITY / self.process.oxide * self.width * self.length

    def _threshold_shift(self, vbs: float) -> float:
        return self.process.body_effect * (math.sqrt(above_zero(0.8 - vbs, 0.03)) - math.sqrt(0.8))

    def _charges(self, vgs: float, vds: float) -> Ends:
        if vds < 0:
            return Ends(*reversed(self._charges(vgs - vds, -vds)))
        p = self.process
        shift = self._threshold_shift(self.vbs) + _THRESHOLD_PER_KELVIN * ROOM * (self.warmth - 1)
        pinch_off = (vgs - p.threshold - shift + p.dibl * min(self.shortness, 2) ** 1.5 * vds) / p.slope
        return Ends(above_zero(pinch_off, self._two_phi_t), above_zero(pinch_off - vds, self._two_phi_t))

    def current(self, vgs: float, vds: float) -> float:
        p, (qs, qd) = self.process, self._charges(vgs, vds)
        fullest = max(qs, qd)
        mobility: float = (
            p.mobility * self.warmth**_MOBILITY_POWER / (1 + p.mobility_loss * p.slope * fullest)
        )
        speed = mobility * (qs - qd) * (qs + qd) / (2 * fullest * self.length)
        speed /= math.hypot(1, speed / (p.saturation_velocity * self.warmth**_VELOCITY_POWER))
        modulation = 1 + p.length_modulation * math.sqrt(self.shortness) * abs(vds)
        return self.capacitance / self.length * p.slope * fullest * speed * modulation

    def small_signal(self, vgs: float, vds: float) -> dict[str, float]:
        """The channel's own share of the elements, without the overlaps."""
        p, (qs, qd) = self.process, self._charges(vgs, vds)
        gm = (self.current(vgs + _NUDGE, vds) - self.current(vgs - _NUDGE, vds)) / (2 * _NUDGE)
        gds = (self.current(vgs, vds + _NUDGE) - self.current(vgs, vds - _NUDGE)) / (2 * _NUDGE)

        def share(near: float, far: float) -> float:
            inverted = -math.expm1(-near / self._two_phi_t)
            return self.capacitance * inverted * 2 / 3 * near * (near + 2 * far) / (near + far) ** 2

        cgs, cgd = share(qs, qd), share(qd, qs)
        # 1/g while the channel conducts. It fades with the channel, whose charge it no longer has to carry.
        g, faint = abs(gm) + abs(gds), 0.02 * p.mobility * self.capacitance / self.length**2
        resistance = g / (g**2 + faint**2)
        transit = (cgs + cgd) * resistance
        linear = min(qs, qd) / max(qs, qd)
        return {
            "cgs": cgs,
            "cgd": cgd,
            "gm": gm,
            "gds": gds,
            "ri": resistance / p.elmore,
            "tau": p.gm_delay * transit,
            "tau_ds": p.gds_delay * transit * (0.25 + 0.75 * linear),
        }

    def back_gate(self, vgs: float, vds: float) -> dict[str, float]:
        """The body acts as a weaker gate. It sees the gate itself only while no channel screens it."""
        up, down = (replace(self, vbs=self.vbs + nudge) for nudge in (_NUDGE, -_NUDGE))
        weaker = (self._threshold_shift(down.vbs) - self._threshold_shift(up.vbs)) / (2 * _NUDGE)
        front, unscreened = (
            self.small_signal(vgs, vds),
            math.exp(-max(self._charges(vgs, vds)) / self._two_phi_t),
        )
        return {
            "gmb": (up.current(vgs, vds) - down.current(vgs, vds)) / (2 * _NUDGE),
            "csbp": weaker * front["cgs"],
            "cdbp": weaker * front["cgd"],
            "cgbp": self.capacitance * unscreened * weaker / (1 + weaker),
        }
