"""What the data of any FET show before a fit: their scales, the start of the network, and what they lack."""

from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from labauto import NotApplicable
from labauto.compact import Extent, Parameter, Process
from labauto.kit import bias_region
from labauto.twoport import Real

from .. import rf_start
from ..rf_network import OUTER, PADS, UNITS
from ..structures import Family, Structure

_LEAST_BIASES, _LEAST_GATES, _LEAST_DRAINS = 12, 4, 3
# Of the peak current over the span of Vgs. With less, only the foot of the threshold is saturated.
_LEAST_GM = 0.1
_GATE_CURRENT = 1e-4  # of the peak drain current. A smaller one changes no signal
_FORWARD = 0.4  # V, below which no diode conducts
_SERIES_SLACK = 0.25  # of its value: how far a series resistance may leave the joint fit's
_GAP = 0.27  # of the measured span. A grid of five voltages has steps of a quarter
_WHAT_TO_MEASURE = (
    "measure S-parameters with their drain currents at 30 or more biases: Vgs from below pinch-off to fully on, "
    "and Vds from 0 to the supply"
)
_OXIDE, _MOBILITY = 1e-8, 0.1  # a HEMT's, roughly, for a model whose starts ask for them


def readings(structures: Sequence[Structure], quantity: str) -> tuple[Real, Real]:
    """The voltages, and the current as the reference device would have it, from curves and traces."""
    volts: list[Real] = [np.zeros((0, 3))]
    currents: list[Real] = [np.zeros(0)]
    fingers = rf_start.reference(structures).device.fingers or 1
    for s in structures:
        share = fingers / (s.device.fingers or 1)
        if table := s.table(quantity):
            volts.append(table.volts)
            currents.append(share * table.values[quantity])
        if known := [m for m in s.traces if getattr(m, quantity) is not None]:
            volts.append(np.array([[v or 0.0 for v in m.bias] for m in known]))
            currents.append(share * np.array([getattr(m, quantity) for m in known]))
    return np.concatenate(volts), np.concatenate(currents)


def process(family: Family, structures: Sequence[Structure]) -> Process:
    own = _extent(structures, family.sign)
    d = structures[0].device
    length, width = d.gate_length or 0.0, d.finger_width or 0.0
    threshold, supply = own.peak_vgs - own.peak_current / own.gm, max(own.vds, own.vgs[1])
    sizes = (length, length), (width, width)
    return Process(family.polarity, threshold, supply, _OXIDE, _MOBILITY, *sizes, own.gate_leaks, own)


def _extent(structures: Sequence[Structure], sign: int) -> Extent:
    biases = np.array([m.bias[:2] for s in structures for m in s.traces], float).reshape(-1, 2).round(3)
    count, gates, drains = (len(np.unique(own, axis=0)) for own in (biases, biases[:, 0], biases[:, 1]))
    if count < _LEAST_BIASES or gates < _LEAST_GATES or drains < _LEAST_DRAINS:
        raise NotApplicable(
            f"has traces at only {count} biases, {gates} Vgs and {drains} Vds; {_WHAT_TO_MEASURE}"
        )
    volts, drain = (sign * own for own in readings(structures, "id"))
    if not len(drain):
        raise NotApplicable(
            f"has no drain currents; give `id` with the traces, or I-V curves, or {_WHAT_TO_MEASURE}"
        )
    if not (drain * volts[:, 1]).max() > 0 or drain.max() < -drain[volts[:, 1] > 0].min(initial=0):
        raise NotApplicable(
            "has drain currents that flow against Vds; check their sign, which is into the drain"
        )
    if np.ptp(volts[:, 2]) > 0:
        raise NotApplicable("has several Vbs, and this model has no bulk; leave out all but one")
    reference = rf_start.reference(structures)
    saturated = [m for m in reference.traces if m.bias.vds and bias_region(m) == "saturation"]
    best = max(saturated, key=lambda m: m.y[0, 1, 0].real, default=None)
    if best is None or best.y[0, 1, 0].real * np.ptp(biases[:, 0]) < _LEAST_GM * drain.max():
        raise NotApplicable(f"has no bias in saturation; {_WHAT_TO_MEASURE}")
    at_best = sign * np.array(best.bias[:2], float)
    nearest = np.argmin((abs(volts[:, :2] - at_best) / np.ptp(biases, axis=0)).sum(axis=1))
    gate_volts, gate = (sign * own for own in readings(structures, "ig"))
    forward = gate_volts[(gate > _GATE_CURRENT * drain.max()) & (gate_volts[:, 0] > _FORWARD), 0]
    every = np.concatenate([volts[:, 0], sign * biases[:, 0]])
    return Extent(
        (float(every.min()), float(every.max())),
        float(max(abs(volts[:, 1]).max(), abs(biases[:, 1]).max())),
        float(drain.max()),
        float(best.y[0, 1, 0].real),
        float(at_best[0]),
        float(np.clip(drain[nearest], 0.1 * drain.max(), 0.7 * drain.max())),
        min(rf_start.on_resistance(reference), 1 / max(m.y[0, 1, 1].real for m in reference.traces)),
        rf_start.gate_capacitance(reference),
        bool((abs(gate) > _GATE_CURRENT * drain.max()).any()),
        float(forward.max()) if len(forward) else None,
    )


def network(structures: Sequence[Structure], extent: Extent) -> Iterator[Parameter]:
    """It starts from the joint fit. The series resistances stay near that, as the core could take their place."""
    reference = rf_start.reference(structures)
    start, most = rf_start.starts(reference, 0), rf_start.highest(reference)
    models = [model.elements for model in reference.models] or [{}]

    def fitted(name: str) -> float:
        return max(median(own.get(name, 0.0) for own in models), 0.0)

    # What rises with the current is left to the core.
    series = {name: max(min(own.get(name, 0.0) for own in models), 0.0) for name in ("rs", "rd")}
    shrink = min(1.0, 0.75 * extent.on_resistance / max(sum(series.values()), 1e-9))
    for name, value in series.items():
        slack = _SERIES_SLACK * (shrink * value if reference.models else extent.on_resistance)
        slack = max(slack, 0.03 * extent.on_resistance)
        yield Parameter(
            f"rf_{name}",
            shrink * value,
            max(shrink * value - slack, 0),
            shrink * value + slack,
            "network",
            unit="Ohm",
        )
    start |= {name: fitted(f"{name[:3]}_outer") for name in OUTER}
    start["cdso"] += fitted("cpdi")
    start["cdb"] = fitted("cjd") or 0.02 * extent.capacitance
    names = ["rg", "lg", "ld", "ls", *OUTER, "cdb"]
    if any(m.labels.get("deembedded") != "yes" for s in structures for m in s.traces):
        names += PADS
    for name in names:
        yield Parameter(
            f"rf_{name}", start[name], 0, max(3 * start[name], most[name[0]]), "network", unit=UNITS[name[0]]
        )
    yield Parameter("rf_rgp", 0.1 * start["rg"], 0, max(start["rg"], 1.0), "network", unit="Ohm")
    yield Parameter(
        "rf_cgp",
        extent.capacitance,
        extent.capacitance / 10,
        extent.capacitance * 30,
        "network",
        log=True,
        unit="F",
    )
    yield Parameter(
        "rf_rdb", start["rdb"], start["rdb"] / 30, start["rdb"] * 100, "network", log=True, unit="Ohm"
    )


def gaps(volts: Real) -> list[str]:
    """Where nothing was measured, though a load line goes there."""
    found = []
    biased = volts[volts[:, 1] != 0]
    drains = np.unique(np.append(volts[:, 1].round(3), 0.0))
    for name, steps in (("Vds", drains), ("Vgs", np.unique(biased[:, 0].round(3)))):
        for k in np.flatnonzero(np.diff(steps) > _GAP * np.ptp(steps)):
            found.append(f"between {name} {steps[k] + 0.0:g} and {steps[k + 1] + 0.0:g} V")
    low, high, margin = biased[:, 0].min(), biased[:, 0].max(), 0.1 * np.ptp(volts[:, 0])
    if volts[:, 0].min() < low - margin or volts[:, 0].max() > high + margin:
        found.append(f"outside Vgs {low:g} to {high:g} V, except at Vds = 0")
    if drains.min() >= 0 or drains.max() <= 0:
        found.append("at reversed Vds")
    return found
