"""The I-V and C-V data that a MOSFET's card is fitted to, each kind with its own measure of misfit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from labauto import DcSweep
from labauto.compact import BiasPoints, OperatingPoints
from labauto.twoport import Real

from ..rf_network import core_volts, with_wiring
from ..structures import Structure
from ..targets import Target, metered, noise, spread

ON_CURRENT = 1e-6  # for each square
_COLUMNS = {"ig": 0, "id": 1, "ib": 2}
_ABOVE_NOISE = 5
_NEGLIGIBLE = 3e-11  # A. Below this, a probe station's own leakage counts as much as the device's
_SUBTHRESHOLD_WEIGHT = 0.3  # there, 10 mV of threshold are 30 % of the current
_SLOPE_WEIGHT = 0.25
_LEAKAGE_WEIGHT = 0.05  # of gate and bulk currents, which are right if within a factor
_CV_WEIGHT = 1.5


class Currents(Target):
    """Drain currents on a scale that is logarithmic above the noise, and their slopes along each curve.

    An error of a given size thus counts as on a linear scale that is fitted to each point. The slope between two
    points stands for gm or gds.
    """

    def __init__(
        self, structure: Structure, curves: list[DcSweep], floors: Mapping[str, float], leakage: bool
    ):
        self.structure, self.floors = structure, floors
        self.table = DcSweep.joined(curves)
        drain, self._least = self.table.values["id"], max(30 * floors["id"], _NEGLIGIBLE)
        on = np.clip(np.log10(abs(drain) / (ON_CURRENT * structure.squares)) + 1, 0, 1)
        self._weights = _SUBTHRESHOLD_WEIGHT + (1 - _SUBTHRESHOLD_WEIGHT) * on
        owner = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
        self._pairs = np.flatnonzero((owner[:-1] == owner[1:]) & (on[:-1] + on[1:] > 0))
        # A difference is uncertain by the noise of both readings, which grows with the current.
        self._least_step = 0.01 * abs(drain[self._pairs]) + self._least
        self._others = {
            name: abs(self.table.values[name]) > max(_ABOVE_NOISE * floors[name], _NEGLIGIBLE)
            for name in ("ig", "ib")
            if leakage and name in self.table.values and name in floors
        }
        self._regions = structure.weights.at(structure.device, self.table.volts)
        along_gate = np.diff(self.table.vgs)[self._pairs] != 0
        slopes = np.where(along_gate, structure.weights.gm, structure.weights.gds)
        self._slope_weights = _SLOPE_WEIGHT * slopes * self._regions[self._pairs]
        self._measured = self._scaled({name: self.table.values[name] for name in ("id", *self._others)})

    def _scaled(self, currents: Mapping[str, Real]) -> Real:
        drain = currents["id"]
        parts = [
            self._regions * self._weights * np.arcsinh(drain / self._least),
            self._slope_weights * np.arcsinh(np.diff(drain)[self._pairs] / self._least_step),
        ]
        parts += [
            _LEAKAGE_WEIGHT * np.arcsinh(currents[name][seen] / max(self.floors[name], _NEGLIGIBLE))
            for name, seen in self._others.items()
        ]
        return np.concatenate(parts)

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        device = self.structure.device
        return BiasPoints(device, core_volts(network, device, self.table.volts, self.table.values["id"]))

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        return self._scaled({name: core.current[:, k] for name, k in _COLUMNS.items()}) - self._measured


@dataclass(eq=False)
class JunctionCurrents(Target):
    table: DcSweep
    floor: float

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return BiasPoints(self.structure.device, self.table.volts)

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        simulated, measured = core.current[:, _COLUMNS["ib"]], self.table.values["ib"]
        return _LEAKAGE_WEIGHT * (np.arcsinh(simulated / self.floor) - np.arcsinh(measured / self.floor))


@dataclass(eq=False)
class Capacitances(Target):
    table: DcSweep
    quantity: str
    share = 7.0  # few points are taken, since each costs as much as thirty currents

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return BiasPoints(self.structure.device, self.table.volts, small_signal=True)

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        measured, core = self.table.values[self.quantity], with_wiring(network, self.structure.device, core)
        scale = np.maximum(abs(measured), 0.1 * abs(measured).max())
        regions = self.structure.weights.at(self.structure.device, self.table.volts)
        return _CV_WEIGHT * regions * (metered(core, self.quantity) - measured) / scale


def floors(structure: Structure) -> dict[str, float]:
    return {name: noise(table, name) for name in _COLUMNS if (table := structure.table(name))}


def usable_curves(structure: Structure, floor: float) -> list[DcSweep]:
    """Each sweep as curves along the voltage that changes fastest, without Vds = 0 and the noise."""
    found = []
    for sweep in (sweep for sweep in structure.sweeps if "id" in sweep.values):
        drain = sweep.values["id"]
        if (
            keep := (drain * sweep.vds > 0) & (abs(drain) > max(_ABOVE_NOISE * floor, _NEGLIGIBLE / 3))
        ).any():
            transfer, output = sweep.where(keep).curves("vgs", 1), sweep.where(keep).curves("vds", 1)
            # A grid that is fine both ways gives both kinds of slope.
            both = max(len(transfer), len(output)) * 6 <= keep.sum() and len(np.unique(sweep.vbs)) == 1
            found += transfer + output if both else transfer if len(transfer) <= len(output) else output
    return found


def thinned(curves: list[DcSweep], count: int, rng: np.random.Generator) -> list[DcSweep]:
    """About `count` points, on curves that are spread over all of them."""
    total = sum(map(len, curves))
    if total <= count:
        return curves
    along = max(7.0, count / len(curves))  # fewer would give no slopes
    lengths = np.array([len(curve) for curve in curves])
    chances = np.minimum(lengths / total * count / along, 1)
    chosen = np.flatnonzero(np.diff(np.floor(rng.random() + np.cumsum([0, *chances]))))
    return [curves[k].where(spread(lengths[k], round(along), rng)) for k in chosen]


def capacitances(structure: Structure, count: int, rng: np.random.Generator) -> Iterator[Capacitances]:
    for sweep in structure.sweeps:
        for name in (name for name in sweep.values if name.startswith("c_")):
            yield Capacitances(structure, sweep.where(spread(len(sweep), count, rng)), name)


def junction_currents(
    structure: Structure, count: int, rng: np.random.Generator
) -> Iterator[JunctionCurrents]:
    """Up to 0.65 V forward. Beyond that the structure's series resistance sets the current."""
    if table := structure.table("ib"):
        floor = max(_ABOVE_NOISE * noise(table, "ib"), 1e-12)
        drop = np.maximum(abs(table.vbs), abs(table.vbs - table.vds))
        current = abs(table.values["ib"])
        if len(keep := np.flatnonzero((current > floor) & (drop <= 0.65))):
            yield JunctionCurrents(structure, table.where(keep[spread(len(keep), count, rng)]), floor)
