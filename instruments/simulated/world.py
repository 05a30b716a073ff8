"""What the simulated instruments share: the wafer under the probes, the voltages on it, and the clock."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labauto import Bias, Device

from .wafer import Role, Wafer, add_noise

TERMINALS = ("gate", "drain", "bulk")
_RECORD_LENGTH = 200_000
_CURRENT_NOISE = 1e-7  # amperes for each unit of noise in S: 50 pA by default


class Event(NamedTuple):
    """The bench just after something happened. A voltage is None while its output is off."""

    action: str
    """`gate`, `drain`, `bulk`, `rf`, `move` or `sweep`."""
    site: str
    gate: float | None
    drain: float | None
    bulk: float | None
    rf: bool


@dataclass
class Output:
    volts: float | None = None
    compliance: float = math.inf


class World:
    def __init__(self, wafer: Wafer, noise: float, seed: int, real_time: bool) -> None:
        self.wafer, self.noise, self.real_time = wafer, noise, real_time
        self.outputs = {terminal: Output() for terminal in TERMINALS}
        self.rf = True
        self.seconds = 0.0
        self.record: deque[Event] = deque(maxlen=_RECORD_LENGTH)
        self._rng = np.random.default_rng(seed)
        self._site = ""
        self._role: Role = "open"
        self._device: Device | None = None
        self._latest: tuple[object, Any] = (None, None)

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        if self.real_time and seconds > 0:
            time.sleep(seconds)

    def note(self, action: str) -> None:
        gate, drain, bulk = (output.volts for output in self.outputs.values())
        self.record.append(Event(action, self._site, gate, drain, bulk, self.rf))

    def move(self, site: str, role: Role, device: Device | None) -> None:
        self._site, self._role, self._device = site, role, device
        self.note("move")

    def current(self, terminal: str) -> tuple[float, bool]:
        """What a supply reads, and whether it is in compliance."""
        output, demand = self.outputs[terminal], 0.0
        if self._device and terminal != "bulk":
            currents = self.wafer.currents(self._device, self._set_bias())
            demand = currents.id if terminal == "drain" else currents.ig
        elif self._role == "short" and terminal != "bulk":
            demand = (output.volts or 0.0) / 0.5  # the ohms of cable and probe
        if abs(demand) > output.compliance:
            return math.copysign(output.compliance, demand), True
        return demand + self.noise * _CURRENT_NOISE * self._rng.standard_normal(), False

    def trace(self, frequency: NDArray[np.float64], row: int, column: int) -> NDArray[np.complex128]:
        """One S-parameter of whatever is under the probes now, with fresh noise."""
        self.note("sweep")
        if not self.rf:  # a ratio of noise to noise
            return add_noise(np.zeros(len(frequency), complex), 1.0, self._rng)
        limit = self.outputs["drain"].compliance
        state = (self._role, self._device, self._set_bias(), limit, frequency.tobytes())
        if state != self._latest[0]:
            device = self._device
            if device:
                self._latest = state, self.wafer.s(frequency, device, self._true_bias(device, limit))
            else:
                self._latest = state, self.wafer.dummy_s(frequency, self._role)
        return add_noise(self._latest[1][:, row, column], self.noise, self._rng)

    def _set_bias(self) -> Bias:
        return Bias(*(output.volts or 0.0 for output in self.outputs.values()))

    def _true_bias(self, device: Device, limit: float) -> Bias:
        """In compliance the drain supply gives way, until the current is at the limit."""
        from scipy.optimize import brentq

        bias = self._set_bias()

        def excess(vds: float) -> float:
            return abs(self.wafer.currents(device, bias._replace(vds=vds)).id) - limit

        return bias._replace(vds=brentq(excess, 0, bias.vds)) if excess(bias.vds or 0.0) > 0 else bias
