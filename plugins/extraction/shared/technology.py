"""Tells a HEMT from a MOSFET by what was measured, before any circuit is fitted."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from labauto import DcSweep, Measurement
from labauto.kit import bias_region
from labauto.twoport import Z0, propagate, s_to_y

from .sampling import channel_conductance

Technology = Literal["hemt", "mosfet"]

_OFF, _ON = 0.05, 0.3  # of the highest conductance or current
_CLEAR = 5.0  # times the noise
_DEEP = 1.0  # volts. A native MOSFET is off long before its gate is so far below the source
_DIODE_CURRENT = 1e-5  # amperes, which no oxide passes at the volt where a Schottky gate turns on
_DIODE_ON = 1.0  # volts, at which any Schottky gate conducts
_OXIDE_CURRENT, _OXIDE_VOLTS = 1e-8, 0.6  # a Schottky gate passes more than this at that forward bias
_SILICON_DRAIN = 6.0  # volts. Beyond it, an insulated gate may as well be a GaN MIS-HEMT's


class Evidence(NamedTuple):
    technology: Technology | None = None
    reason: str = ""
    certain: bool = False
    """Whether the other technology need not be tried."""
    depletion: bool = False
    """Whether the channel is open with the gate far below the source, as no silicon with a body is."""


def gate_conducts(m: Measurement) -> bool:
    """Without leakage Re Y11 is R·(Im Y11)², where R is the gate's series resistance, with room for a gate network."""
    y11 = m.y[0, 0, 0]
    series = abs((1 / m.y[len(m.omega) // 6, 0, 0]).real) if len(m.omega) >= 6 else np.inf
    leakage = y11.real - 4 * series * y11.imag**2
    if not leakage > _CLEAR * m.noise / Z0:
        return False
    # Gain multiplies the noise of Y11.
    return bool(leakage > _CLEAR * propagate(lambda s: s_to_y(s)[..., 0, 0], m.s[:1], m.noise)[0])


def _readings(traces: Sequence[Measurement], dc: Sequence[DcSweep], name: str) -> list[tuple[float, float]]:
    """Vgs and the size of a current."""
    found = [(m.bias.vgs, getattr(m, name)) for m in traces]
    for sweep in dc:
        if name in sweep.values and not sweep.flag:
            found += zip(sweep.volts[:, 0].tolist(), sweep.values[name].tolist(), strict=True)
    known = [(vgs, abs(own)) for vgs, own in found if vgs is not None and own is not None]
    return [pair for pair in known if np.isfinite(pair).all()]


def _lowest_open(points: Sequence[tuple[float, float]]) -> tuple[int, float] | None:
    """Which sign of Vgs opens the channel, and the least such Vgs at which it is open. It must be seen to close."""
    most = max((size for _, size in points), default=0.0)
    on = [vgs for vgs, size in points if size > _ON * most]
    off = [vgs for vgs, size in points if size < _OFF * most and not min(on) <= vgs <= max(on)]
    if not (on and off):
        return None
    sign = 1 if np.median(on) > np.median(off) else -1
    return sign, min(sign * vgs for vgs in on)


def _signs(traces: Sequence[Measurement], dc: Sequence[DcSweep]) -> Iterator[Evidence]:
    """The most telling first."""
    conductances = [(m.bias.vgs, channel_conductance(m)) for m in traces if m.bias.vgs is not None]
    drains = [m.bias.vds or 0.0 for m in traces]
    opening = _lowest_open(conductances) or _lowest_open(_readings([], dc, "id"))
    if not opening:  # no bias closes the channel, so the drain tells its type
        sign = -1 if sum(drains) < 0 else 1
        amplifying = [m.bias.vgs for m in traces if m.bias.vgs is not None and bias_region(m) == "saturation"]
        opening = sign, min((sign * vgs for vgs in amplifying), default=np.inf)
    sign, lowest = opening
    gate = [(sign * vgs, current) for vgs, current in _readings(traces, dc, "ig")]

    if traces and traces[0].device.fins:
        yield Evidence("mosfet", "it has fins")
    if lowest <= 0:
        yield Evidence("hemt", "its channel must be pinched off", depletion=lowest < -_DEEP)
    if any(map(gate_conducts, traces)) or any(0 < v < _DIODE_ON and i > _DIODE_CURRENT for v, i in gate):
        yield Evidence("hemt", "its gate conducts")
    if sign < 0:
        yield Evidence("mosfet", "it has a p-channel")
    if any(m.bias.vbs for m in traces):
        yield Evidence("mosfet", "its bulk is biased")
    insulated = any(sign * vgs >= _DIODE_ON for vgs, _ in conductances) or any(
        volts >= _OXIDE_VOLTS and current < _OXIDE_CURRENT for volts, current in gate
    )
    if insulated and max(map(abs, drains), default=0.0) < _SILICON_DRAIN:
        yield Evidence("mosfet", "its gate is insulated")


def evidence(traces: Sequence[Measurement], dc: Sequence[DcSweep] = ()) -> Evidence:
    return next(_signs(traces, dc), Evidence())


def is_schottky(traces: Sequence[Measurement]) -> bool:
    return evidence(traces).technology == "hemt"
