"""The order of a fit: each stage takes the points that show its parameters best, and the last takes all."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from labauto import DcSweep
from labauto.compact import Process, Stage

from ..structures import Family, Structure
from ..targets import Step, Target
from . import targets
from .targets import ON_CURRENT, Currents

Mask = NDArray[np.bool_]

_LEAST_POINTS = 30  # of one structure


_GATE: tuple[Stage, ...] = ("oxide", "charge")
_DC: tuple[Stage, ...] = ("threshold", "linear", "saturation")


class Schedule:
    def __init__(self, family: Family, process: Process, structures: Sequence[Structure]) -> None:
        self._family, self._process, self._rng = family, process, np.random.default_rng(0)
        self.structures = list(structures)
        """Those to fit. The steps that are still to come follow a change."""
        self._floors = {s: targets.floors(s) for s in structures}
        self._curves = {
            s: targets.usable_curves(s, self._floors[s]["id"])
            for s in structures
            if s.is_transistor and s.table("id")
        }

    def first_steps(self) -> Iterator[Step]:
        nominal = [s for s in self.structures if s.device.temperature == self._family.nominal_temperature]
        others = [s for s in self.structures if s not in nominal]
        junctions = [s for s in self.structures if s.device.labels.get("kind") == "junction"]
        diodes = [t for s in junctions for t in targets.junction_currents(s, 10, self._rng)]
        yield Step("junctions", ("junction",), [*diodes, *self._capacitances(junctions, 5)], 3, 0.05)
        lowest = min((abs(curve.vds).min() for own in self._curves.values() for curve in own), default=0)
        linear = max(0.12 * self._process.supply, lowest * 1.01)
        currents = self._currents(nominal, 1000, lambda s, c: self._conducts(s, c) & (abs(c.vds) <= linear))
        yield Step("linear region", ("threshold", "linear"), currents, 4, 0.05)
        currents = self._currents(nominal, 1600, self._conducts)
        yield Step("saturation", _DC, currents, 4, 0.02)
        if capacitances := self._gate_capacitances(70):
            yield Step("charges", ("charge",), capacitances, 2, 0.05)
            yield Step("gate oxide", (*_GATE, *_DC), [*currents, *capacitances], 3, 0.02)
        yield Step("leakage", ("leakage",), self._currents(nominal, 1200, leakage=True), 4, 0.005)
        yield Step("temperature", ("temperature",), self._currents(others, 1200, self._conducts), 2)

    def last_step(self, iterations: int) -> Step:
        own = [*self._currents(self.structures, 3200, leakage=True), *self._gate_capacitances(90)]
        return Step("all together", (*_GATE, *_DC, "leakage", "temperature"), own, iterations, 0.004)

    def polish(self) -> Step:
        """The charges change no current, so they can have every point's attention at little cost."""
        return Step("charges", ("charge",), self._gate_capacitances(280), 2, 0.02)

    def _conducts(self, structure: Structure, curve: DcSweep) -> Mask:
        """Where the channel carries the current, and no leakage."""
        driven = self._family.sign * curve.vgs > self._process.threshold - 0.35
        return driven & (abs(curve.values["id"]) > 1e-3 * ON_CURRENT * structure.squares)

    def _currents(
        self,
        structures: Sequence[Structure],
        count: int,
        keep: Callable[[Structure, DcSweep], Mask] | None = None,
        leakage: bool = False,
    ) -> list[Target]:
        """About `count` points in all. A structure that was measured at several temperatures gets no more say."""
        own = [s for s in structures if self._curves.get(s)]
        names = [s.name for s in own]
        shares = np.array([names.count(name) ** -0.5 for name in names])
        found: list[Target] = []
        for s, share in zip(own, shares, strict=True):
            masks = [
                (curve, keep(s, curve) if keep else np.ones(len(curve), bool)) for curve in self._curves[s]
            ]
            kept = [curve.where(mask) for curve, mask in masks if mask.any()]
            wanted = min(max(round(count * share / shares.sum()), _LEAST_POINTS), count // 5)
            if curves := targets.thinned(kept, wanted, self._rng):
                floors = {k: v for k, v in self._floors[s].items() if k != "ig" or self._process.gate_current}
                found.append(Currents(s, curves, floors, leakage))
        return found

    def _gate_capacitances(self, count: int) -> list[Target]:
        gates = [s for s in self.structures if s.device.labels.get("kind") != "junction"]
        curves = sum(name.startswith("c_") for s in gates for sweep in s.sweeps for name in sweep.values)
        return self._capacitances(gates, int(np.clip(count / max(curves, 1), 5, 40)))

    def _capacitances(self, structures: Sequence[Structure], count: int) -> list[Target]:
        return [target for s in structures for target in targets.capacitances(s, count, self._rng)]
