"""The Keysight B2900 series of source/measure units."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from labauto.drivers import Reading
from labauto.units import Number

from .ratings import (
    SOURCING_CURRENT,
    Rating,
    identified,
    in_range,
    require_compliance,
    require_range,
    voltage_tolerance,
)
from .sensing import SensingOptions, SensingSupply

_RATING = Rating("the B2900", 1e-8, ((6, 3.03), (21, 1.515), (210, 0.105)))
_RANGES = (0.2, 2.0, 20.0, 200.0)
_OVER_RANGE = 1.05
_IN_COMPLIANCE = 0b110  # not the 2400's bit 3


class KeysightB2900(SensingSupply):
    """Keysight B2901, B2902, B2910, B2911 or B2912, channel 1 or 2."""

    name = "keysight-b2900"
    channels = ("1", "2")
    error_query = ":SYST:ERR?"

    class Options(SensingOptions):
        nplc: Annotated[Number, Field(ge=0.001, le=100)] = 1.0

    @classmethod
    def objections(
        cls, low: float, high: float, compliance: float, options: Any, channel: str | None
    ) -> Iterator[tuple[str, str]]:
        return _RATING.objections(low, high, compliance)

    def identify(self) -> str:
        identity, model = identified(self.link, r"B29[01][012][A-Z]{1,2}", "a Keysight B2900")
        if self.channel == "2" and model[4] != "2":
            raise self.link.error(f"is a {model}, which has no channel 2")
        return identity

    def live_voltage(self) -> float | None:
        if not self.link.number(f":OUTP{self.channel}?"):
            return None
        if not self.link.query(f":SOUR{self.channel}:FUNC:MODE?").startswith("VOLT"):
            raise self.link.error(SOURCING_CURRENT)
        return self.link.number(f":SOUR{self.channel}:VOLT?")

    def prepare(self, low: float, high: float, compliance: float) -> dict[str, Any]:
        link, n = self.link, self.channel
        source_range = next(volts for volts in _RANGES if max(-low, high) <= volts * _OVER_RANGE)
        four_wire = self._choose_sensing(link.number(f":SENS{n}:REM?"))
        commands = [
            "*CLS",
            f":ABOR (@{n})",
            f":SENS{n}:FUNC:OFF:ALL",  # automatic ohms would take over the source
            f":OUTP{n}:ON:AUTO OFF",  # or a reading switches the output on
            f":OUTP{n}:OFF:AUTO OFF",
            f":OUTP{n}:OFF:MODE NORM",
            f":OUTP{n}:PROT OFF",  # or compliance cuts the output, with no ramp
            f":SOUR{n}:FUNC:MODE VOLT",
            f":SOUR{n}:FUNC:SHAP DC",
            f":SOUR{n}:VOLT:MODE FIX",
            f":SOUR{n}:VOLT 0",
            f":SOUR{n}:VOLT:RANG:AUTO OFF",
            f":SOUR{n}:VOLT:RANG 0.2",  # a range that was left high would refuse a high compliance
            f':SENS{n}:FUNC "VOLT","CURR"',
            f":SENS{n}:CURR:RANG:AUTO ON",
            f":SENS{n}:CURR:RANG:AUTO:LLIM 1e-06",  # users raise it, for speed
            f":SENS{n}:CURR:PROT {compliance:.9g}",
            f":SOUR{n}:VOLT:RANG {source_range:g}",
            f":SENS{n}:CURR:NPLC {self.options.nplc:g}",
            ":FORM:DATA ASC",
            ":FORM:ELEM:SENS VOLT,CURR,STAT",
            f":SENS{n}:REM {'ON' if four_wire else 'OFF'}",
        ]
        for command in commands:
            link.write(command)
        link.require_no_errors(self.error_query)
        limit, reach = link.number(f":SENS{n}:CURR:PROT?"), link.number(f":SOUR{n}:VOLT:RANG?")
        require_compliance(link, compliance, limit)
        require_range(link, source_range, reach)
        return {
            "compliance": limit,
            "range": reach,
            "nplc": link.number(f":SENS{n}:CURR:NPLC?"),
            "voltage_tolerance": voltage_tolerance(source_range),
            **self._sensing(link.number(f":SENS{n}:REM?")),
        }

    def set_voltage(self, volts: float) -> None:
        self.link.write(f":SOUR{self.channel}:VOLT {volts:.9g}")

    def set_output(self, on: bool) -> None:
        self.link.write(f":OUTP{self.channel} {'ON' if on else 'OFF'}")

    def read(self) -> Reading:
        _, current, status = self._measure()
        voltage = self.link.number(f":SOUR{self.channel}:VOLT?")
        self.link.require_no_errors(self.error_query)
        return Reading(voltage, in_range(current), bool(int(status) & _IN_COMPLIANCE))

    def measure_voltage(self) -> float:
        return self._measure()[0]

    def _measure(self) -> list[float]:
        return self.link.numbers(f":MEAS? (@{self.channel})", 3)
