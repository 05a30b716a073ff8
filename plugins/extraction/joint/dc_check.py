"""Compares the model's gm and gds with the slopes of the DC currents.

Without DC curves there are only the traces' own currents, and slopes on so coarse a grid are poor. It then
compares the other way round: the change of current over two steps with the integral of the model's conductance.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from labauto import Check, DcSweep, Finding, Measurement, Result
from labauto.circuit import Circuit
from labauto.kit import bias_region
from labauto.twoport import Real, s_to_y

_LOW = np.array([2 * np.pi * 1e3])
_CURRENT_ERROR = 3e-4  # of a reading, from one bias to the next
_MATTERS = {"gm": 0.03, "gds": 0.1}
_MOST_RATIO = 4.0  # between the DC and the RF gm. Heat and traps have not been seen to do more
_CAUSES = {
    ("gm", True): "self-heating",
    ("gm", False): "traps",
    ("gds", True): "self-heating or traps",
    ("gds", False): "a floating body or impact ionisation",
}


def compare_with_dc(
    circuit: Circuit, models: Mapping[Measurement, Mapping[str, float]], dc: Sequence[DcSweep]
) -> Iterator[Finding]:
    """In saturation, the share of the RF conductance that the DC currents lack."""
    saturated = [
        m for m in models if m.id is not None and None not in m.bias[:2] and bias_region(m) == "saturation"
    ]
    if not saturated:
        return
    values = {name: np.array([[models[m][name]] for m in saturated]) for name in models[saturated[0]]}
    y = s_to_y(circuit.s(values, _LOW))[:, 0, 1].real
    currents = [sweep for sweep in dc if "id" in sweep.values and not sweep.flag]
    clear: dict[str, float] = {}
    for axis, name in enumerate(("gm", "gds")):
        curves = DcSweep.joined(currents).curves("vds" if axis else "vgs", 5) if currents else []
        found = [one for one in _slopes(curves, axis, saturated, y[:, axis]) if one[1] < 0.25]
        lines: dict[object, dict[Any, tuple[Any, float]]] = defaultdict(dict)
        for m, conductance in zip(saturated, y[:, axis], strict=True):
            lines[m.bias[1 - axis], m.bias.vbs][m.bias[axis]] = (m.id, conductance)
        found = found or [one for line in lines.values() for one in _steps(line) if one[1] < 0.25]
        if not found:
            continue
        differences, errors = np.array(found).T
        weight = errors**-2 / (errors**-2).sum()
        value = float(weight @ differences)
        # The rule's error is alike at every bias, so it does not average out.
        stderr = float(np.sqrt(weight @ errors**2))
        yield Result(f"{name}_dispersion", value, stderr=stderr)
        if abs(value) > max(3 * stderr, _MATTERS[name]):
            clear[name] = value
    # Heat lowers the DC gds far more than the DC gm, so it is not the cause where gds is higher at DC.
    unheated = clear.get("gds", 0.0) < 0
    for name, value in clear.items():
        cause = "a floating body" if unheated and name == "gm" and value > 0 else _CAUSES[name, value > 0]
        yield _check(name, value, cause)


def _check(name: str, dispersion: float, cause: str) -> Check:
    """Dispersion is a property of the device, unless it is too large to be one. In gds it can have any size."""
    ratio = 1 - dispersion
    if name == "gm" and not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        return Check(
            "dc-currents",
            "doubtful",
            f"the slope of the drain current is {ratio:.2g} times the gm of the traces",
            remedy="Check the unit and the sign of the currents and of the biases",
            value=ratio,
            limit=_MOST_RATIO if ratio > 1 else 1 / _MOST_RATIO,
            about="data",
            concerns=("id", "*_dispersion"),
        )
    side = "below" if dispersion > 0 else "above"
    return Check(
        f"{name}-dispersion",
        "good",
        f"the model holds the RF {name}; the DC slope is {abs(dispersion):.0%} {side} it, as {cause} would make it",
        value=dispersion,
        limit=_MATTERS[name],
        about="assumption",
    )


def _slopes(
    curves: Sequence[DcSweep], axis: int, traces: Sequence[Measurement], conductances: Real
) -> Iterator[tuple[float, float]]:
    """For each trace that lies well within a curve: 1 − (dId/dV)/g, and its error."""
    places = {
        tuple(volts): (curve, k)
        for curve in curves
        for k, volts in enumerate(curve.volts.round(4).tolist()[2:-2], 2)
    }
    for m, conductance in zip(traces, conductances, strict=True):
        if conductance > 0 and (place := places.get(tuple(round(volts or 0.0, 4) for volts in m.bias))):
            curve, k = place
            v, current = (
                curve.volts[k - 2 : k + 3, axis] - curve.volts[k, axis],
                curve.values["id"][k - 2 : k + 3],
            )
            fine, rough = np.polyfit(v, current, 4)[-2], np.polyfit(v[1:4], current[1:4], 2)[-2]
            error = np.hypot(fine - rough, _CURRENT_ERROR * current[2] / (v[3] - v[1]))
            yield 1 - fine / conductance, float(np.hypot(error / conductance, 0.005))


def _steps(line: Mapping[float, tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """For each three neighbours: 1 − ΔId/∫g·dV by Simpson's rule, and its error."""
    volts = np.array(sorted(line))
    current, conductance = np.array([line[v] for v in volts]).T
    for k in range(len(volts) - 2):
        v, g = volts[k : k + 3] - volts[k], conductance[k : k + 3]
        simpson = np.polyval(np.polyint(np.polyfit(v, g, 2)), v[2])
        if simpson > 0 and 0.3 < v[1] / v[2] < 0.7:  # over uneven steps the rule's error cannot be judged
            rule, reading = simpson - np.trapezoid(g, v), _CURRENT_ERROR * current[k + 2]
            yield (
                1 - (current[k + 2] - current[k]) / simpson,
                float(np.hypot(np.hypot(rule, reading) / simpson, 0.005)),
            )
