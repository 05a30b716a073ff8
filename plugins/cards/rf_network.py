"""The passive network around an RF card's core: its elements, their change with the layout, and its algebra.

    g ──lg──rg──┬─rgp─┬── gi      d ──ld──rd── di      s ──ls──rs── si      b ──┬─rb─┬── bi
                └─cgp─┘                                                         └─cb─┘

    di ──cdb── db ──rdb── b       si ──csb── sb ──rsb── b       db ──rbd── bi ──rbs── sb ──rdsb── db

The core has one bulk node. `cdb` and `csb` take the part of its junctions that does not change with bias to nodes of
their own. `cgs`, `cgd` and `cds` join the inner nodes, and the pads join the pins.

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
POWERS |= dict.fromkeys(("cgs", "cgd", "cds", "cb", "cgp", "cdb", "csb"), _WITH_WIDTH)
POWERS |= dict.fromkeys(("lg", "ld", "ls", "cpg", "cpd", "cpgd"), _FIXED)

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


def core_volts(network: Network, device: Device, volts: Real, drain: Real) -> Real:
    """The bias that the drain current leaves to the core. Gate and bulk currents are too small to shift it."""
    own = elements(network, device)
    return volts - np.outer(drain, [own["rs"], own["rs"] + own["rd"], own["rs"]])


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
    added = _between({**WIRING, **PADS, "cdb": "db", "csb": "sb"}, elements(network, device))
    return replace(core, capacitance=core.capacitance + added[:3, :3])


def s_parameters(
    network: Network, device: Device, core: OperatingPoints, owner: NDArray[np.intp], omega: Real
) -> Complex:
    """S with source and bulk grounded, at each of `omega`. `owner` has the index of the core's point for each."""
    assert core.conductance is not None and core.capacitance is not None
    own, jw = elements(network, device), 1j * omega
    conductance, capacitance = (
        _WITH_SOURCE.T @ m @ _WITH_SOURCE for m in (core.conductance, core.capacitance)
    )
    body = _between(BODY, {name: 1 / own[name] if own[name] else 0.0 for name in BODY})
    body[4:, 4:] += np.diag([1 / max(own[name], _LEAST["r"]) for name in ("rdb", "rsb")])
    capacitance = capacitance + _between({**WIRING, **JUNCTIONS}, own)
    y = np.asarray((conductance + body)[owner] + jw[:, None, None] * capacitance[owner], complex)
    inner = y[:, :4, :4] - y[:, :4, 4:] @ invert(y[:, 4:, 4:]) @ y[:, 4:, :4]
    series = np.column_stack(
        [
            jw * own["lg"] + own["rg"] + own["rgp"] / (1 + jw * own["rgp"] * own["cgp"]),
            jw * own["ld"] + own["rd"],
            own["rb"] / (1 + jw * own["rb"] * own["cb"]),
            jw * own["ls"] + own["rs"],
        ]
    )
    outer = np.linalg.solve(np.eye(4) + inner * series[:, None, :], inner[:, :, :2])[:, :2]
    return y_to_s(outer + jw[:, None, None] * _between(PADS, own)[:2, :2])
