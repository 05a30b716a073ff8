"""The Keithley 2400 SourceMeter, as a voltage source that measures current.

`:MEAS?` and `:CONF` are never sent, because they switch the output on. Nor is `*RST`, which would go back to
the front terminals.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from labauto import Settings
from labauto.drivers import Reading, Supply
from labauto.units import Number, format_quantity

RANGES = (0.2, 2.0, 20.0, 200.0)
OVER_RANGE = 1.05
_IN_COMPLIANCE = 1 << 3 | 1 << 16  # the limit that was set, or that of the measuring range


class Keithley2400(Supply):
    """Keithley 2400 SourceMeter, to 210 V and 1.05 A."""

    name = "keithley-2400"
    error_query = ":SYST:ERR?"

    class Options(Settings):
        nplc: Annotated[Number, Field(ge=0.01, le=10)] = 1.0
        """The integration time of a reading, in mains cycles."""
        terminals: Literal["front", "rear"] | None = None
        four_wire: bool | None = None

    @classmethod
    def objections(
        cls, low: float, high: float, compliance: float, options: Any, channel: str | None
    ) -> Iterator[tuple[str, str]]:
        peak = max(-low, high)
        if peak > 210:
            yield "voltage", f"the 2400 cannot give {peak:g} V; stay within 210 V"
        most = 1.05 if peak <= 21 else 0.105
        if not 1e-9 <= compliance <= most:
            given, remedy = format_quantity(compliance, "A"), f"write 1 nA to {format_quantity(most, 'A')}"
            yield "compliance", f"the 2400 cannot limit at {given} when it gives {peak:g} V; {remedy}"

    def identify(self) -> str:
        identity = self.link.query("*IDN?")
        if [field.strip() for field in identity.upper().split(",")][1:2] != ["MODEL 2400"]:
            raise self.link.error(f"is {identity[:80]!r}, not a Keithley 2400; check the address")
        return identity

    def live_voltage(self) -> float | None:
        if not self.link.number(":OUTP?"):
            return None
        if not self.link.query(":SOUR:FUNC?").startswith("VOLT"):
            raise self.link.error("is on and sourcing current; bring it to zero and switch it off by hand")
        return self.link.number(":SOUR:VOLT:LEV?")

    def prepare(self, low: float, high: float, compliance: float) -> dict[str, Any]:
        link, options, peak = self.link, self.options, max(-low, high)
        # One range for the whole run, since a change of range can glitch the output.
        source_range = next(volts for volts in RANGES if peak <= volts * OVER_RANGE)
        commands = [
            "*CLS",
            ":SOUR:FUNC VOLT",
            ":SOUR:VOLT:MODE FIX",
            ":SOUR:VOLT:LEV 0",
            f":SOUR:VOLT:RANG {source_range:g}",
            ":SOUR:CLE:AUTO OFF",  # or the bias drops after each reading
            ":OUTP:SMOD NORM",  # off holds 0 V, so the gate never floats
            ":SENS:FUNC:CONC OFF",
            ':SENS:FUNC "CURR"',
            ":SENS:CURR:RANG:AUTO ON",  # a fixed range below the compliance would clamp the current
            f":SENS:CURR:PROT {compliance:.9g}",
            f":SENS:CURR:NPLC {options.nplc:g}",
            ":ARM:COUN 1",
            ":TRIG:COUN 1",
            ":FORM:DATA ASC",
            ":FORM:ELEM VOLT,CURR,STAT",
        ]
        if options.terminals:
            commands.append(f":ROUT:TERM {options.terminals[:4].upper()}")
        if options.four_wire is not None:
            commands.append(f":SYST:RSEN {'ON' if options.four_wire else 'OFF'}")
        for command in commands:
            link.write(command)
        link.require_no_errors(":SYST:ERR?")

        limit, reach = link.number(":SENS:CURR:PROT?"), link.number(":SOUR:VOLT:RANG?")
        if not math.isclose(limit, compliance, rel_tol=1e-3):
            raise link.error(f"was given a compliance of {compliance:g} A but reports {limit:g} A")
        if reach < source_range:
            raise link.error(f"was given the {source_range:g} V range but reports {reach:g} V")
        return {
            "compliance": limit,
            "range": reach,
            "nplc": link.number(":SENS:CURR:NPLC?"),
            "terminals": "rear" if link.query(":ROUT:TERM?").startswith("REAR") else "front",
            "four_wire": bool(link.number(":SYST:RSEN?")),
        }

    def set_voltage(self, volts: float) -> None:
        self.link.write(f":SOUR:VOLT:LEV {volts:.9g}")

    def set_output(self, on: bool) -> None:
        self.link.write(":OUTP ON" if on else ":OUTP OFF")

    def read(self) -> Reading:
        voltage, current, status = self.link.numbers(":READ?", 3)
        self.link.require_no_errors(":SYST:ERR?")
        # 9.9e37 stands for an overflow.
        return Reading(voltage, current if abs(current) < 1e30 else None, bool(int(status) & _IN_COMPLIANCE))
