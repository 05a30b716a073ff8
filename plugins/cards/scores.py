"""A card's errors against all the points of each structure, whether or not the fit used them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labauto import Bias, DcSweep
from labauto.compact import BiasPoints, OperatingPoints
from labauto.twoport import Real

from . import targets
from .problem import Evaluator, Values
from .rf_bias import settled
from .rf_network import with_wiring
from .structures import Structure
from .targets import Target


@dataclass(eq=False)
class Whole(Target):
    """Every point of one sweep."""

    sweep: DcSweep

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        capacitive = any(name.startswith("c_") for name in self.sweep.values)
        return BiasPoints(self.structure.device, self.sweep.volts, capacitive)

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        return np.concatenate([own - self.sweep.values[name] for name, own in self.simulated(core).items()])

    def simulated(self, core: OperatingPoints) -> dict[str, Real]:
        currents = dict(zip(("ig", "id", "ib"), core.current.T, strict=True))
        return {
            name: currents[name] if name in currents else targets.metered(core, name)
            for name in self.sweep.values
        }


Comparison = Sequence[tuple[DcSweep, Mapping[str, Real]]]
"""Each sweep of a structure, with the card's values at its points."""


def simulate(
    evaluator: Evaluator, values: Values, structures: Sequence[Structure]
) -> dict[Structure, Comparison]:
    """A structure that the simulator refuses is left out."""
    ordered = sorted(structures, key=lambda s: s.device.temperature or 0)
    whole = [Whole(s, sweep) for s in ordered for sweep in s.sweeps]
    network = evaluator.card(values).network
    cores = settled(evaluator, values, [(target.structure, target.points(network)) for target in whole])
    if cores is None:
        alone = [simulate(evaluator, values, [s]) for s in structures if len(structures) > 1]
        return {s: own for found in alone for s, own in found.items()}
    found: dict[Structure, list[tuple[DcSweep, Mapping[str, Real]]]] = {s: [] for s in structures}
    for target, core in zip(whole, cores, strict=True):
        wired = with_wiring(network, target.structure.device, core)
        found[target.structure].append((target.sweep, target.simulated(wired)))
    return dict(found)


class Error(NamedTuple):
    rms: float
    bias: Bias
    """Where it is largest."""


def rms_error(values: Real, volts: Real) -> Error:
    worst = volts[np.argmax(abs(values))].round(6) + 0.0
    return Error(float(np.sqrt(np.mean(values**2))), Bias(*worst.tolist()))
