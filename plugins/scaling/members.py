"""Puts the devices' models on one bias grid: as they were measured, or spread from scattered biases."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labauto import Bias, DcSweep, Device, Measurement, ScalableModel
from labauto.circuit import Circuit
from labauto.twoport import Real

from ..extraction.shared.sampling import evenly_spaced
from .dc_slopes import DcSlopes
from .family import Family
from .grid import Grid
from .scattered import spread
from .surface import Member, warp

_FREQUENCIES = 8  # of each model, whose S is smooth and has no noise
_LEAST_SCATTERED = 12  # biases of a device, from which its values between them can be told
_MOST_SCATTERED = 600
_ENOUGH = 400  # biases on a regular grid, to which DC curves add nothing
_NEAR_TRACE, _NEAR_DC = 0.15, 0.1  # of the range of Vgs and Vds

Models = Mapping[Measurement, Mapping[str, float]]


def _volts(measurements: Sequence[Measurement]) -> Real:
    return np.array([[volts or 0.0 for volts in m.bias] for m in measurements])


def _evaluated(model: ScalableModel, devices: Sequence[Device], volts: Real) -> dict[str, Real]:
    places = {name: column[:, None] for name, column in zip(Bias._fields, volts.T, strict=True)}
    for name in ("gate_length", "finger_width", "fingers"):
        places[name] = np.array([[getattr(device, name) or 1.0] for device in devices])
    values = model.at(warn=False, **places)
    return {name: np.broadcast_to(value, (len(volts), 1)) for name, value in values.items()}


def elements_at(model: ScalableModel, measurements: Sequence[Measurement]) -> dict[str, Real]:
    """The elements as columns, with a row for each measurement."""
    return _evaluated(model, [m.device for m in measurements], _volts(measurements))


def frequencies(measurements: Sequence[Measurement]) -> Real:
    """A few angular frequencies of each."""
    places = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
    return np.array([m.omega[(places * len(m.omega)).astype(int)] for m in measurements])


class Members:
    """`names` are the elements to be fitted, and `outer` has the laws of the others."""

    def __init__(
        self,
        circuit: Circuit,
        names: Sequence[str],
        group: Family,
        outer: ScalableModel | None,
        models: Mapping[str, Models],
        dc: Mapping[str, Sequence[DcSweep]],
    ) -> None:
        self._circuit, self._names, self._group, self._outer, self._models = (
            circuit,
            names,
            group,
            outer,
            models,
        )
        biases = [m.bias for own in models.values() for m in own]
        self.grid, self.note = Grid(biases), ""
        self.traces = self._at_nodes()
        many = {
            name: evenly_spaced(list(own), _MOST_SCATTERED)
            for name, own in models.items()
            if len(own) >= _LEAST_SCATTERED and {"vgs", "vds"} <= self.grid.knots.keys()
        }
        most = max(map(len, self.traces.values()))
        regular = 2 * most >= self.grid.size
        curves = {name: DcSlopes.of(dc[name], _volts(traces)) for name, traces in many.items()}
        fine = next((own.axes for own in curves.values() if own), {})
        if regular:
            guided = bool(fine) and all(curves.values()) and len(many) == len(models)
            finer = guided and len(fine["vgs"]) * len(fine["vds"]) > 2 * most and most < _ENOUGH
            gaps = guided and most < min(0.95 * self.grid.size, _MOST_SCATTERED)
            many = many if finer or gaps else {}
        self.far = np.zeros(self.grid.size, dtype=bool)
        """The nodes that scattered biases and their DC curves leave to a guess."""
        if many:
            self.grid = Grid(biases, fine)
            self.traces = self._at_nodes()
            guide = (
                "the DC curves" if all(curves.values()) else "a textbook transistor, for want of a DC grid"
            )
            self.note = f"; between the {len(set(biases))} measured biases it follows {guide}"
            read = [own.volts for own in curves.values() if own]
            self.far = self._far(_volts([m for own in models.values() for m in own]), _NEAR_TRACE)
            self.far &= self._far(np.vstack(read), _NEAR_DC) if read else True
        found = {
            name: self._spread(many[name], curves[name]) if name in many else self.measured(name)
            for name in models
        }
        self.on_grid = {name: member for name, member in found.items() if member}

    def _far(self, volts: Real, reach: float) -> Any:
        from scipy.spatial import KDTree  # slow to import

        nodes = self.grid.volts[:, :2]
        span = np.ptp(nodes, axis=0)
        return KDTree(volts[:, :2] / span).query(nodes / span)[0] > reach

    def _at_nodes(self) -> dict[str, dict[int, Measurement]]:
        return {
            name: {node: m for m in own if (node := self.grid.node(m.bias)) is not None}
            for name, own in self._models.items()
        }

    def measured(self, device: str) -> Member | None:
        """A device at those of its own biases that stand on nodes."""
        traces = self.traces[device]
        return self._member(list(traces.values()), list(traces)) if traces else None

    def _member(self, traces: Sequence[Measurement], nodes: Sequence[int] = ()) -> Member:
        models, device = self._models[traces[0].device.name], traces[0].device
        own = {name: np.array([[models[m][name]] for m in traces]) for name in models[traces[0]]}
        omega = frequencies(traces)
        elements = {name: own.get(name, np.zeros((len(traces), 1))) for name in self._circuit.elements}
        elements |= elements_at(self._outer, traces) if self._outer else {}
        return Member(
            self._group.log_length(device), nodes, _volts(traces), omega, self._s(own, omega), elements
        )

    def _s(self, elements: Mapping[str, Real], omega: Real) -> np.ndarray:
        return self._circuit.s(elements, omega).reshape(len(omega), -1, 4).transpose(0, 2, 1)

    def _spread(self, traces: Sequence[Measurement], curves: DcSlopes | None) -> Member:
        own, nodes = self._member(traces), self.grid.volts
        shape = warp(self._circuit, self._names, [own])
        slopes = curves.at(np.vstack([own.volts, nodes])) if curves else None
        elements = spread(self._circuit, self._names, shape, own, nodes, slopes)
        if self._outer:
            elements |= _evaluated(self._outer, [traces[0].device], nodes)
        omega = np.tile(np.median(own.omega, axis=0), (len(nodes), 1))
        return Member(own.log_length, range(len(nodes)), nodes, omega, self._s(elements, omega), elements)
