"""The simulated B2902A."""

import re

from .supply import MAINS_HERTZ, SimulatedSupply

_RANGES = (0.2, 2.0, 20.0, 200.0)
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
_CHANNEL = re.compile(r"(?:(?<=^:SOUR)|(?<=^:SENS)|(?<=^:OUTP))([12])| \(@([12])\)$")


class SimulatedB2900(SimulatedSupply):
    model = "keysight-b2900"
    channels = ("1", "2")

    def execute(self, command: str) -> None:
        named = _CHANNEL.search(command)
        self.select(named[1] or named[2] if named else "1")
        super().execute(_CHANNEL.sub("", command).replace(" ON", " 1").replace(" OFF", " 0"))

    def possible(self) -> bool:
        return bool(abs(self["level"]) <= 1.05 * self["range"])

    def carry_out(self, command: str) -> None:
        if command == "*CLS":
            self.clear_errors()
        elif command == ":MEAS?":
            self._measure()
        else:
            super().carry_out(command)
        if command.startswith(":FORM:ELEM:SENS "):
            self.set_all("elements", self["elements"])
        self["range"] = next(volts for volts in _RANGES if self["range"] <= volts * 1.05)

    def _measure(self) -> None:
        if self["auto_on"] and not self["output"]:
            self.execute(f":OUTP{self.selected} 1")
        current, limited = self.current() if self["output"] else (9.91e37, False)
        fields = (9.91e37, current, 9.91e37, self.world.seconds, limited << 1, self["level"])
        chosen = [value for name, value in zip(_ELEMENTS, fields, strict=True) if name in self["elements"]]
        self.reply(",".join(f"{value:+.6E}" for value in chosen))
        self.busy += self["nplc"] / MAINS_HERTZ
        if limited and self["protection"]:
            self["output"] = 0
