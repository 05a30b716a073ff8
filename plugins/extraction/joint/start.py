"""Starting values, from the data alone, by rough forms of the direct methods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit
from labauto.circuit.floors import has_charges
from labauto.kit import fit_linear, fit_pole, low_frequency
from labauto.twoport import Real, propagate, y_to_s

from ..shared.closed_form import ARMS, input_impedance, solve
from ..shared.elements import outer_only
from ..shared.sampling import channel_conductance
from .channel_priors import has_access

USUAL_POLE = 0.3

Elements = dict[str, float]


def outer_guess(circuit: Circuit, measurements: Sequence[Measurement], pole: float = USUAL_POLE) -> Elements:
    """A value for each element. Networks get their pole at `pole` times the highest frequency."""
    m = min(measurements, key=channel_conductance)
    top, half = m.omega[-1], len(m.omega) // 2
    cgg = max(low_frequency(m).cgg, 1e-16)
    gate = max(float(np.median((1 / m.y[half:, 0, 0]).real)), 0.1)
    # rd and rs cannot be larger than the lowest resistance seen through them.
    series = min(gate / 4, min(1 / max(low_frequency(other).gds, 1e-6) for other in measurements) / 5)
    output = ((m.y[:, 1, 1] + m.y[:, 0, 1]).imag / m.omega)[: max(len(m.omega) // 10, 1)]
    cout = max(float(np.median(output)), 0.05 * cgg)
    guess = {
        **{"rg": 0.7 * gate, "rd": series, "rs": series, "rgp": 0.5 * gate, "cgp": 2 / (pole * top * gate)},
        **{"cjd": cout, "cbk": cout / 3, "rbk": 0.75 / (pole * top * cout)},
        **{"cdb": 0.75 * cout, "rdb": 1.3 / (pole * top * cout)},
        **{"cpdi": 0.5 * cout, "cjs": cout} | dict.fromkeys(("rbd", "rbs", "rbp", "rbb"), 0.5 / (top * cout)),
        **{"cgb": 0.05 * cgg, "rgb": 20 / (pole * top * cgg)},
    }
    if "rgp" in circuit.elements and len(m.omega) >= 8:
        # The real part of the gate's impedance is rg + rgp/(1 + (ω·rgp·cgp)²), and a share of rd and rs.
        z, sigma = (1 / m.y[:, 0, 0]).real, propagate(input_impedance, m.s, m.noise)
        fit = fit_pole(lambda corner: [1.0, 1 / (1 + (m.omega / corner) ** 2)], z, sigma, m.omega)
        if (fit.values > 3 * fit.stderr).all() and pole == USUAL_POLE:
            guess |= {
                "rg": 0.8 * fit.values[0],
                "rgp": fit.values[1],
                "cgp": 1 / (fit.values[1] * fit.values[2]),
            }
    guess["tau_ds"] = 0.1 / top  # at zero it would have the same effect as cds, and never leave
    # An element that only a plugin's circuit knows starts small, but large enough to be felt.
    other = {"Ohm": gate, "H": 0.1 * gate / top, "F": 0.1 * cgg, "S": 0.01 * top * cgg, "s": 0.05 / top}
    return {
        name: guess.get(name, 0.0 if name in FET.elements else other[element.unit])
        for name, element in circuit.elements.items()
    }


def past_resonance(circuit: Circuit, measurements: Sequence[Measurement]) -> Elements:
    """As `outer_guess`, for a band so high that the series inductance hides the capacitances."""
    m = min(measurements, key=channel_conductance)
    arms = {f"l{terminal}": pick(m.z) for terminal, (_, pick) in ARMS.items()}
    henries = {
        name: max(float(fit_linear([m.omega, 1 / m.omega], z.imag, np.abs(z)).values[0]), 0.0)
        for name, z in arms.items()
        if name in circuit.elements
    }
    bare = [replace(m, s=y_to_s(FET.peel(m.y, henries, m.omega))) for m in measurements]
    return outer_guess(circuit, bare) | henries


def with_intrinsic(
    circuit: Circuit, measurements: Sequence[Measurement], outer: Sequence[Mapping[str, float]]
) -> list[Elements]:
    """Each measurement's `outer` elements, with the intrinsic ones that the closed form gives inside them."""
    found: list[Elements] = []
    for _, run in groupby(zip(measurements, outer, strict=True), lambda pair: pair[0].omega.tobytes()):
        traces, rows = zip(*run, strict=True)
        columns = {name: np.array([[row[name]] for row in rows]) for name in circuit.elements}
        solved = _intrinsic(circuit, traces, columns)
        values = np.hstack([solved.get(name, column) for name, column in columns.items()])
        found += [dict(zip(columns, row, strict=True)) for row in values.tolist()]
    return found


def _intrinsic(circuit: Circuit, traces: Sequence[Measurement], outer: Mapping[str, Real]) -> dict[str, Real]:
    omega = traces[0].omega
    count, top = len(omega), omega[-1]
    y = np.array([m.y[: count // 2 + 1] for m in traces])
    y = circuit.peel(y, outer_only(outer), omega[: y.shape[1]])
    leakage = {"ggs": (y[:, :1, 0, 0] + y[:, :1, 0, 1]).real, "ggd": -y[:, :1, 0, 1].real}
    leakage = {name: np.maximum(value, 0) for name, value in leakage.items() if name in outer}
    curves = solve(y, omega[: y.shape[1]], leakage)

    # Low enough that wrong series parasitics matter little, and high enough to be clear of the noise.
    low, high = slice(count // 20, count // 4 + 1), slice(count // 4, None)
    found = {
        name: np.median(curve[:, high if name in ("ri", "rgd", "tau") else low], axis=1, keepdims=True)
        for name, curve in curves.items()
    }
    for capacitor, resistor in (("cgs", "ri"), ("cgd", "rgd")):
        found[capacitor] = np.maximum(found[capacitor], 1e-17)
        found[resistor] = np.clip(found[resistor], 0.0, 1 / (top * found[capacitor]))
    found["tau"] = np.clip(found["tau"], 0.0, 2 / top) * (abs(found["gm"]) > 0.02 * top * found["cgs"])
    found |= leakage
    if "cm" in outer and "tau" not in outer:  # a transcapacitance takes the place of the delays
        found["cm"] = found["gm"] * (found["tau"] + found["ri"] * found["cgs"])
        found["ri"], found["tau"] = 0 * found["ri"], 0 * found["tau"]
    if has_access(circuit):  # its outer capacitances were peeled off, and its elements are the totals
        found |= {name: found[name] + outer[f"{name}_outer"] for name in ("cgs", "cgd", "cds")}
    elif circuit.network and has_charges(outer):  # its network was left in
        found["cds"] -= outer.get("cjd", 0.0) + outer.get("cdbp", 0.0)
        found["cgs"] = np.maximum(found["cgs"] - outer.get("cgbp", 0.0), found["cgs"] / 10)
    return found
