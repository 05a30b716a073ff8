"""The currents that any FET's card is fitted to, and the shape that it must keep where there are no data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labauto.compact import BiasPoints, Extent, OperatingPoints
from labauto.twoport import Real

from ..rf_network import core_volts
from ..targets import Target

_SMALL = 0.1  # of the peak. The error of a smaller current counts as that of this one
_GATE_FLOOR = 1e-3  # of the peak drain current, above which the gate's counts by its logarithm
_GATE_WEIGHT = 0.03
# Where the penalty sets in. The least negative capacitance would be a pole in the right half-plane, so it has a margin.
_TOLERATED = {"gm": 0.02, "gds": 0.02, "capacitance": -0.03}
_SOFT = 0.005  # how gently it does so, as a sharp corner stalls the fit


@dataclass(eq=False)
class Readings(Target):
    """A drain current's error is against the geometric mean of itself and the peak, so that pinch-off counts too."""

    volts: Real
    drain: Real
    gate: Real
    """NaN where it was not read."""
    peak: float
    share = 4.0  # a trace has some forty residuals for one current

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        device = self.structure.device
        return BiasPoints(
            device, core_volts(network, device, self.volts, self.drain, np.nan_to_num(self.gate))
        )

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        weights, read = self.structure.weights.at(self.structure.device, self.volts), np.isfinite(self.gate)
        drain = (core.current[:, 1] - self.drain) / np.sqrt(
            self.peak * (abs(self.drain) + _SMALL * self.peak)
        )
        gate = np.arcsinh(np.array([core.current[read, 0], self.gate[read]]) / (_GATE_FLOOR * self.peak))
        return np.concatenate([weights * drain, _GATE_WEIGHT * (gate[0] - gate[1])])


def grid(extent: Extent, sign: int, count: int, beyond: float) -> Real:
    """Inner voltages over `beyond` times the measured range. They are dense at low Vds, where the knee is."""
    middle, half = sum(extent.vgs) / 2, beyond * (extent.vgs[1] - extent.vgs[0]) / 2
    drains = beyond * extent.vds * np.linspace(0, 1, count - 1) ** 2
    vgs, vds = np.meshgrid(np.linspace(middle - half, middle + half, count), [-0.05 * extent.vds, *drains])
    return sign * np.column_stack([vgs.ravel(), vds.ravel(), np.zeros(vgs.size)])


def faults(core: OperatingPoints, forward: Real, extent: Extent) -> dict[str, Real]:
    """At each point, how negative each of these is, against its usual size. `forward` has the sign of Vds."""
    assert core.conductance is not None and core.capacitance is not None
    g, c = core.conductance, core.capacitance / extent.capacitance
    gate, drain = c[:, 0, 0], c[:, 1, 1]
    # The real part of the smaller eigenvalue.
    least = (gate + drain - np.sqrt(np.maximum((gate - drain) ** 2 + 4 * c[:, 0, 1] * c[:, 1, 0], 0))) / 2
    return {
        "gm": -forward * (g[:, 1, 0] - g[:, 0, 1]) / extent.gm,
        "gds": -g[:, 1, 1] * extent.vds / extent.current,
        "capacitance": -np.minimum(least, np.minimum(gate, drain)),
    }


@dataclass(eq=False)
class Shape(Target):
    """A penalty on negative conductances and capacitances, which would make a simulation run away."""

    volts: Real
    sign: int
    extent: Extent
    is_data = False

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return BiasPoints(self.structure.device, self.volts, small_signal=True)

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        found = faults(core, np.sign(self.sign * self.volts[:, 1]), self.extent)
        excess = np.concatenate([own - _TOLERATED[name] for name, own in found.items()])
        return _SOFT * np.logaddexp(0, excess / _SOFT)
