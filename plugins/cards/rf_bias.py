"""The core's operating point behind the series resistances, where the drain current is the card's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto.compact import BiasPoints, OperatingPoints
from labauto.twoport import Real

from .problem import Cores, Evaluator, Values
from .rf_network import core_volts, elements, is_mos
from .structures import Structure
from .targets import Target

_MOST_STEPS = 12
_TOLERANCE = 2e-5  # V across the resistances, before a last step
_MOST_NEWTON_STEPS, _NEWTON_TOLERANCE, _NUDGE = 60, 1e-11, 1e-8  # the last two in A


@dataclass(eq=False)
class _Guess(Target):
    """Points at the pins, with a guess of the drain current at each."""

    pins: BiasPoints
    drain: Real
    gate: Real | None = None

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return replace(
            self.pins, volts=core_volts(network, self.pins.device, self.pins.volts, self.drain, self.gate)
        )

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        return core.current[:, 1] - self.drain


def settled(
    evaluator: Evaluator, values: Values, pins: Sequence[tuple[Structure, BiasPoints]]
) -> Cores | None:
    """The core with these voltages at the pins, by the secant method. None if the simulator fails."""
    network = evaluator.card(values).network
    if not is_mos(network):
        return _with_gate_current(evaluator, values, pins)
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


def _with_gate_current(
    evaluator: Evaluator, values: Values, pins: Sequence[tuple[Structure, BiasPoints]]
) -> Cores | None:
    """Newton's method on both currents, with a step that is halved wherever it does not help."""

    def excess(s: Structure, points: BiasPoints, currents: Real) -> Real:
        guess = _Guess(s, replace(points, small_signal=False), currents[:, 1], currents[:, 0])
        (cores,) = evaluator.cores([values], [guess])
        return cores[0].current[:, :2] - currents if cores else currents * np.nan

    final = []
    for s, points in pins:
        currents, share = np.zeros((len(points.volts), 2)), np.ones((len(points.volts), 1))
        now = excess(s, points, currents)
        for _ in range(_MOST_NEWTON_STEPS):
            if not abs(now).max() > _NEWTON_TOLERANCE:
                break
            slopes = np.stack([excess(s, points, currents + _NUDGE * one) - now for one in np.eye(2)], 2)
            trial = currents - share * np.linalg.solve(slopes / _NUDGE, now[:, :, None])[:, :, 0]
            then = excess(s, points, trial)
            better = (abs(then).sum(1) <= abs(now).sum(1))[:, None]
            currents, now = np.where(better, trial, currents), np.where(better, then, now)
            share = np.where(better, np.minimum(2 * share, 1), share / 2)
        if not np.isfinite(now).all():
            return None
        final.append(_Guess(s, points, currents[:, 1], currents[:, 0]))
    return evaluator.cores([values], final)[0] if final else []
