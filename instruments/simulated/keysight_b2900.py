"""The simulated B2902A."""

import re
from typing import ClassVar

from .supply import MAINS_HERTZ, NOT_MEASURED, SimulatedSupply

_RANGES = (0.2, 2.0, 20.0, 200.0)
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
_CHANNEL = re.compile(r"(?:(?<=^:SOUR)|(?<=^:SENS)|(?<=^:OUTP))([12])| \(@([12])\)$")


class SimulatedB2900(SimulatedSupply):
    model = "keysight-b2900"
    channels = ("1", "2")
    leftovers: ClassVar = {
        "function": ("VOLT", "CURR"),
        "range": (0.2, 20, 200),
        "level": (0, -0.2, 5),
        "compliance": (1e-8, 0.1, 3),
        "lowest_current_range": (1e-6, 0.1),
        "auto_on": (0, 1),
        "auto_off": (0, 1),
        "protection": (0, 1),
        "nplc": (0.001, 100),
        "functions": ('"CURR"', '"VOLT"'),
        "elements": ("CURR", "VOLT,CURR,RES,TIME,STAT,SOUR"),
        "four_wire": (0, 1),
    }

    def ceiling(self) -> float:
        return 1.05 * _RANGES[-1]

    def execute(self, command: str) -> None:
        named = _CHANNEL.search(command)
        self.select(named[1] or named[2] if named else "1")
        super().execute(_CHANNEL.sub("", command).replace(" ON", " 1").replace(" OFF", " 0"))

    def possible(self) -> bool:
        most = 0.105 if self["range"] > 21 else 3.03
        return bool(abs(self["level"]) <= 1.05 * self["range"] and self["compliance"] <= most)

    def carry_out(self, command: str) -> None:
        if command == "*CLS":
            self.clear_errors()
        elif command == ":MEAS?":
            self._measure()
        elif command == ":SENS:FUNC:OFF:ALL":
            self["functions"] = '""'
        else:
            super().carry_out(command)
        if command.startswith(":FORM:ELEM:SENS "):
            self.set_all("elements", self["elements"])
        self["range"] = next(volts for volts in _RANGES if self["range"] <= volts * 1.05)

    def _measure(self) -> None:
        if self["auto_on"] and not self["output"]:
            self.execute(f":OUTP{self.selected} 1")
        current, limited = self.current()
        on = self["functions"] if self["output"] else ""
        volts, current = (
            self.voltage() if "VOLT" in on else NOT_MEASURED,
            current if "CURR" in on else NOT_MEASURED,
        )
        fields = (volts, current, NOT_MEASURED, self.world.seconds, limited << 1, self["level"])
        chosen = [value for name, value in zip(_ELEMENTS, fields, strict=True) if name in self["elements"]]
        self.reply(",".join(f"{value:+.6E}" for value in chosen))
        self.busy += self["nplc"] / MAINS_HERTZ
        if self["auto_off"] or (limited and self["protection"]):
            self["output"] = 0
            self.drive()
