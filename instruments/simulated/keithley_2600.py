"""The simulated 2602B. It knows the assignments and `print` of TSP, and minds their case."""

import re
from typing import ClassVar

from .supply import MAINS_HERTZ, SimulatedSupply

_RANGES = (0.1, 1.0, 6.0, 40.0)


class Simulated2600(SimulatedSupply):
    model = "keithley-2600"
    channels = ("a", "b")
    leftovers: ClassVar = {
        "function": (0, 1),
        "range": (0.1, 6, 40),
        "level": (0, -0.1, 5),
        "compliance": (1e-8, 1),
        "power_limit": (0, 1e-4),
        "sink": (0, 1),
        "lowest_current_range": (1e-7, 0.1),
        "nplc": (0.001, 25),
        "count": (1, 1000),
        "delay": (0, 30),
        "filter": (0, 1),
        "relative_current": (0, 1),
        "relative_voltage": (0, 1),
        "four_wire": (0, 1),
    }

    def ceiling(self) -> float:
        return _RANGES[-1]

    def clamp(self) -> float:
        """In the sink mode it sources only a small share of its limit."""
        by_power = self["power_limit"] / abs(self["level"]) if self["level"] else 0
        return float(min(self["compliance"] * (0.02 if self["sink"] else 1), by_power or self["compliance"]))

    def write(self, data: bytes) -> None:
        for line in data.decode("ascii", "replace").splitlines():
            if line.strip():
                self.execute(line.strip())

    def execute(self, command: str) -> None:
        if named := re.search(r"\bsmu([ab])\.", command):
            self.select(named[1])
        super().execute(command.replace(f"smu{self.selected}.", "smuX."))

    def carry_out(self, command: str) -> None:
        if command == "errorqueue.clear()":
            self.clear_errors()
        elif guarded := re.fullmatch(r"if (\S+) then (.*) end", command):
            if self._values(guarded[1]) != [None]:
                self.carry_out(guarded[2])
        elif printed := re.fullmatch(r"print\((.*smuX.*)\)", command):
            values = [value for one in printed[1].split(",") for value in self._values(one.strip())]
            self.reply("\t".join("nil" if value is None else f"{value:.6e}" for value in values))
        elif "smuX" in command and "=" not in command:
            self.error_response("command_error")  # a bare expression is no Lua statement
        else:
            super().carry_out(re.sub(r"\s*=\s*", " = ", command))
        self["range"] = next(volts for volts in _RANGES if self["range"] <= volts)

    def _values(self, expression: str) -> list[float | None]:
        if measured := re.fullmatch(r"smuX\.measure\.(i|v|iv)\(\)", expression):
            readings = self["count"] * (100 if self["filter"] else 1)
            self.busy += max(self["delay"], 0) + readings * self["nplc"] / MAINS_HERTZ
            found = {
                "i": self.current()[0] - 1e-3 * self["relative_current"],
                "v": self.voltage() - 0.1 * self["relative_voltage"],
            }
            return [found[quantity] for quantity in measured[1]]
        if expression == "status.measurement.instrument.smuX.condition":
            return [self.current()[1] << 1]
        getter = self._getters.get(expression.encode())
        return [self[getter[0]] if getter else None]
