"""Moves a FET between biases: every change ramped, in an order that is safe for it.

On: gate to its off voltage, bulk, drain, gate to the operating point. Off: the reverse.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from labauto.bench import SUPPLIES, Ramp
from labauto.drivers import Reading, Supply
from labauto.errors import InstrumentError
from labauto.measurement import Bias
from labauto.plan import Plan


class Span(NamedTuple):
    """All that a plan asks of one supply."""

    low: float
    high: float
    compliance: float


def polarity(plan: Plan) -> int:
    """1 for an n-channel device and −1 for a p-channel one, judged from the drain voltages."""
    vds = [v for grid in plan.sweep for v in grid.vds]
    return -1 if (min(vds) + max(vds) or plan.limits.vds.min + plan.limits.vds.max) < 0 else 1


def gate_off_voltage(plan: Plan) -> float:
    """The plan's own, or else 0 V, unless the sweep goes further in the direction that closes the channel."""
    if plan.limits.vgs.off is not None:
        return plan.limits.vgs.off
    vgs = [0.0, *(v for grid in plan.sweep for v in grid.vgs)]
    return max(vgs) if polarity(plan) < 0 else min(vgs)


def spans(plan: Plan) -> dict[str, Span]:
    """By supply, for each that the plan has limits for."""
    found = {}
    for role, terminal in SUPPLIES.items():
        if limit := getattr(plan.limits, terminal):
            levels = [0.0, *(v for grid in plan.sweep for v in getattr(grid, terminal) or ())]
            levels += [gate_off_voltage(plan)] if role == "gate" else []
            found[role] = Span(min(levels), max(levels), limit.compliance)
    return found


def ramp_levels(start: float, target: float, step: float) -> list[float]:
    """Equal steps of at most `step`, the last exactly on `target`."""
    if start == target:
        return []
    count = math.ceil(abs(target - start) / step - 1e-9)
    return [*(round(start + (target - start) * i / count, 9) + 0.0 for i in range(1, count)), target]


def route(now: Bias | None, target: Bias, gate_off: float) -> Iterator[tuple[str, float]]:
    """The ramps that lead to `target`, in order. `now` is None while the outputs are off."""
    gate, drain, bulk = ("gate", target.vgs or 0.0), ("drain", target.vds or 0.0), ("bulk", target.vbs or 0.0)
    if now is None:
        yield from (("gate", gate_off), bulk, drain, gate)
    elif abs(drain[1]) < abs(now.vds or 0.0):
        # The gate moves at the smaller |Vds|, so no corner on the way is hotter than both ends.
        yield from (drain, bulk, gate)
    else:
        yield from (bulk, gate, drain)


class Channel:
    """One supply, which can only be ramped."""

    def __init__(self, role: str, supply: Supply, ramp: Ramp, wait: Callable[[float], None]) -> None:
        self.role, self.supply = role, supply
        self.level: float | None = None
        """None while the output is off."""
        self._ramp, self._wait = ramp, wait

    def ramp_to(self, target: float) -> None:
        if self.level is None:
            self.supply.set_voltage(0.0)
            self.level = 0.0
            self.supply.set_output(True)
            if self.supply.live_voltage() is None:
                raise self.supply.link.error("the output did not come on; check the interlock")
        for level in ramp_levels(self.level, target, self._ramp.step):
            self.supply.set_voltage(level)
            self.level = level
            self._wait(self._ramp.delay)

    def read(self) -> Reading:
        reading = self.supply.read()
        # A plausible reply may be a stale one. The allowance is for the supply's resolution.
        if not math.isclose(reading.voltage, self.level or 0.0, rel_tol=1e-3, abs_tol=1e-3):
            raise self.supply.link.error(f"was set to {self.level:g} V but reports {reading.voltage:g} V")
        return reading

    def retreat(self, target: float) -> None:
        """Ramp a live output from where the instrument says it is: an interrupted step may have arrived."""
        self.level = self.supply.live_voltage()
        if self.level is not None:
            self.ramp_to(target)

    def switch_off(self) -> None:
        try:
            self.retreat(0.0)
        except Exception:
            if self.level is None:
                raise  # not switched on by us, and in a state that is not understood
            with suppress(Exception):  # it may still listen; if not, a jump to off beats staying on
                self.ramp_to(0.0)
        if self.level is not None:
            self.supply.set_output(False)
            if self.supply.live_voltage() is not None:
                raise self.supply.link.error("the output did not go off")
            self.level = None


class Biasing:
    """The supplies of a bench, together."""

    def __init__(self, plan: Plan) -> None:
        self.channels: dict[str, Channel] = {}
        self.gate_off = gate_off_voltage(plan)
        self._spans = spans(plan)
        self._now: Bias | None = None

    def prepare(self) -> dict[str, Mapping[str, Any]]:
        """Set the limits, with the outputs off. Returns each supply's settings."""
        used = [role for role in self._spans if role in self.channels]
        return {role: self.channels[role].supply.prepare(*self._spans[role]) for role in used}

    def go_to(self, bias: Bias) -> None:
        for role, volts in zip(SUPPLIES, bias, strict=True):
            span = self._spans.get(role, Span(0.0, 0.0, 0.0))
            if not span.low <= (volts or 0.0) <= span.high:
                raise ValueError(f"{bias} is outside the plan that the supplies were set up for")
        for role, volts in route(self._now, bias, self.gate_off):
            if role in self._spans and role in self.channels:
                self.channels[role].ramp_to(volts)
        self._now = bias

    def read(self) -> dict[str, Reading]:
        return {role: channel.read() for role, channel in self.channels.items() if channel.level is not None}

    def switch_off(self) -> None:
        """Every output to zero and off, whoever switched it on. One that fails does not stop the others."""
        if self._now is not None or any(channel.level is not None for channel in self.channels.values()):
            with suppress(Exception):  # the gate has another turn below, which reports
                self.channels["gate"].retreat(self.gate_off)
        self._now = None
        problems = []
        for role in ("drain", "bulk", "gate"):
            try:
                if role in self.channels:
                    self.channels[role].switch_off()
            except Exception as error:
                problems.append(f"THE {role.upper()} SUPPLY MAY STILL BE ON; switch it off by hand ({error})")
        if problems:
            raise InstrumentError("\n".join(problems))
