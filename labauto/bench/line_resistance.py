"""The resistance of the drain's bias tee, cable and contact, from the current through the short dummy."""

from labauto.bench.bias_control import Channel, Span
from labauto.data.measurement import Measurement
from labauto.twoport import s_to_z

_LEAST_OHMS = 0.2  # no line of two wires has less
_MOST_VOLTS = 0.5
_GROWTH = 4  # of the voltage in one step, in case the first readings were mostly offset
_MOST_STEPS = 8
_READABLE = 20  # times the least current of the supply


class NotMeasured(Exception):
    """It says why."""


def line_resistance(drain: Channel, span: Span, safe: float, short: Measurement) -> float:
    """The probes are on the short, whose trace this is. The caller switches the supply off, and prepares it anew.

    The short's own resistance is left out. It belongs to the feed lines, which the dummies remove.
    """
    low = short.s[: max(len(short.s) // 20, 1)].mean(axis=0)
    if max(low[0, 0].real, low[1, 1].real) > -0.5:
        raise NotMeasured("the probes are not on a short")
    safe = min(safe, span.compliance / 2)
    if any(drain.supply.objections(span.low, span.high, safe, drain.supply.options, drain.supply.channel)):
        raise NotMeasured("the drain supply cannot limit its current to the short's safe one")
    drain.settings = drain.supply.prepare(span.low, span.high, safe)
    if safe < _READABLE * drain.settings.get("least_current", 0.0):
        raise NotMeasured("the drain supply cannot read the short's safe current")
    sign, most = (1, span.high) if span.high >= -span.low else (-1, -span.low)
    volts = min(safe * _LEAST_OHMS, most)
    points: list[tuple[float, float]] = []
    for _ in range(_MOST_STEPS):
        drain.ramp_to(round(sign * volts, 6))
        reading = drain.read()
        if reading.in_compliance and not points:
            if drain.settings.get("four_wire"):
                return 0.0  # its sense leads have taken the line out
            raise NotMeasured(
                f"the safe current flows at {volts * 1e3:.2g} mV already, which is too little to read"
            )
        if reading.current is None or reading.in_compliance:
            break
        points.append((abs(reading.voltage), sign * reading.current))
        higher = min(volts * min(0.9 * safe / max(points[-1][1], 1e-12), _GROWTH), most, _MOST_VOLTS)
        if higher < 1.1 * volts:
            break
        volts = higher
    if len(points) == 1:  # the line has hardly more than the least
        drain.ramp_to(round(sign * volts / 2, 6))
        points.insert(0, (volts / 2, sign * (drain.read().current or 0.0)))
    if not points or points[-1][1] - points[0][1] < safe / 20:
        raise NotMeasured("hardly any current flows through the short; check the bias tee and its fuse")
    # A slope, since a supply's offset is not small beside a few millivolts.
    total = (points[-1][0] - points[0][0]) / (points[-1][1] - points[0][1])
    # With the gate's supply off, port 1 is open to DC.
    own = float(s_to_z(low[None])[0, 1, 1].real)
    return max(total - max(own, 0.0), 0.0)
