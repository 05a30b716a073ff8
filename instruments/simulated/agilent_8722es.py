"""The simulated 8722ES. Like the real one, it loses its correction when the frequencies change."""

import numpy as np
from numpy.typing import NDArray

from .visa import SimulatedInstrument
from .world import World

_PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_FORMATS = {"FORM2": ">c8", "FORM3": ">c16", "FORM5": "<c8"}
_CABLE_DELAY = 4.2e-9


class Simulated8722ES(SimulatedInstrument):
    model = "agilent-8722es"
    queue_length = 1  # the next query overwrites an unread reply

    def __init__(self, world: World, sweep_time: float | None = None, transfer_time: float = 0.0) -> None:
        super().__init__(world)
        self._sweep_time, self._transfer_time = sweep_time, transfer_time
        # Of each group one is chosen, and `NAME?` answers 1 for that one.
        self._chosen = {
            tuple(_PARAMETERS): "S11",
            ("FORM4", *_FORMATS): "FORM4",
            ("LINFREQ", "LOGFREQ"): "LINFREQ",
            ("CONT", "HOLD"): "CONT",
        }
        self._trace = np.zeros(0, complex)
        self._report_completion = False

    def _choice(self, member: str) -> str:
        return next(chosen for group, chosen in self._chosen.items() if member in group)

    @property
    def frequency(self) -> NDArray[np.float64]:
        spaced = np.geomspace if self._choice("LINFREQ") == "LOGFREQ" else np.linspace
        return np.asarray(spaced(self["start"], self["stop"], self["points"]), float)

    @property
    def sweep_time(self) -> float:
        natural = self["points"] * (1 / self["if_bandwidth"] + 1e-3)
        return float(natural if self._sweep_time is None else self._sweep_time)

    def execute(self, command: str) -> None:
        before = self._stimulus()
        report, self._report_completion = self._report_completion, command == "OPC?"
        self._dispatch(command)
        if report:
            self.reply("1")
        if self._stimulus() != before:
            self["correction"] = 0

    def _stimulus(self) -> tuple[object, ...]:
        return self["start"], self["stop"], self["points"], self._choice("LINFREQ")

    def _dispatch(self, command: str) -> None:
        name = command.removesuffix("?")
        if group := next((group for group in self._chosen if name in group), None):
            if name == command:
                self._chosen[group] = name
            else:
                self.reply(str(int(self._chosen[group] == name)))
        elif command in ("SOUPON", "SOUPOFF"):
            self.world.rf = command == "SOUPON"
            self.world.note("rf")
        elif command == "SOUP?":
            self.reply(str(int(self.world.rf)))
        elif command in ("AVEROON", "AVEROOFF"):
            self["averaging"] = int(command == "AVEROON")
        elif command == "CORROFF":
            self["correction"] = 0
        elif command == "SWET?":
            self.reply(f"{self.sweep_time:24.15E}")
        elif command == "SING":
            self._sweep(1)
        elif command.startswith("NUMG") and command[4:].strip().isdigit():
            self._sweep(max(int(command[4:]), 1))
        elif command == "OUTPDATA":
            self._send_trace()
        elif command == "OUTPLIML":
            self.reply("\n".join(f"{f:24.15E},-1,0,0" for f in self.frequency))
        elif command != "OPC?":
            super().execute(command)

    def _sweep(self, groups: int) -> None:
        frequency, parameter = self.frequency, _PARAMETERS[self._choice("S11")]
        traces = [self.world.trace(frequency, *parameter) for _ in range(groups if self["averaging"] else 1)]
        self._trace = np.mean(traces, axis=0)
        if not self["correction"]:
            self._trace *= np.exp(-np.sqrt(frequency / 1e11) - 2j * np.pi * frequency * _CABLE_DELAY)
        self.busy += groups * self.sweep_time
        self._dispatch("HOLD")

    def _send_trace(self) -> None:
        self.busy += self._transfer_time
        if (form := self._choice("FORM4")) == "FORM4":
            self.reply("\n".join(f"{z.real:24.15E},{z.imag:24.15E}" for z in self._trace))
        else:
            block = self._trace.astype(_FORMATS[form]).tobytes()
            self.replies.append(
                b"#A" + len(block).to_bytes(2, "little" if form == "FORM5" else "big") + block
            )
