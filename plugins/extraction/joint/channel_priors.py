"""What is known of a channel's lag, and of the access regions and electrodes around a HEMT's channel."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from labauto import Measurement
from labauto.circuit import Circuit
from labauto.twoport import Real

from ...circuits import ACCESS, CHANNEL, RISE
from .scales import Equation, Scales, State

# The lag over C/g. An RC line has 0.11 at Vds = 0 and 0.17 in saturation, and a quasi-static model has none.
_LAG, _LAG_ERROR, _LAG_SCATTER = 0.1, 0.15, 0.03
_LOOSE_LAG = 0.1  # more scatter near the threshold, and where the series resistance hides the channel's own
_FAINT = 0.04  # of the highest conductance: what diffusion gives an empty channel, kT/q over the overdrive
_OVERLAP_ERROR = 0.3  # of the least cgd

# The electrodes, as shares of the capacitances with the channel off, and their errors.
_OUTER_CGS, _OUTER_CGS_ERROR = 0.7, 0.4
_MOST_OUTER_CGS = 0.3  # of the gate's whole capacitance, for a sweep in which the channel is never off
_OUTER_CGD, _COLD_CGD_ERROR, _OUTER_CGD_SCATTER = 0.75, 0.5, 0.05  # of cgd at the highest Vds
_PINCHED = 0.02  # of the channel's capacitance: what a pinched-off drain still sees of it
_COLD_CDS, _COLD_CDS_ERROR = -1 / 6, 0.15  # of it. An RC line's is negative

# Resistances, as shares of the least that the device shows between drain and source.
_ACCESS = {"rs": 0.3, "rd": 0.5}
_METAL = {"rs_outer": 0.04, "rd_outer": 0.08}  # and as much error
# The rise, over the access resistance, at the highest power or current. A hundred kelvins add about a third.
_RISE, _RISE_ERROR, _RISE_SCATTER = 0.15, 0.3, 0.08


def has_access(circuit: Circuit) -> bool:
    return circuit.elements.keys() >= {*CHANNEL, *ACCESS, *_ACCESS}


def _laws(scales: Scales, state: State) -> dict[str, Real]:
    resistance = 1 / (state.gm + state.gds + _FAINT * scales.conductance)
    time = np.maximum(state.cgg - 2 * scales.overlap, 0) * np.sqrt(state.full) * resistance
    return {"tau_ch": time, "tau_fast": time, "rg_ch": resistance}


def lag_equations(scales: Scales, circuit: Circuit, state: State) -> Iterator[Equation]:
    """Each follows the channel's charging time or its resistance, by a factor that is fitted too."""
    scatter = _LAG_SCATTER + _LOOSE_LAG * np.maximum(1 - state.full, state.linear)
    instant = 1e-3 * scales.channel_capacitance / scales.conductance
    least = {"tau_ch": instant, "tau_fast": instant, "rg_ch": 0.0}
    for name, law in _laws(scales, state).items():
        if name in circuit.elements:
            yield Equation({name: 1.0, f"{name}_factor": -law}, 0.0, law * scatter + least[name])
            yield Equation({f"{name}_factor": 1.0}, _LAG, _LAG_ERROR)


def overlap_equations(scales: Scales) -> Iterator[Equation]:
    """A MOSFET's two overlaps are alike."""
    width = _OVERLAP_ERROR * scales.overlap + _PINCHED * scales.channel_capacitance
    for name in ("cgs_outer", "cgd_outer"):
        yield Equation({name: 1.0}, scales.overlap, width)


def _outer_cgs(scales: Scales) -> float:
    return min(_OUTER_CGS * abs(scales.off.cgg - scales.off.cgd), _MOST_OUTER_CGS * scales.gate_capacitance)


def _depletion(scales: Scales, measurements: Sequence[Measurement]) -> Real:
    """From 0 at Vds = 0 to 1 at the highest."""
    most = max(abs(m.bias.vds or 0.0) for m in scales.measurements)
    return np.sqrt(np.abs([m.bias.vds or 0.0 for m in measurements]) / (most or 1.0))


def access_equations(scales: Scales, measurements: Sequence[Measurement]) -> Iterator[Equation]:
    state = scales.state(measurements)
    channel, linear = scales.channel_capacitance * np.sqrt(state.full), state.linear
    floor, cgd = 1e-3 * scales.gate_capacitance, scales.feedback
    outer = _outer_cgs(scales)
    yield Equation({"cgs_outer": 1.0}, outer, outer * _OUTER_CGS_ERROR / _OUTER_CGS + floor)
    depleted = _depletion(scales, measurements)
    law = {"cgd_outer": 1.0, "cgd_cold": -cgd * (1 - depleted), "cgd_depleted": -cgd * depleted}
    yield Equation(law, 0.0, _OUTER_CGD_SCATTER * cgd + floor)
    yield Equation({"cgd_cold": 1.0}, 1.0, _COLD_CGD_ERROR)
    yield Equation({"cgd_depleted": 1.0}, _OUTER_CGD, 1 - _OUTER_CGD)
    # The electrodes' charges need not be quite reciprocal at Vds = 0.
    cold = np.array([float(m.bias.vds == 0) for m in measurements])
    yield Equation({"cm": cold}, 0.0, (1 - _OUTER_CGD) * cgd + floor)
    width = _PINCHED * scales.junction_capacitance + channel * (_PINCHED + _COLD_CDS_ERROR * linear)
    yield Equation({"cds": 1.0, "cds_outer": -1.0}, _COLD_CDS * channel * linear, width)
    for name, share in _METAL.items():
        yield Equation({name: 1.0}, share / scales.conductance, share / scales.conductance)


def _currents(scales: Scales, measurements: Sequence[Measurement]) -> Real:
    """The drain's, or an estimate from the slopes if they were not all recorded."""
    if all(m.id is not None for m in scales.measurements):
        return np.abs([m.id or 0.0 for m in measurements])
    closed = min(scales.measurements, key=lambda m: abs(scales.points[m].gm) + abs(scales.points[m].gds))
    gate, drain = np.abs(
        [[(m.bias.vgs or 0) - (closed.bias.vgs or 0), m.bias.vds or 0] for m in measurements]
    ).T
    state = scales.state(measurements)
    return np.asarray(state.gm * gate / 2 + state.gds * drain)


def _loads(scales: Scales, measurements: Sequence[Measurement]) -> Real:
    """The power, which heats, and the square of the current, which saturates."""
    current = _currents(scales, measurements)
    return np.array([current * np.abs([m.bias.vds or 0.0 for m in measurements]), current**2])


def rise_equations(
    scales: Scales, circuit: Circuit, measurements: Sequence[Measurement]
) -> Iterator[Equation]:
    most = _loads(scales, scales.measurements).max(axis=1, keepdims=True) + 1e-30
    loads = _loads(scales, measurements) / most
    for name in (name for name in RISE if name in circuit.elements):
        usual = _ACCESS[name.removesuffix("_rise")] / scales.conductance
        heat, current = loads * usual
        width = _RISE_SCATTER * (heat + current) + 1e-3 * usual
        yield Equation({name: 1.0, f"{name}_heat": -heat, f"{name}_current": -current}, 0.0, width)
        for cause in ("heat", "current"):
            yield Equation({f"{name}_{cause}": 1.0}, _RISE, _RISE_ERROR)


def expected(scales: Scales, circuit: Circuit, state: State) -> dict[str, Any]:
    """Starting values: what the equations expect."""
    found = {name: _LAG * law for name, law in _laws(scales, state).items()}
    found["tau_fast"] /= 2  # equal lags would have equal derivatives
    if not has_access(circuit):
        return found | dict.fromkeys(("cgs_outer", "cgd_outer"), scales.overlap)
    resistances = {name: share / scales.conductance for name, share in (_ACCESS | _METAL).items()}
    outer = {"cgs_outer": _outer_cgs(scales), "cds_outer": scales.junction_capacitance}
    return found | resistances | outer | {"cgd_outer": _OUTER_CGD * scales.feedback}
