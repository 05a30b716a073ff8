"""The simulated PNA, ENA and ZNB. They know only the short form of each command, and only channel 1.

They start in ASCII and big-endian. A trace stays the old one until *OPC? has been asked after a sweep, and an
average holds earlier sweeps until it is cleared.
"""

import re
from collections import deque
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from labauto.twoport import Complex, Real

from .analyser import PARAMETERS, SimulatedAnalyser
from .world import World

_SPACINGS = {"LIN": "linear", "LOG": "log", "SEGM": "segments"}
_FLOATS = {"REAL,64": "f8", "REAL": "f8", "REAL,32": "f4", "REAL32": "f4"}
_SEGMENT_FIELDS = ("FREQ:STAR", "FREQ:STOP", "SWE:POIN")

Commands = dict[str, Callable[..., object]]
"""By a pattern, whose groups are the arguments."""


class _Scpi(SimulatedAnalyser):
    point_overhead = 2e-5
    first_traces: ClassVar[dict[str, str]]

    def __init__(self, world: World, sweep_time: float | None = None, transfer_time: float = 0.0) -> None:
        super().__init__(world, sweep_time, transfer_time)
        self.traces = dict(self.first_traces)
        """The parameter of each, by name."""
        self.selected = next(reversed(self.traces))
        self._sweeps: dict[str, deque[Complex]] = {}
        self._shown: dict[str, Complex] = {}
        self._handlers = [(re.compile(pattern), act) for pattern, act in self.commands().items()]

    def commands(self) -> Commands:
        return {
            r"\*OPC\?": self._complete,
            r"OUTP ([01])": lambda on: self.set_rf(on == "1"),
            r"OUTP\?": lambda: self.reply(f"{self.world.rf:d}"),
            r"SENS1:SWE:TIME\?": lambda: self.reply(f"{self.sweep_time:+.11E}"),
            r"SENS1:SWE:TYPE (LIN|LOG|SEGM)": lambda kind: self.choose_spacing(_SPACINGS[kind]),
            r"SENS1:SWE:TYPE\?": lambda: self.reply({v: k for k, v in _SPACINGS.items()}[self.spacing]),
            r"SENS1:AVER:CLE": self._sweeps.clear,
        }

    def dispatch(self, command: str) -> None:
        for pattern, act in self._handlers:
            if found := pattern.fullmatch(command):
                act(*found.groups())
                return
        super().dispatch(command)

    def sweep(self, count: int) -> None:
        kept = self["averages"] if self["averaging"] else 1
        for parameter in dict.fromkeys(self.traces.values()):
            earlier = [one for one in self._sweeps.get(parameter, ()) if len(one) == len(self.frequency)]
            self._sweeps[parameter] = deque([*earlier, *(self.trace(parameter) for _ in range(count))], kept)
        self.busy += 2 * count * self.sweep_time

    def _complete(self) -> None:
        self._shown |= {parameter: np.mean(sweeps, axis=0) for parameter, sweeps in self._sweeps.items()}
        self.reply("+1")

    def select(self, name: str) -> None:
        if name in self.traces:
            self.selected = name
        else:
            self.refuse()

    def send_trace(self) -> None:
        if self.selected not in self.traces:
            self.refuse()
            return
        self.busy += self.transfer_time
        self.send(
            self._shown.get(self.traces[self.selected], np.zeros(len(self.frequency), complex)).view(float)
        )

    def send(self, values: Real) -> None:
        if kind := _FLOATS.get(self["format"]):
            data = values.astype(("<" if self["byte_order"] == "SWAP" else ">") + kind).tobytes()
            self.replies.append(f"#{len(str(len(data)))}{len(data)}".encode() + data + b"\n")
        else:
            self.reply(",".join(f"{value:+.11E}" for value in values))


class _Named(_Scpi):
    quote: ClassVar[str]

    def commands(self) -> Commands:
        return {
            **super().commands(),
            r"CALC1:PAR:SEL '(\w+)'": self.select,
            r"CALC1:PAR:SEL\?": lambda: self.reply_text(self.selected),
            r"CALC1:PAR:DEL '(\w+)'": self._delete,
            r"SENS1:SEGM:DEL:ALL": self._delete_segments,
            r"SENS1:SEGM(\d+):ADD": lambda n: self.add_segment() if self._has(int(n) - 1) else self.refuse(),
            r"SENS1:SEGM(\d+):STAT ON": lambda n: None if self._has(int(n)) else self.refuse(),
            rf"SENS1:SEGM(\d+):({'|'.join(_SEGMENT_FIELDS)}) (\S+)": lambda n, field, value: (
                self.edit_segment(int(n), _SEGMENT_FIELDS.index(field), value)
            ),
        }

    def _has(self, segments: int) -> bool:
        return len(self.segments) >= segments

    def reply_text(self, text: str) -> None:
        self.reply(f"{self.quote}{text}{self.quote}")

    def list_traces(self) -> None:
        self.reply_text(",".join(f"{name},{parameter}" for name, parameter in self.traces.items()))

    def define(self, name: str, parameter: str) -> None:
        if name in self.traces:
            self.refuse()
        else:
            self.traces[name] = parameter

    def _delete(self, name: str) -> None:
        if not self.traces.pop(name, None):
            self.refuse()
        elif name == self.selected:
            self.selected = ""

    def _delete_segments(self) -> None:
        self.segments.clear()
        self.spacing = "linear"


class SimulatedPna(_Named):
    model, quote = "keysight-pna", '"'
    first_traces: ClassVar = {"CH1_S11_1": "S11"}

    def commands(self) -> Commands:
        return {
            **super().commands(),
            r"CALC1:PAR:EXT '(\w+)',(S[12][12])": self.define,
            r"CALC1:PAR:CAT:EXT\?": self.list_traces,
            r"CALC1:DATA\? SDATA": self.send_trace,
            r"SENS1:X\?": lambda: self.send(self.frequency),
            r"SENS1:SWE:MODE (SING|GRO)": self._trigger,
        }

    def _trigger(self, mode: str) -> None:
        if self["trigger"] == "IMM":
            self.sweep(self["groups"] if mode == "GRO" else 1)
        self["mode"] = "HOLD"


class SimulatedZnb(_Named):
    model, quote = "rs-znb", "'"
    first_traces: ClassVar = {"TRC1": "S21"}

    def commands(self) -> Commands:
        return {
            **super().commands(),
            r"CALC1:PAR:SDEF '(\w+)','(S[12][12])'": self.define,
            r"CALC1:PAR:CAT\?": self.list_traces,
            r"CALC1:DATA\? SDAT": self.send_trace,
            r"CALC1:DATA:STIM\?": lambda: self.send(self.frequency),
            r"SENS1:CORR:SST\?": lambda: self.reply_text("CAL" if self["correction"] else "CAL OFF"),
            r"INIT1:IMM": self._trigger,
        }

    def _trigger(self) -> None:
        if self["continuous"]:
            self.refuse()
        elif self["trigger"] == "IMM":
            self.sweep(self["groups"])


class SimulatedEna(_Scpi):
    model, most_points = "keysight-ena", 20_001
    first_traces: ClassVar = {"1": "S21", "2": "S11"}

    def commands(self) -> Commands:
        return {
            **super().commands(),
            r"CALC1:PAR:COUN ([1-9]|1[0-6])": self._set_count,
            r"CALC1:PAR:COUN\?": lambda: self.reply(f"{len(self.traces):+d}"),
            rf"CALC1:PAR(\d+):DEF ({'|'.join(PARAMETERS)})": self._define,
            r"CALC1:PAR(\d+):DEF\?": lambda n: (
                self.reply(self.traces[n]) if n in self.traces else self.refuse()
            ),
            r"CALC1:PAR(\d+):SEL": self.select,
            r"SERV:CHAN1:TRAC:ACT\?": lambda: self.reply(f"+{self.selected}"),
            r"CALC1:DATA:SDAT\?": self.send_trace,
            r"SENS1:FREQ:DATA\?": lambda: self.send(self.frequency),
            r"SENS1:SEGM:DATA 5,0,0,0,0,0,(\d+),(\S+)": self._set_segments,
            r"TRIG:SING": self._trigger,
        }

    def _set_count(self, count: str) -> None:
        self.traces = {str(n): self.traces.get(str(n), "S11") for n in range(1, int(count) + 1)}
        if self.selected not in self.traces:
            self.selected = "1"

    def _define(self, number: str, parameter: str) -> None:
        if number in self.traces:
            self.traces[number] = parameter
        else:
            self.refuse()

    def _set_segments(self, count: str, table: str) -> None:
        fields = table.split(",")
        if self["format"] != "ASC" or len(fields) != 3 * int(count):
            self.refuse()
            return
        self.segments.clear()
        for i, text in enumerate(fields):
            if i % 3 == 0:
                self.add_segment()
            self.edit_segment(i // 3 + 1, i % 3, text)

    def _trigger(self) -> None:
        if self["trigger"] == "BUS" and self["continuous"]:
            self.sweep(1)
        else:
            self.refuse()
