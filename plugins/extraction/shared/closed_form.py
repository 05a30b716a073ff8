"""What follows in closed form at each frequency: the arms of the T from Z, and the intrinsic elements from Y."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from labauto.circuit import Circuit
from labauto.circuit.channel import ACROSS, ALONG, response
from labauto.circuit.floors import has_charges
from labauto.twoport import Complex, Real, entries, s_to_y

from .floating_body import inside

ARMS: dict[str, tuple[str, Callable[[Complex], Complex]]] = {
    "g": ("Z11 − Z12", lambda z: z[..., 0, 0] - z[..., 0, 1]),
    "d": ("Z22 − Z12", lambda z: z[..., 1, 1] - z[..., 0, 1]),
    "s": ("Z12", lambda z: z[..., 0, 1]),
}
"""The arms of the two-port's T equivalent. Each holds one terminal's series R and L."""


def input_impedance(s: Complex) -> Complex:
    """1/Y11, which is Z11 with the drain shorted. It has no substrate pole, and hardly depends on gm and gds."""
    return 1 / s_to_y(s)[..., 0, 0]


def input_resistance(s: Complex) -> Real:
    return input_impedance(s).real


def solve(y: Complex, omega: Real, known: Mapping[str, Any]) -> dict[str, Real]:
    """From the intrinsic Y. `known` may hold ggs, ggd, cgb, rgb, tau_ds and cm, which one frequency cannot give."""
    y11, y12, y21, y22 = entries(y)
    jw = 1j * omega
    bulk = jw * known["cgb"] / (1 + jw * known["cgb"] * known.get("rgb", 0)) if "cgb" in known else 0
    source = 1 / (y11 + y12 - known.get("ggs", 0) - bulk)
    drain = 1 / (-y12 - known.get("ggd", 0))
    cgs = -1 / (omega * source.imag)
    transfer = (y21 - y12) * (1 + jw * source.real * cgs)
    # Folded so that a negative gm is a sign, and not half a turn of delay.
    lag = -np.angle(transfer)
    turns = np.cumsum(np.round(np.diff(np.where(np.isnan(lag), 0, lag), prepend=0) / np.pi), axis=-1)
    lag -= np.pi * turns
    gm = np.abs(transfer) * (1 - 2 * (turns.astype(int) & 1))
    if "cm" in known:
        gm = np.sign(gm) * np.sqrt(np.abs(gm**2 - (omega * known["cm"]) ** 2))
        lag = lag - np.arctan(omega * known["cm"] / gm)
    late = omega * known.get("tau_ds", 0)
    output = y22 + y12
    return {
        "cgs": cgs,
        "cgd": -1 / (omega * drain.imag),
        "gm": gm,
        "tau": lag / omega,
        "gds": output.real * (1 + late**2),
        "cds": (output.imag + output.real * late) / omega,
        "ri": source.real,
        "rgd": drain.real,
    }


def solve_inside(circuit: Circuit, y: Complex, values: Mapping[str, Any], omega: Real) -> dict[str, Real]:
    """From the Y of the whole `circuit`, whose other elements are in `values`."""
    y = inside(circuit, y, values, omega)
    if not has_charges(circuit.elements) or not circuit.elements.keys().isdisjoint(("ri", "rgd", "tau_ds")):
        return solve(y, omega, values)
    # Each element is a real or an imaginary part, once the channel's lag is taken out.
    y11, y12, y21, y22 = entries(y)
    jw = 1j * omega
    across, along = (jw * response(values, slow, jw).value for slow in (ACROSS, ALONG))
    cds = (y22 + y12).imag / along.imag
    return {
        "cgs": (y11 + y12).imag / across.imag + values.get("cgs_outer", 0.0),
        "cgd": -y12.imag / across.imag + values.get("cgd_outer", 0.0),
        "gm": (y21 - y12 + along * values.get("cm", 0.0)).real,
        "gds": (y22 + y12 - along * cds).real,
        "cds": cds + values.get("cds_outer", 0.0),
    }
