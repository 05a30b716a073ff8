"""The passive network around an RF card's core: its elements, their change with the layout, and its algebra.

    g ──lg──rg──┬─rgp─┬── gi      d ──ld──rd── di      s ──ls──rs── si      b ──┬─rb─┬── bi
                └─cgp─┘                                                         └─cb─┘

    di ──cdb── db ──rdb── b       si ──csb── sb ──rsb── b       db ──rbd── bi ──rbs── sb ──rdsb── db

The core has one bulk node. `cdb` and `csb` take the part of its junctions that does not change with bias to nodes of
their own. `cgs`, `cgd` and `cds` join the inner nodes, and the pads join the pins. `cgso`, `cgdo` and `cdso` stand
between the inductances and the resistances, as a HEMT's field plates and fringes do.

In `Card.network` each name has the prefix `rf_`, which keeps it apart from a core's parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labauto import Device
from labauto.compact import OperatingPoints
from labauto.twoport import Complex, Real, invert, y_to_s

Network = Mapping[str, float]

SIZES = {"l": "gate_length", "w": "finger_width", "nf": "fingers"}
UNITS = {"r": "Ohm", "l": "H", "c": "F"}

# The powers of gate length, finger width and fingers that hold unless several layouts were measured.
_ALONG_GATE, _PER_WIDTH, _WITH_WIDTH, _FIXED = (-1, 1, -1), (0, -1, -1), (0, 1, 1), (0, 0, 0)
POWERS = {"rg": _ALONG_GATE} | dict.fromkeys(
    ("rs", "rd", "rb", "rgp", "rdb", "rsb", "rbd", "rbs", "rdsb"), _PER_WIDTH
)
POWERS |= dict.fromkeys(("cgs", "cgd", "cds", "cb", "cgp", "cdb", "csb", "cgso", "cgdo", "cdso"), _WITH_WIDTH)
POWERS |= dict.fromkeys(("lg", "ld", "ls", "cpg", "cpd", "cpgd"), _FIXED)

# From each pin inwards. A resistor may have a capacitor across it.
LEADS = {"g": ("lg", "rg", "rgp"), "d": ("ld", "rd"), "b": ("rb",), "s": ("ls", "rs")}
ACROSS = {"rgp": "cgp", "rb": "cb"}
OUTER = {"cgso": "gs", "cgdo": "gd", "cdso": "ds"}
WIRING = {"cgs": "gs", "cgd": "gd", "cds": "ds"}
PADS = {"cpg": "gs", "cpd": "ds", "cpgd": "gd"}
JUNCTIONS = {"cdb": ("d", "db"), "csb": ("s", "sb")}
BODY = {"rbd": ("b", "db"), "rbs": ("b", "sb"), "rdsb": ("db", "sb")}  # one that is absent is open

# Smaller ones do nothing, and harm a simulator's matrix.
_LEAST = {"r": 1e-3, "l": 1e-15, "c": 1e-18}
_NODES = ("g", "d", "b", "s", "db", "sb")
_WITH_SOURCE = np.hstack([np.eye(3), -np.ones((3, 1)), np.zeros((3, 2))])


def present(network: Network) -> dict[str, float]:
    """The elements of the layout that `network` names, without those that are as good as zero."""
    return {name: value for name in POWERS if (value := network.get(f"rf_{name}", 0.0)) >= _LEAST[name[0]]}


def powers(network: Network, name: str) -> dict[str, float]:
    return {
        size: network.get(f"rf_{name}_{size}", usual) for size, usual in zip(SIZES, POWERS[name], strict=True)
    }


def elements(network: Network, device: Device) -> dict[str, float]:
    """Every element for this device with its multiplier. One that is absent is zero."""
    found, copies = dict.fromkeys(POWERS, 0.0), device.multiplier or 1
    for name, value in present(network).items():
        found[name] = value * (copies if name[0] == "c" else 1 / copies)
        for size, power in powers(network, name).items():
            found[name] *= (getattr(device, SIZES[size]) / network[SIZES[size]]) ** power
    return found


def core_volts(network: Network, device: Device, volts: Real, drain: Real, gate: Real | None = None) -> Real:
    """The bias that the currents leave to the core. The bulk's, and a MOSFET's gate's, are too small to shift it."""
    own = elements(network, device)
    found = volts - np.outer(drain, [own["rs"], own["rs"] + own["rd"], own["rs"]])
    if gate is None or is_mos(network):
        return found
    return found - np.outer(gate, [own["rs"] + own["rg"] + own["rgp"], own["rs"], own["rs"]])


def is_mos(network: Network) -> bool:
    """Only a MOSFET's card has diffusions."""
    return "diffusion" in network


def _between(ends: Mapping[str, Sequence[str]], values: Mapping[str, float]) -> Real:
    """The matrix of elements that each join two nodes."""
    total = np.zeros((len(_NODES), len(_NODES)))
    for name, (first, second) in ends.items():
        incidence = np.array([(node == first) - (node == second) for node in _NODES])
        total += values[name] * np.outer(incidence, incidence)
    return total


def with_wiring(network: Network, device: Device, core: OperatingPoints) -> OperatingPoints:
    """With the network's capacitances, as a meter sees them at a low frequency."""
    if core.capacitance is None:
        return core
    added = _between({**WIRING, **OUTER, **PADS, "cdb": "db", "csb": "sb"}, elements(network, device))
    return replace(core, capacitance=core.capacitance + added[:3, :3])


def s_parameters(
    network: Network, device: Device, core: OperatingPoints, owner: NDArray[np.intp], omega: Real
) -> Complex:
    """S with source and bulk grounded, at each of `omega`. `owner` has the index of the core's point for each."""
    assert core.conductance is not None and core.capacitance is not None
    own, jw = elements(network, device), 1j * omega
    body = _between(BODY, {name: 1 / own[name] if own[name] else 0.0 for name in BODY})
    body[4:, 4:] += np.diag([1 / max(own[name], _LEAST["r"]) for name in ("rdb", "rsb")])
    y: Complex = np.asarray(body + jw[:, None, None] * _between({**WIRING, **JUNCTIONS}, own), complex)
    if core.admittance:
        two_port = core.admittance(owner, omega)
        y[:, :2, :2] += two_port
        y[:, :2, 3] -= two_port.sum(2)
        y[:, 3, :2] -= two_port.sum(1)
        y[:, 3, 3] += two_port.sum((1, 2))
    else:
        g, c = (_WITH_SOURCE.T @ m @ _WITH_SOURCE for m in (core.conductance, core.capacitance))
        y += g[owner] + jw[:, None, None] * c[owner]
    inner: Complex = y[:, :4, :4] - y[:, :4, 4:] @ invert(y[:, 4:, 4:]) @ y[:, 4:, :4]
    inductive, resistive = np.zeros((2, len(omega), 4), complex)
    for k, names in enumerate(LEADS.values()):
        for name in names:
            if name[0] == "l":
                inductive[:, k] += jw * own[name]
            else:
                resistive[:, k] += own[name] / (1 + jw * own[name] * own.get(ACROSS.get(name, ""), 0.0))
    if any(own[name] for name in OUTER):
        inner = _behind(inner, resistive) + jw[:, None, None] * _between(OUTER, own)[:4, :4]
        outer = _behind(inner, inductive)
    else:
        outer = _behind(inner, inductive + resistive)
    return y_to_s(outer[:, :2, :2] + jw[:, None, None] * _between(PADS, own)[:2, :2])


def _behind(y: Complex, series: Complex) -> Complex:
    """With an impedance in series with each terminal."""
    return np.asarray(np.linalg.solve(np.eye(4) + y * series[:, None, :], y), complex)
