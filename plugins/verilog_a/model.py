"""The base class of compact models that are written in Verilog-A."""

import inspect
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from labauto import Card, Device, InputError
from labauto.compact import BiasPoints, CompactModel, OperatingPoints
from labauto.simulators.osdi import Evaluator, Solution, Transistor, compile_file
from labauto.simulators.process import TIME_LIMIT
from labauto.simulators.spice_text import wrapped

_GATE_DRAIN_BULK = [1, 0, 3]
_NODES = ("di", "gi", "si", "bi")
_SIZES = ("w", "l", "nf", "ad", "as", "pd", "ps")


class VerilogAModel(CompactModel):
    """A subclass gives `name`, `source`, `module` and `parameters`.

    The module's terminals are drain, gate, source and, if it has one, bulk.
    """

    source: ClassVar[str | Path]
    """The Verilog-A file, or an `.osdi` file that was compiled from it, from the folder of the subclass."""
    module: ClassVar[str]
    geometry: ClassVar[Mapping[str, str]] = {"w": "w", "l": "l"}
    """For each of w (total), l, nf, ad, as, pd and ps that the module takes, its instance parameter."""
    polarity: ClassVar[str] = ""
    """The parameter that is 1 for an n device and -1 for a p device. Without one, the model is n only."""

    def __init__(self) -> None:
        self._evaluator: Evaluator | None = None
        self._lock = threading.Lock()

    def library(self) -> Path:
        """The compiled file."""
        source = Path(inspect.getfile(type(self))).parent / self.source
        if not source.is_file():
            raise InputError(
                f"{source}: no such file, which the compact model {self.name} names as its source"
            )
        return source if source.suffix == ".osdi" else compile_file(source)

    def check(self) -> None:
        if unknown := [size for size in self.geometry if size not in _SIZES]:
            raise InputError(f"{self.name}: geometry has '{unknown[0]}'; choose from: {', '.join(_SIZES)}")
        sizes = dict.fromkeys(self.geometry.values(), 1.0)
        self._loaded().solve([], [Transistor(sizes, 300, np.zeros((0, 4)))], TIME_LIMIT)

    def terminals(self) -> int:
        return self._loaded().describe()[0]

    def unknown(self, names: Sequence[str], /) -> list[str]:
        known = self._loaded().describe()[1]
        return [name for name in names if name.lower() not in known]

    def close(self) -> None:
        if self._evaluator:
            self._evaluator.close()

    def evaluate(
        self, cards: Sequence[Card], points: Sequence[BiasPoints], time_limit: float, /
    ) -> list[list[OperatingPoints]]:
        transistors = [self._transistor(p) for p in points]
        solutions = self._loaded().solve([self._values(card) for card in cards], transistors, time_limit)
        by_device = [_by_card(s, p.device.multiplier or 1) for s, p in zip(solutions, points, strict=True)]
        return [[found[k] for found in by_device] for k in range(len(cards))]

    def netlist(self, card: Card, /) -> list[str]:
        values = " ".join(f"{name}={value:.10g}" for name, value in self._values(card).items())
        sizes = " ".join(f"{own}={{{size}}}" for size, own in self.geometry.items())
        return [
            f"* This needs the Verilog-A module {self.module}, compiled by OpenVAF, and an ngspice with OSDI.",
            f"* Load it in a .control block with: pre_osdi {Path(self.source).stem}.osdi",
            f".model core {self.module}",
            *wrapped(f"+ {values}"),
            f"n1 {' '.join(_NODES[: self.terminals()])} core {sizes}",
        ]

    def _loaded(self) -> Evaluator:
        with self._lock:
            self._evaluator = self._evaluator or Evaluator(self.library(), self.module)
            return self._evaluator

    def _values(self, card: Card) -> dict[str, float]:
        own = dict.fromkeys(self.nominal_temperature, card.nominal_temperature - 273.15)
        if self.polarity:
            own[self.polarity] = 1 if card.polarity == "n" else -1
        elif card.polarity == "p":
            raise InputError(
                f"{self.name} is a model of n devices; for a p device, its class needs `polarity`"
            )
        return {name.lower(): value for name, value in (*card.parameters.items(), *own.items())}

    def _transistor(self, points: BiasPoints) -> Transistor:
        sizes, volts = _sizes(points.device), np.zeros((len(points.volts), 4))
        volts[:, _GATE_DRAIN_BULK] = points.volts
        assert points.device.temperature
        own = {name: sizes[size] for size, name in self.geometry.items()}
        return Transistor(own, points.device.temperature, volts, points.small_signal)


def _sizes(device: Device) -> dict[str, float]:
    assert device.gate_length and device.finger_width
    fingers = device.fingers or 1
    junctions = device.drain_area, device.source_area, device.drain_perimeter, device.source_perimeter
    sizes = device.finger_width * fingers, device.gate_length, fingers, *(size or 0.0 for size in junctions)
    return dict(zip(_SIZES, sizes, strict=True))


def _by_card(solution: Solution, multiplier: int) -> list[OperatingPoints]:
    kept = _GATE_DRAIN_BULK
    matrices = [multiplier * m[..., kept, :][..., kept] for m in solution[1:] if m is not None]
    currents = multiplier * solution.current[..., kept]
    return [OperatingPoints(*found) for found in zip(currents, *matrices, strict=True)]
