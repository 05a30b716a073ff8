"""Each element as a power of finger width and of finger count, fitted in S to the devices of other layouts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labauto import Law, ScalableModel
from labauto.circuit import Circuit
from labauto.twoport import Real

from ..extraction.shared.sampling import evenly_spaced
from .family import Family
from .members import Models, elements_at, frequencies
from .solver import minimise

_BIASES = 16  # of each device
_TOLERANCE = 0.001  # a device's fit error that costs as much as a power that is off by
_SPREAD = 0.3
_OUTSIDE = ("cpg", "cpd", "cpgd", "lg", "ld", "ls")


def ideal_power(element: str, unit: str, variable: str) -> float:
    """That of fingers which are alike all along, in parallel behind the same pads and leads."""
    if element == "rg" and variable == "finger_width":
        return 1.0
    return 0.0 if element in _OUTSIDE else {"F": 1.0, "S": 1.0, "Ohm": -1.0}.get(unit, 0.0)


def widened(
    circuit: Circuit, group: Family, laws: Sequence[Law], outer: Sequence[Law], models: Mapping[str, Models]
) -> list[Law]:
    """`laws`, which are of the family's own layout, for any. `outer` have their own course with it."""
    if not group.varying:
        return list(laws)
    chosen = [evenly_spaced(list(own), _BIASES) for own in models.values() if own]
    traces, names = [m for own in chosen for m in own], [law.element for law in laws]
    ideal = np.array([[ideal_power(n, circuit.elements[n].unit, v) for v in group.varying] for n in names])
    powers = ideal
    if traces:
        omega, plain = frequencies(traces), elements_at(ScalableModel.of([*outer, *laws]), traces)
        wanted = np.array(
            [circuit.s(models[m.device.name][m], w) for m, w in zip(traces, omega, strict=True)]
        )
        repeats = np.array([len(own) for own in chosen for _ in own])
        allowed = _TOLERANCE * np.sqrt(repeats * (np.abs(wanted) ** 2).sum(axis=(1, 2, 3)))
        sizes = np.array([list(group.log_layout(m.device).values()) for m in traces]).T

        def missed(scaled: Real) -> Real:
            factors = np.exp((ideal + _SPREAD * scaled.reshape(ideal.shape)) @ sizes)
            values = plain | {n: plain[n] * factor[:, None] for n, factor in zip(names, factors, strict=True)}
            misses = (circuit.s(values, omega) - wanted) / allowed[:, None, None, None]
            return np.concatenate([misses.real.ravel(), misses.imag.ravel(), scaled])

        reach = np.full(ideal.size, 2.5 / _SPREAD)
        fit = minimise(lambda rows: np.array([missed(row) for row in rows]), 0 * reach, -reach, reach, 1e-3)
        powers = ideal + _SPREAD * fit.x.reshape(ideal.shape)
    found = []
    for law, own in zip(laws, powers, strict=True):
        exponent = " + ".join(f"({power:.6g})*log_{v}" for power, v in zip(own, group.varying, strict=True))
        formula, terms = f"({law.formula})*exp({exponent})", {**law.terms, **group.layout_terms}
        found.append(replace(law, formula=formula, terms=terms))
    return found
