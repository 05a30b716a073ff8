"""The simulated 2400, wired to one terminal of the device."""

from .visa import SimulatedInstrument
from .world import World

_RANGES = (0.21, 2.1, 21.0, 210.0)
_MAINS_HERTZ = 50
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")


class Simulated2400(SimulatedInstrument):
    model = "keithley-2400"

    def __init__(self, world: World, terminal: str) -> None:
        super().__init__(world)
        self.terminal = terminal

    def execute(self, command: str) -> None:
        command = command.replace(" ON", " 1").replace(" OFF", " 0")
        level = self["level"]
        if command == ":READ?":
            self._read()
        elif command == "*CLS":
            for queue in self._error_queues.values():
                queue.clear()
        else:
            super().execute(command)
        if command.startswith(":SOUR:VOLT:RANG "):
            self["range"] = next(volts for volts in _RANGES if self["range"] <= volts)
        if abs(self["level"]) > self["range"]:
            self["level"] = level
            self.error_response("out_of_range")

        output = self.world.outputs[self.terminal]
        output.compliance = self["compliance"]
        if output.volts != (volts := self["level"] if self["output"] else None):
            output.volts = volts
            self.world.note(self.terminal)

    def _read(self) -> None:
        if not self["output"]:
            self.error_response("output_off")  # and no reply
            return
        current, limited = self.world.current(self.terminal)
        # The voltage is not measured, so the field is the set point even in compliance.
        fields = (self["level"], current, 9.91e37, self.world.seconds, 1 << 14 | 1 << 12 | limited << 3)
        chosen = [value for name, value in zip(_ELEMENTS, fields, strict=True) if name in self["elements"]]
        self.reply(",".join(f"{value:+.6E}" for value in chosen))
        self.busy += self["nplc"] / _MAINS_HERTZ
