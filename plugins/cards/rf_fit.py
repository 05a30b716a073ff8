"""S-parameters in a card's fit: their misfit, and their values for the finished card."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labauto import Measurement
from labauto.compact import BiasPoints, OperatingPoints
from labauto.twoport import Complex, Real

from .problem import Evaluator, Values
from .rf_bias import settled
from .rf_network import core_volts, s_parameters
from .structures import Structure
from .targets import Target, spread

_LEAST_TRACES = 8  # of one structure
_NUDGE = 1e-8  # S, for the derivative of the S-parameters by an admittance
_WEIGHT = 0.4  # traces give ten times as many residuals as their currents, which they must not outvote


def at_pins(structure: Structure, traces: Sequence[Measurement], small_signal: bool) -> BiasPoints:
    return BiasPoints(structure.device, np.array([[v or 0.0 for v in m.bias] for m in traces]), small_signal)


class Traces(Target):
    """A few frequencies of each trace. The residuals' norm is in proportion to the fit error."""

    def __init__(
        self,
        structure: Structure,
        traces: Sequence[Measurement],
        drain: Real,
        frequencies: int,
        rng: np.random.Generator,
    ) -> None:
        self.structure, self._pins, self._drain = structure, at_pins(structure, traces, True), drain
        chosen = [(m, spread(len(m.omega), frequencies, rng)) for m in traces]
        self._owner = np.repeat(np.arange(len(traces)), [len(own) for _, own in chosen])
        self._omega = np.concatenate([m.omega[own] for m, own in chosen])
        self._measured = np.concatenate([m.s[own] for m, own in chosen])
        sizes = np.array([np.sqrt(np.mean(abs(m.s) ** 2)) for m in traces])
        weights = structure.weights
        # S21 is chiefly gm, and S22 is where gds shows.
        slopes = np.array([[1, 1], [weights.gm, weights.gds]])
        regions = weights.at(structure.device, self._pins.volts)
        self._weights = _WEIGHT * (regions / sizes)[self._owner, None, None] * slopes
        self._gate = np.array([m.ig or 0.0 for m in traces])

    def points(self, network: Mapping[str, float]) -> BiasPoints:
        return replace(
            self._pins,
            volts=core_volts(network, self._pins.device, self._pins.volts, self._drain, self._gate),
        )

    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real:
        s = s_parameters(network, self._pins.device, core, self._owner, self._omega)
        return (self._weights * (s - self._measured)).ravel().view(float)

    def changes(
        self, core: OperatingPoints, others: Sequence[OperatingPoints], network: Mapping[str, float]
    ) -> Real:
        """A core that gives its admittances has only four, so the network is solved for those and not for each core."""
        if core.admittance is None or len(others) <= 4:
            return super().changes(core, others, network)

        def solved(y: Complex) -> Complex:
            nudged = replace(core, admittance=lambda owner, omega: y)
            s = s_parameters(network, self._pins.device, nudged, self._owner, self._omega)
            return (self._weights * s).reshape(-1, 4)

        y = core.admittance(self._owner, self._omega)
        base = solved(y)
        slopes = np.stack([solved(y + _NUDGE * one) - base for one in np.eye(4).reshape(4, 2, 2)], 1) / _NUDGE
        moved = np.array([own.admittance(self._owner, self._omega) for own in others if own.admittance]) - y
        found = moved.reshape(len(others), -1, 4).swapaxes(0, 1) @ slopes
        return found.swapaxes(0, 1).reshape(len(others), -1).view(float)


def targets(
    structures: Sequence[Structure], evaluator: Evaluator, values: Values, traces: int, frequencies: int
) -> list[Traces]:
    """With about this many traces in all, and this many frequencies of each."""
    structures = [s for s in structures if s.traces]
    rng, count = np.random.default_rng(0), max(traces // max(len(structures), 1), _LEAST_TRACES)
    chosen = {s: _spread_over_bias(s.traces, count) for s in structures}
    lacking = [s for s, traces in chosen.items() if any(m.id is None for m in traces)]
    cores = settled(evaluator, values, [(s, at_pins(s, chosen[s], False)) for s in lacking])
    drains = {s: core.current[:, 1] for s, core in zip(lacking, cores or (), strict=False)}
    return [
        Traces(s, own, drains.get(s, np.array([m.id or 0.0 for m in own])), frequencies, rng)
        for s, own in chosen.items()
    ]


def _spread_over_bias(traces: Sequence[Measurement], count: int) -> list[Measurement]:
    """Each next one is the farthest from those before it, so no stride can miss a whole row of a grid."""
    if len(traces) <= count:
        return list(traces)
    volts = np.array([[v or 0.0 for v in m.bias] for m in traces])
    volts = volts / np.maximum(np.ptp(volts, axis=0), 1e-3)
    distance, chosen = np.full(len(traces), np.inf), []
    for _ in range(count):
        chosen.append(k := int(np.argmax(distance)))
        distance = np.minimum(distance, np.linalg.norm(volts - volts[k], axis=1))
        distance[k] = -1
    return [traces[k] for k in sorted(chosen)]


def all_simulated(
    evaluator: Evaluator, values: Values, structures: Sequence[Structure]
) -> dict[Structure, list[Complex]]:
    """For every trace, at all its frequencies. A structure that the simulator refuses is left out."""
    found = {s: simulated(evaluator, values, s, s.traces) for s in structures if s.traces}
    return {s: own for s, own in found.items() if own}


def simulated(
    evaluator: Evaluator, values: Values, structure: Structure, traces: Sequence[Measurement]
) -> list[Complex]:
    """The card's S for each trace, or nothing if the simulator fails."""
    network = evaluator.card(values).network
    return [
        s_parameters(network, structure.device, core, np.full(len(m.omega), k), m.omega)
        for core in settled(evaluator, values, [(structure, at_pins(structure, traces, True))]) or ()
        for k, m in enumerate(traces)
    ]
