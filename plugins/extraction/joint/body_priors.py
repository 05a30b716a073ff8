"""What is known of a MOSFET's junctions and of its floating body."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from labauto.circuit import Circuit
from labauto.twoport import Real

from ...circuits import BODY, CHANNEL, JUNCTIONS
from .scales import Equation, Scales, State

ETA, _ETA_ERROR = 0.2, 0.1  # gmb/gm, which is the slope factor less one
_GMB_SCATTER, _GMB_LINEAR_SCATTER = 0.03, 0.15  # of gm, from one bias to the next


class _Share(NamedTuple):
    """One of the body's capacitances over the channel's, in the charge-sheet model."""

    saturated: float
    cold: float
    scatter: float = 0.04
    """How far one saturated bias may lie from the others."""


_SHARES = {
    "cgbp": _Share(ETA / (3 * (1 + ETA)), 0.0),
    "csbp": _Share(2 * ETA / 3, ETA / 2),
    "cdbp": _Share(0.0, ETA / 2, scatter=0.004),  # pinch-off cuts the drain from the channel
    "cmb": _Share(4 * ETA / 15, 0.0),
    "cmx": _Share(0.0, 0.0),
}
_SHARE_ERROR = 2.0  # of a device's own share, as a multiple of that scatter
_COLD_ERROR = ETA  # the same at Vds = 0, where compact models share the charge out in different ways
_LINEAR_SCATTER = ETA / 2  # for that reason too
_THRESHOLD_SCATTER = 2.5  # times as much, in weak inversion, where the channel's charge is known least
_FLOOR = 0.01  # of the junction's capacitance: what wiring may add to any of them
_WIRING = 0.15  # of it, from drain to source
_TRANSFER = 0.5  # of the channel's capacitance. No charge partition makes cm or cds larger

_RESISTORS = ("rbd", "rbs", "rbp", "rbb")
_RELAXATION = 3e-12  # resistance times junction capacitance: about ρ·ε of 3 Ω·cm silicon, whatever the width
# Widths of logarithms. The resistivity varies by decades, and moves all the resistors together.
_SUBSTRATE_SPREAD, _RESISTOR_SPREAD = 2.0, 1.0
_SOURCE_JUNCTION, _JUNCTION_SPREAD = 1.2, 0.4  # cjs/cjd: a layout has as many sources as drains, or one more


def has_junctions(circuit: Circuit) -> bool:
    return circuit.elements.keys() >= {*CHANNEL, *JUNCTIONS}


def has_body(circuit: Circuit) -> bool:
    return circuit.elements.keys() >= {*CHANNEL, *BODY}


def junction_equations(scales: Scales, state: State) -> Iterator[Equation]:
    """Without a channel, only the wiring's capacitance is left between drain and source."""
    cj = scales.junction_capacitance
    width = _TRANSFER * np.sqrt(state.full) * scales.channel_capacitance + _FLOOR * cj
    yield Equation({"cds": 1.0, "cds_wiring": -cj}, 0.0, width)
    yield Equation({"cds_wiring": 1.0}, 0.0, _WIRING)
    yield Equation({"cm": 1.0}, 0.0, width)


def body_equations(scales: Scales, state: State) -> Iterator[Equation]:
    """Each of the body's elements is a smooth function of the bias, whose coefficients are fitted too."""
    full, linear, cj = state.full, state.linear, scales.junction_capacitance
    channel = scales.channel_capacitance * full
    weak = _THRESHOLD_SCATTER * np.sqrt(full) * (1 - full)
    for name, share in _SHARES.items():
        saturated, cold = f"{name}_saturated", f"{name}_linear"
        scatter = (share.scatter + _LINEAR_SCATTER * linear) * (full + weak)
        if name == "cgbp":  # with no channel to screen it, the gate sees the body
            scatter = scatter + 1 - full
        width = scatter * scales.channel_capacitance + _FLOOR * cj
        yield Equation({name: 1.0, saturated: -channel * (1 - linear), cold: -channel * linear}, 0.0, width)
        yield Equation({saturated: 1.0}, share.saturated, _SHARE_ERROR * share.scatter)
        yield Equation({cold: 1.0}, share.cold, _COLD_ERROR if name not in ("cgbp", "cmx") else share.scatter)
    width = state.gm * (_GMB_SCATTER + _GMB_LINEAR_SCATTER * linear) + state.noise
    yield Equation({"gmb": 1.0, "eta": -state.gm}, 0.0, width)
    yield Equation({"eta": 1.0}, ETA, _ETA_ERROR)
    for name in ("gbd", "gbs"):  # side paths, which carry less than the resistors do
        yield Equation({name: 1.0}, 0.0, cj / _RELAXATION / 2)


def logarithmic(scales: Scales, circuit: Circuit) -> tuple[list[str], Real, Real]:
    """The elements that are known only to within a factor, their usual values, and their logarithms' precision."""
    cj, resistors = scales.junction_capacitance, [name for name in _RESISTORS if name in circuit.elements]
    count = len(resistors)
    covariance = np.diag([_RESISTOR_SPREAD**2] * count + [_JUNCTION_SPREAD**2])
    covariance[:count, :count] += _SUBSTRATE_SPREAD**2
    usual = np.array([_RELAXATION / cj] * count + [_SOURCE_JUNCTION * cj])
    return [*resistors, "cjs"], usual, np.linalg.inv(covariance)


def expected(scales: Scales, circuit: Circuit, state: State) -> dict[str, Any]:
    """Starting values: what the equations expect."""
    names, usual, _ = logarithmic(scales, circuit)
    channel, linear = scales.channel_capacitance * state.full, state.linear
    found = {name: channel * (s.saturated * (1 - linear) + s.cold * linear) for name, s in _SHARES.items()}
    found["cgbp"] += (1 - state.full) * np.maximum(state.cgg - 2 * max(scales.off.cgd, scales.overlap), 0)
    return found | dict(zip(names, usual, strict=True)) | {"gmb": ETA * state.gm}
