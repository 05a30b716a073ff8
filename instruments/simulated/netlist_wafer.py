"""A wafer whose transistors are a user's subcircuit, simulated by ngspice."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from labauto import Bias, Device, Plan
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.simulators.process import SimulatorError
from labauto.simulators.rawfile import Plot
from labauto.twoport import s_to_y

from .dc import OperatingPoint, Triple
from .network import Pads, behind_pads, s_parameters
from .subcircuit import NAME, Subcircuit
from .wafer import Role, polarity_of

TIME_LIMIT = 30.0  # seconds for one bias, which usually takes a few hundredths
_BATCH = 1000  # DC points in one run of ngspice
# By default ngspice puts 1 pS across every junction, and stops at an error of 0.1 % or 1 pA.
_PRECISE = ".options gmin=1e-15 reltol=1e-6 abstol=1e-15"
_SAVE = ".save i(vg) i(vd) i(vb)"


@dataclass(frozen=True)
class NetlistWafer:
    """It stands in for a `Wafer` on the bench. ngspice runs for a reading or a sweep, never for a ramp."""

    subcircuit: Subcircuit
    pads: Pads
    sign: int = 1
    gate_offset: float = 0.0
    """A voltage in series with the gate, which stands for a drift of the threshold."""
    _failures: dict[object, str] = field(default_factory=dict, compare=False, repr=False)
    _dc_places: dict[Triple, int] = field(default_factory=dict, compare=False, repr=False)
    _dc_batches: tuple[tuple[Triple, ...], ...] = field(default=(), compare=False, repr=False)
    """The plan's DC points. A batch is solved in one run, when the supplies first stand at one of its points."""

    gate_conducts = True

    def suited_to(self, plan: Plan) -> Self:
        points: dict[Triple, int] = {}
        for grid in plan.dc_grids:
            for vbs, vgs, vds in product(grid.vbs or (0.0,), grid.vgs, grid.vds):
                points.setdefault((vgs, vds, vbs), len(points))
        levels = tuple(points)
        batches = tuple(levels[start : start + _BATCH] for start in range(0, len(levels), _BATCH))
        return replace(self, sign=polarity_of(plan), _dc_places=points, _dc_batches=batches)

    def on_die(self, die: tuple[int, int] | None, seed: int = 0, variation: float = 0.0) -> Self:
        """Every die is the same. A new contact forgets failures, so that a served bench can be resumed."""
        return replace(self, _failures={})

    def aged(self, volts: float) -> Self:
        return replace(self, gate_offset=self.gate_offset + self.sign * volts)

    def describe(self) -> dict[str, Any]:
        return {"netlist_sha256": self.subcircuit.digest, "pads": self.pads.model_dump(mode="json")}

    def behind_lines(self, device: Device, levels: Triple, lines: Triple) -> OperatingPoint:
        """The lines are part of the circuit, so that one run finds what they drop."""
        instance = self._instance(device, Bias(*levels))
        nodes = " ".join("0" if pin == "s" else pin for pin in instance.pins)
        parts = [f"x{NAME} {nodes} {NAME} {instance.assignments}", self._library(device)]
        parts += [
            f"r{pin} {pin}_supply {pin} {ohms!r}" for pin, ohms in zip("gdb", lines, strict=True) if ohms
        ]
        sources = [f"v{pin} {pin}{'_supply' * bool(ohms)} 0" for pin, ohms in zip("gdb", lines, strict=True)]
        currents = None
        if (place := self._dc_places.get(levels)) is not None:
            batch, within = divmod(place, _BATCH)
            circuit = "\n".join([_PRECISE, *(f"{source} dc 0" for source in sources), *parts])
            currents = _batch(circuit, self._dc_batches[batch], self.gate_offset)[within]
        if currents is None:
            supplies = [f"{source} dc {v!r}" for source, v in zip(sources, instance.bias, strict=True)]
            with self._simulating(device, Bias(*levels)):
                currents = _currents("\n".join([*supplies, *parts]))
        bias = Bias(*(v - i * r for v, i, r in zip(levels, currents, lines, strict=True)))
        return OperatingPoint(bias, currents)

    def s(self, frequency: Any, device: Device, bias: Bias) -> NDArray[np.complex128]:
        instance = self._instance(device, bias)
        with self._simulating(device, bias):
            (s,) = ngspice.s_parameters(self._library(device), [instance], frequency, time_limit=TIME_LIMIT)
            _require_finite(s)
        return behind_pads(frequency, self.pads, s_to_y(s))

    def dummy_s(self, frequency: Any, role: Role) -> NDArray[np.complex128]:
        return s_parameters(frequency, role, self.pads, {})

    def _library(self, device: Device) -> str:
        heat = f".options temp={device.temperature - 273.15:.9g}\n" if device.temperature else ""
        return heat + self.subcircuit.library

    def _instance(self, device: Device, bias: Bias) -> Instance:
        vgs, vds, vbs = (float(volts or 0.0) for volts in bias)
        pins = self.subcircuit.pins.translate(str.maketrans("ds", "sd") if device.twin_of else {})
        return Instance(NAME, self.subcircuit.parameters(device), (vgs + self.gate_offset, vds, vbs), pins)

    @contextmanager
    def _simulating(self, device: Device, bias: Bias) -> Iterator[None]:
        """A failure is remembered, or each of the sweep's retries would wait for a hang all over again."""
        key = device.name, bias
        if key not in self._failures:
            try:
                yield
                return
            except SimulatorError as error:
                self._failures[key] = f"{self.subcircuit.path}, as {device.name} at {bias}: {error}"
        raise SimulatorError(self._failures[key])


@lru_cache(maxsize=256)  # the supplies are read one after another, and often more than once
def _currents(circuit: str) -> Triple:
    (plot,) = ngspice.run(f"{_SAVE}\n{circuit}", ["op"], time_limit=TIME_LIMIT)
    return _read(plot)


@lru_cache(maxsize=64)
def _batch(circuit: str, points: tuple[Triple, ...], gate_offset: float) -> list[Triple | None]:
    """All None if ngspice fails at any. Each is then run alone, and an error names its own bias."""
    analyses = [
        f"alter vg dc={vgs + gate_offset!r}\nalter vd dc={vds!r}\nalter vb dc={vbs!r}\nop"
        for vgs, vds, vbs in points
    ]
    try:
        return [_read(plot) for plot in ngspice.run(f"{_SAVE}\n{circuit}", analyses, time_limit=TIME_LIMIT)]
    except SimulatorError:
        return [None] * len(points)


def _read(plot: Plot) -> Triple:
    gate, drain, bulk = (-float(plot[f"i(v{pin})"][0].real) for pin in "gdb")
    _require_finite([gate, drain, bulk])
    return gate, drain, bulk


def _require_finite(values: Any) -> None:
    if not np.isfinite(values).all():
        raise SimulatorError("ngspice gave currents that are not numbers")
