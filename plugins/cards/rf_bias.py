"""The core's operating point behind the series resistances, where the drain current is the card's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto.compact import BiasPoints, OperatingPoints
from labauto.twoport import Real

from .problem import Cores, Evaluator, Values
from .rf_network import core_volts, elements
from .structures import Structure
from .targets import Target

_MOST_STEPS = 12
_TOLERANCE = 2e-5  # V across the resistances, before a last step


@dataclass(eq=False)
class _Guess(Target):
    """Points at the pins, with a guess of the drain current at each."""

    pins: BiasPoints
    drain: Real

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return replace(self.pins, volts=core_volts(network, self.pins.device, self.pins.volts, self.drain))

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        return core.current[:, 1] - self.drain


def settled(
    evaluator: Evaluator, values: Values, pins: Sequence[tuple[Structure, BiasPoints]]
) -> Cores | None:
    """The core with these voltages at the pins, by the secant method. None if the simulator fails."""
    network = evaluator.card(values).network
    ohms = [own["rs"] + own["rd"] for own in (elements(network, points.device) for _, points in pins)]
    guesses = [_Guess(s, replace(p, small_signal=False), np.zeros(len(p.volts))) for s, p in pins]
    before: dict[int, tuple[Real, Real]] = {}
    unsettled = [k for k, resistance in enumerate(ohms) if resistance]
    for _ in range(_MOST_STEPS):
        if not unsettled:
            break
        (cores,) = evaluator.cores([values], [guesses[k] for k in unsettled])
        if cores is None:
            return None
        for k, core in zip(list(unsettled), cores, strict=True):
            guess, excess = guesses[k], guesses[k].residuals(core, network)
            # More current leaves the core less voltage, so the excess falls at least as fast as the guess rises.
            last, last_excess = before.get(k, (guess.drain, excess))
            moved = guess.drain - last
            slope = np.divide(last_excess - excess, moved, out=np.ones(len(moved)), where=moved != 0)
            before[k], most = (guess.drain, excess), np.maximum(abs(guess.pins.volts[:, 1]), 0.1) / ohms[k]
            guess.drain = np.clip(guess.drain + excess / np.maximum(slope, 1), -most, most)
            if abs(excess).max() * ohms[k] < _TOLERANCE:
                unsettled.remove(k)
    final = [replace(guess, pins=points) for guess, (_, points) in zip(guesses, pins, strict=True)]
    return evaluator.cores([values], final)[0] if final else []
