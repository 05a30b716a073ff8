"""The Keithley 2600 series. It speaks TSP, which is Lua: case matters, and only `print` replies."""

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

# By the first three digits of the model: its rating and its voltage ranges.
_FAMILIES = {
    "260": (Rating("a 2601, 2602 or 2604", 1e-8, ((6, 3), (40, 1))), (0.1, 1, 6, 40)),
    "261": (Rating("a 2611, 2612 or 2614", 1e-8, ((20, 1.5), (200, 0.1))), (0.2, 2, 20, 200)),
    "263": (Rating("a 2634, 2635 or 2636", 1e-10, ((20, 1.5), (200, 0.1))), (0.2, 2, 20, 200)),
}
_ANY = Rating("the 2600 series", 1e-10, ((6, 3), (20, 1.5), (40, 1), (200, 0.1)))
_MODEL = r"MODEL 26(0[124]|1[124]|3[456])[AB]?(-\w+)?"
_ONE_CHANNEL = ("2601", "2611", "2635")
# A power limit and the sink mode both lower the compliance. Early firmware has none of these three.
_LATER_SETTINGS = {"source.limitp": 0, "source.sink": 0, "source.offfunc": 1}
_CURRENT_LIMIT = 1 << 1


class Keithley2600(SensingSupply):
    """Keithley 2601 to 2636 SourceMeter, channel a or b."""

    name = "keithley-2600"
    channels = ("a", "b")
    error_query = "print(errorqueue.next())"

    class Options(SensingOptions):
        nplc: Annotated[Number, Field(ge=0.001, le=25)] = 1.0

    @classmethod
    def objections(
        cls, low: float, high: float, compliance: float, options: Any, channel: str | None
    ) -> Iterator[tuple[str, str]]:
        """What no model can give. `prepare` knows the model."""
        return _ANY.objections(low, high, compliance)

    @property
    def _smu(self) -> str:
        return f"smu{self.channel}"

    def _identify(self) -> tuple[str, str]:
        identity, model = identified(self.link, _MODEL, "a Keithley 2600")
        return identity, model.removeprefix("MODEL ")[:4]

    def identify(self) -> str:
        identity, model = self._identify()
        if self.channel == "b" and model in _ONE_CHANNEL:
            raise self.link.error(f"is a {model}, which has no channel b")
        return identity

    def live_voltage(self) -> float | None:
        source = f"{self._smu}.source"
        on, voltage_mode, level = self.link.numbers(
            f"print({source}.output, {source}.func, {source}.levelv)", 3
        )
        if on and not voltage_mode:
            raise self.link.error(SOURCING_CURRENT)
        return level if on else None

    def prepare(self, low: float, high: float, compliance: float) -> dict[str, Any]:
        link, smu = self.link, self._smu
        rating, ranges = _FAMILIES[family := self._identify()[1][:3]]
        for _, problem in rating.objections(low, high, compliance):
            raise link.error(problem)
        source_range = next(volts for volts in ranges if max(-low, high) <= volts)
        settings = {
            "source.func": 1,
            "source.levelv": 0,
            "source.autorangev": 0,  # a change of range can glitch the output
            "source.rangev": source_range,
            "source.limiti": compliance,
            "source.offmode": 0,  # off holds 0 V, so the gate never floats
            "measure.autorangei": 1,
            "measure.lowrangei": 1e-9 if family == "263" else 1e-7,  # users raise it, for speed
            "measure.count": 1,
            "measure.nplc": self.options.nplc,
            "measure.delay": -1,  # automatic
            "measure.filter.enable": 0,
            "measure.rel.enablei": 0,
            "measure.rel.enablev": 0,
            "sense": self._choose_sensing(link.number(f"print({smu}.sense)")),
        }
        link.write("errorqueue.clear()")
        link.write("format.asciiprecision = 7")
        for key, value in settings.items():
            link.write(f"{smu}.{key} = {value:.9g}")
        for key, value in _LATER_SETTINGS.items():
            link.write(f"if {smu}.{key} then {smu}.{key} = {value} end")
        link.require_no_errors(self.error_query)
        limit, reach, nplc, sense = link.numbers(
            f"print({smu}.source.limiti, {smu}.source.rangev, {smu}.measure.nplc, {smu}.sense)", 4
        )
        require_compliance(link, compliance, limit)
        require_range(link, source_range, reach)
        return {
            "compliance": limit,
            "range": reach,
            "voltage_tolerance": voltage_tolerance(source_range),
            "nplc": nplc,
            **self._sensing(sense),
        }

    def set_voltage(self, volts: float) -> None:
        self.link.write(f"{self._smu}.source.levelv = {volts:.9g}")

    def set_output(self, on: bool) -> None:
        self.link.write(f"{self._smu}.source.output = {on:d}")

    def read(self) -> Reading:
        smu = self._smu
        voltage, current, status = self.link.numbers(
            f"print({smu}.source.levelv, {smu}.measure.i(), status.measurement.instrument.{smu}.condition)", 3
        )
        self.link.require_no_errors(self.error_query)
        return Reading(voltage, in_range(current), bool(int(status) & _CURRENT_LIMIT))

    def measure_voltage(self) -> float:
        """Both are measured, so that the current range follows the load."""
        return self.link.numbers(f"print({self._smu}.measure.iv())", 2)[1]
