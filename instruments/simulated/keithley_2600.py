"""The simulated 2602B. It knows the assignments and `print` of TSP, and minds their case."""

import re

from .supply import MAINS_HERTZ, SimulatedSupply

_RANGES = (0.1, 1.0, 6.0, 40.0)


class Simulated2600(SimulatedSupply):
    model = "keithley-2600"
    channels = ("a", "b")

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
        elif printed := re.fullmatch(r"print\((.*smuX.*)\)", command):
            values = [self._value(expression.strip()) for expression in printed[1].split(",")]
            self.reply("\t".join("nil" if value is None else f"{value:.6e}" for value in values))
        elif "smuX" in command and "=" not in command:
            self.error_response("command_error")  # a bare expression is no Lua statement
        else:
            super().carry_out(re.sub(r"\s*=\s*", " = ", command))
        self["range"] = next(volts for volts in _RANGES if self["range"] <= volts)

    def _value(self, expression: str) -> float | None:
        if expression == "smuX.measure.i()":
            self.busy += self["nplc"] / MAINS_HERTZ
            return self.current()[0]
        if expression == "status.measurement.instrument.smuX.condition":
            return self.current()[1] << 1
        getter = self._getters.get(expression.encode())
        return self[getter[0]] if getter else None
