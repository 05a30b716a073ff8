"""The simulated 2400 series and 2450.

The manual says both that the range moves only with a reading, and that autorange never limits the current.
They follow the harsher of the two, unless `holds_range` is cleared.
"""

from collections.abc import Mapping
from random import Random
from typing import ClassVar, NamedTuple

from .supply import MAINS_HERTZ, NOT_MEASURED, SimulatedSupply, fitting
from .world import World

_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
_DECADES = (1.05e-5, 1.05e-4, 1.05e-3, 1.05e-2, 0.105, 1.05)


class Model(NamedTuple):
    volts: tuple[float, ...]
    amperes: tuple[float, ...]
    """These two are the full scale of each range."""
    on_highest: float
    """The most amperes on the highest voltage range."""
    protections: tuple[float, ...]


MODELS = {
    "2400": Model((0.21, 2.1, 21, 210), (1.05e-6, *_DECADES), 0.105, (20, 40, 60, 80, 100, 120, 160)),
    "2401": Model((0.21, 2.1, 21), (1.05e-6, *_DECADES), 1.05, (20,)),
    "2410": Model(
        (0.21, 2.1, 21, 1100),
        (1.05e-6, *_DECADES[:3], 0.021, *_DECADES[4:]),
        0.021,
        (20, 40, 100, 200, 300, 400, 500),
    ),
    "2420": Model((0.21, 2.1, 21, 63), (*_DECADES, 3.15), 1.05, (6, 12, 18, 24, 30, 36, 48)),
    "2425": Model((0.21, 2.1, 21, 105), (*_DECADES, 3.15), 1.05, (10, 20, 30, 40, 50, 60, 80)),
    "2440": Model((0.21, 2.1, 10.5, 42), (*_DECADES, 5.25), 1.05, (4, 8, 12, 16, 20, 24, 32)),
}
_2450 = Model((0.021, 0.21, 2.1, 21, 210), (1.05e-8, 1.05e-7, 1.05e-6, *_DECADES), 0.105, ())


class _SourceMeter(SimulatedSupply):
    holds_range = True
    leftovers: ClassVar = {
        "function": ("VOLT", "CURR"),
        "range": (0.21, 2.1),
        "level": (0, -0.2, 2),
        "compliance": (1.05e-4, 0.02, 1.0),
        "autorange": (0, 1),
        "nplc": (0.01, 10),
        "filter": (0, 1),
        "count": (1, 5),
        "delay_auto": (0, 1),
        "format": ("ASC", "SRE"),
        "four_wire": (0, 1),
    }

    def __init__(self, world: World, terminals: Mapping[str | None, str], limits: Model) -> None:
        super().__init__(world, terminals)
        self.limits, self.lowest_range = limits, limits.amperes[0] / 1.05
        self["range"] = limits.volts[2]

    def leave_at_random(self, rng: Random) -> None:
        super().leave_at_random(rng)
        self["current_range"] = rng.choice([self.limits.amperes[0], self._compliance_range])
        if self["compliance"] <= self.limits.on_highest and rng.random() < 0.5:
            self["range"] = self.limits.volts[-1]

    @property
    def _compliance_range(self) -> float:
        return fitting(self.limits.amperes, self["compliance"])

    def execute(self, command: str) -> None:
        super().execute(command.replace(" ON", " 1").replace(" OFF", " 0"))

    def possible(self) -> bool:
        volts, amperes, on_highest, _ = self.limits
        most = on_highest if self["range"] == volts[-1] else amperes[-1]
        return super().possible() and self["range"] <= volts[-1] and self["compliance"] <= most

    def clamp(self) -> float:
        free = self["autorange"] and not self.holds_range
        return float(self["compliance"] if free else min(self["compliance"], self["current_range"]))

    def carry_out(self, command: str) -> None:
        header, compliance = command.partition(" ")[0], self["compliance"]
        if header == "*CLS":
            self.clear_errors()
        elif header == ":READ?":
            self._read(command)
        else:
            super().carry_out(command)
        if header == ":SOUR:VOLT:RANG" and self["range"] <= self.limits.volts[-1]:
            self["range"] = fitting(self.limits.volts, self["range"])
        elif header == ":SENS:CURR:RANG":
            self["autorange"] = 0
            self["current_range"] = fitting(self.limits.amperes, self["current_range"])
        elif self["compliance"] != compliance and self["compliance"] * 1050.001 < self["current_range"]:
            self["compliance"] = compliance
            self.error_response("too_small")
        if "?" not in header:
            self["current_range"] = min(self["current_range"], self._compliance_range)

    def _read(self, command: str) -> None:
        raise NotImplementedError

    def _measure(self) -> tuple[float, bool]:
        """The current, and whether it is limited. Noise shows only on the range that fits it."""
        self.busy += self["nplc"] / MAINS_HERTZ * (100 if self["filter"] else 1)
        self.busy += 0 if self["delay_auto"] else 30
        if not self["autorange"]:
            _, amperes, limited = self.world.load(self.terminal) if self.terminal else (0, 0.0, False)
            step = self["current_range"] / 1.05e6
            return round(amperes / step) * step, limited
        self["current_range"] = self._compliance_range
        self.drive()
        amperes, limited = self.current()
        self["current_range"] = fitting(self.limits.amperes, amperes)
        self.drive()
        return amperes, limited

    def _send(self, values: list[float]) -> None:
        self.reply(",".join(f"{value:+.6E}" for value in values) if self["format"] == "ASC" else "#0@@@@")


class Simulated2400(_SourceMeter):
    model = "keithley-2400"
    leftovers: ClassVar = _SourceMeter.leftovers | {
        "mode": ("FIX", "SWE"),
        "auto_clear": (0, 1),
        "arm_source": ("IMM", "BUS"),
        "arm_count": (1, 3),
        "trigger_source": ("IMM", "TLIN"),
        "trigger_delay": (0, 60),
        "concurrent": (0, 1),
        "functions": ('"CURR"', '"RES"'),
        "elements": ("CURR", "VOLT,CURR,RES,TIME,STAT"),
    }

    def __init__(self, world: World, terminals: Mapping[str | None, str], number: str = "2400") -> None:
        super().__init__(world, terminals, MODELS[number])
        self.number, self["protection"] = number, self.limits.volts[-1]

    def leave_at_random(self, rng: Random) -> None:
        super().leave_at_random(rng)
        self["protection"] = rng.choice(self.limits.protections)

    def ceiling(self) -> float:
        return float(self["protection"])

    def carry_out(self, command: str) -> None:
        if command == "*IDN?":
            self.reply(f"KEITHLEY INSTRUMENTS INC.,MODEL {self.number},SIMULATED,C32")
        elif command == ":SENS:FUNC:OFF:ALL":
            self["functions"] = '""'
        elif command.startswith(":SENS:FUNC "):
            kept = self["functions"] if self["concurrent"] else ""
            self["functions"] = ",".join(sorted({*kept.split(","), *command[11:].split(",")} - {""}))
        elif command.startswith(":SOUR:FUNC ") and "RES" in self["functions"]:
            self.error_response("auto_ohms")
        else:
            super().carry_out(command)
        if command.startswith(":SOUR:VOLT:PROT "):
            steps, asked = self.limits.protections, abs(self["protection"])
            lower = max((volts for volts in steps if volts <= asked), default=steps[0])
            self["protection"] = self.limits.volts[-1] if asked > steps[-1] else lower

    def _read(self, command: str) -> None:
        if not (self["output"] or self["auto_clear"]):
            self.error_response("output_off")  # and no reply
            return
        if (self["arm_source"], self["trigger_source"]) != ("IMM", "IMM"):
            return  # it waits for a trigger that never comes
        self.busy += self["trigger_delay"]
        current, limited = self._measure()
        # A voltage that is not measured is given as the set point, even in compliance.
        volts = self.voltage() if "VOLT" in self["functions"] else self["level"]
        status = 1 << 14 | 1 << 12 | limited << (16 if self.clamp() < self["compliance"] else 3)
        fields = (volts, current, NOT_MEASURED, self.world.seconds, status)
        chosen = [value for name, value in zip(_ELEMENTS, fields, strict=True) if name in self["elements"]]
        self._send(chosen * self["count"] * self["arm_count"])
        if self["mode"] != "FIX":
            self["level"] = 0  # where a sweep that was never set up ends
        if self["auto_clear"]:
            self["output"] = 0
        self.drive()


class Simulated2450(_SourceMeter):
    model = "keithley-2450"
    leftovers: ClassVar = _SourceMeter.leftovers | {
        "protection": ("NONE", "PROT2"),
        "readback": (0, 1),
        "functions": ('"CURR"', '"VOLT"'),
        "relative": (0, 1),
        "math": (0, 1),
        "unit": ("AMP", "WATT"),
    }

    def __init__(self, world: World, terminals: Mapping[str | None, str]) -> None:
        super().__init__(world, terminals, _2450)

    def ceiling(self) -> float:
        return 210.0 if self["protection"] == "NONE" else float(self["protection"].removeprefix("PROT"))

    def carry_out(self, command: str) -> None:
        if command == ":SOUR:VOLT:ILIM:TRIP?":
            self.reply(f"{bool(self.terminal and self.world.load(self.terminal)[2]):d}")
        else:
            super().carry_out(command)

    def _read(self, command: str) -> None:
        value, volts = self._measure()[0], self.voltage()
        value = (value - 1e-3 * self["relative"]) * (10 if self["math"] else 1)
        value = volts if "VOLT" in self["functions"] else value * volts if self["unit"] == "WATT" else value
        fields = {"SOUR": volts if self["readback"] else self["level"], "READ": value}
        names = command.split(",")[1:] or ["READ"]
        if fields.keys() >= set(names):
            self.busy *= self["count"]  # it makes them all, and sends the last
            self._send([fields[name] for name in names])
        else:
            self.error_response("command_error")
