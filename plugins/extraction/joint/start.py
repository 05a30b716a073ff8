"""Starting values, from the data alone, by rough forms of the direct methods."""

from collections.abc import Mapping, Sequence

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit

from ..choices import conductances
from ..closed_form import solve

Elements = dict[str, float]

_INTRINSIC = {name for branch in FET.shells[-1].branches.values() for name in branch.units()}


def quietest(measurements: Sequence[Measurement]) -> Measurement:
    """Where the channel hides the least of the rest."""
    return min(measurements, key=lambda m: sum(map(abs, conductances(m)[:2])))


def outer_guess(circuit: Circuit, measurements: Sequence[Measurement], pole: float = 0.3) -> Elements:
    """A value for each element. Networks get their pole at `pole` times the highest frequency."""
    m = quietest(measurements)
    top, half = m.omega[-1], len(m.omega) // 2
    cgg = max(conductances(m)[2], 1e-16)
    gate = max(float(np.median((1 / m.y[half:, 0, 0]).real)), 0.1)
    # A lead cannot be larger than the lowest resistance seen through it.
    lead = min(gate / 4, min(1 / max(conductances(other)[1], 1e-6) for other in measurements) / 5)
    output = ((m.y[:, 1, 1] + m.y[:, 0, 1]).imag / m.omega)[: max(len(m.omega) // 10, 1)]
    cout = max(float(np.median(output)), 0.05 * cgg)
    guess = {
        **{"rg": 0.7 * gate, "rd": lead, "rs": lead, "rgp": 0.5 * gate, "cgp": 2 / (pole * top * gate)},
        **{"cjd": cout, "cbk": cout / 3, "rbk": 0.75 / (pole * top * cout)},
        **{"cdb": 0.75 * cout, "rdb": 1.3 / (pole * top * cout)},
        **{"cgb": 0.05 * cgg, "rgb": 20 / (pole * top * cgg)},
    }
    # An element that only a plugin's circuit knows starts small, but large enough to be felt.
    other = {"Ohm": gate, "H": 0.1 * gate / top, "F": 0.1 * cgg, "S": 0.01 * top * cgg, "s": 0.05 / top}
    return {
        name: guess.get(name, 0.0 if name in FET.elements else other[element.unit])
        for name, element in circuit.elements.items()
    }


def with_intrinsic(circuit: Circuit, m: Measurement, outer: Mapping[str, float]) -> Elements:
    """`outer`, with the intrinsic elements that the closed form gives inside it."""
    shells = {name: value for name, value in outer.items() if name not in _INTRINSIC}
    curves = solve(circuit.peel(m.y, shells, m.omega), m.omega, {})
    count, top = len(m.omega), m.omega[-1]
    # Low enough that a wrong lead matters little, and high enough to be clear of the noise.
    low, high = slice(count // 20, count // 4 + 1), slice(count // 4, count // 2 + 1)
    found = {n: float(np.median(c[high if n in ("ri", "rgd", "tau") else low])) for n, c in curves.items()}
    for capacitor, resistor in (("cgs", "ri"), ("cgd", "rgd")):
        found[capacitor] = max(found[capacitor], 1e-17)
        found[resistor] = min(max(found[resistor], 0.0), 1 / (top * found[capacitor]))
    found["tau"] = (
        min(max(found["tau"], 0.0), 2 / top) if abs(found["gm"]) > 0.02 * top * found["cgs"] else 0.0
    )
    return {name: found.get(name, outer[name]) for name in circuit.elements}
