"""S-parameters of the structures on the wafer, by modified nodal analysis.

    port 1 ──pad line── lg rg (rgp∥cgp) ── g ──cgd── d ── rd ld ──pad line── port 2
       │                                cgs, ri   gm gds cds   ╲                │
      pad                                  └─── s ───┘       substrate         pad
                                              rs ls              │
                                                └───── bulk ─────┘
                                                     pad line, to ground

body.py, schottky.py and access.py sketch what a floating body and a HEMT add.
This shares no code with labauto's circuit maths, so that each can test the other.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from labauto import Settings
from labauto.twoport import Complex
from labauto.units import Capacitance, Inductance, Resistance

Ohms = Annotated[Resistance, Field(ge=0)]
Farads = Annotated[Capacitance, Field(ge=0)]
Henries = Annotated[Inductance, Field(ge=0)]

_Z0 = 50.0
_GROUND = "0"


class Pads(Settings):
    """Shunt elements outside series ones, which is what open-short assumes. Absent values are zero."""

    c1: Farads = 0.0
    c2: Farads = 0.0
    c12: Farads = 0.0
    loss: Ohms = 0.0
    r1: Ohms = 0.0
    r2: Ohms = 0.0
    r_ground: Ohms = 0.0
    l1: Henries = 0.0
    l2: Henries = 0.0
    l_ground: Henries = 0.0


class _Netlist:
    """A row for each node, and one for the current in each impedance, which may therefore be zero."""

    def __init__(self) -> None:
        self._rows = {_GROUND: 0, "1": 1, "2": 2}
        self._stamps: list[tuple[int, int, Any]] = []

    def _stamp(self, row: str, column: str, value: Any) -> None:
        i, j = (self._rows.setdefault(name, len(self._rows)) for name in (row, column))
        self._stamps.append((i, j, value))

    def source(self, a: str, b: str, plus: str, minus: str, y: Any) -> None:
        """A current y·(Vplus − Vminus) from a to b."""
        for row, column, sign in ((a, plus, 1), (a, minus, -1), (b, plus, -1), (b, minus, 1)):
            self._stamp(row, column, sign * y)

    def admittance(self, a: str, b: str, y: Any) -> None:
        self.source(a, b, a, b, y)

    def impedance(self, a: str, b: str, z: Any) -> None:
        current = f"{a}>{b}"
        for node, sign in ((a, 1), (b, -1)):
            self._stamp(node, current, sign)
            self._stamp(current, node, sign)
        self._stamp(current, current, -z)

    def s_parameters(self, points: int) -> NDArray[np.complex128]:
        """Drive each port in turn with a unit wave. Its voltage is then that wave plus the outgoing one."""
        self.admittance("1", _GROUND, 1 / _Z0)
        self.admittance("2", _GROUND, 1 / _Z0)
        size = len(self._rows)
        matrix = np.zeros((size, size, points), complex)
        for i, j, value in self._stamps:
            matrix[i, j] += value
        drive = np.broadcast_to(np.eye(size - 1, 2) * 2 / _Z0, (points, size - 1, 2))
        voltages = np.linalg.solve(matrix[1:, 1:].transpose(2, 0, 1), drive)
        return np.asarray(voltages[:, :2] - np.eye(2), complex)


def s_parameters(frequency: Any, role: str, pads: Pads, e: Mapping[str, float]) -> NDArray[np.complex128]:
    """S of a dummy, or of a device with the elements `e`, shaped (frequencies, 2, 2)."""
    jw = 2j * np.pi * np.asarray(frequency, float)
    net, lead1, lead2 = _pads(jw, pads, grounded=role in ("short", "device"))
    if role == "thru":
        net.impedance("1", "2", lead1 + lead2)
    elif role == "short":
        net.impedance("1", "bulk", lead1)
        net.impedance("2", "bulk", lead2)
    elif role == "device":
        rgp, cgp = e.get("rgp", 0.0), e.get("cgp", 0.0)
        net.impedance("1", "g", lead1 + e["rg"] + jw * e["lg"] + rgp / (1 + jw * rgp * cgp))
        if "rs_outer" in e:
            e = _access(net, jw, e, lead2)
        else:
            net.impedance("2", "d", lead2 + e["rd"] + jw * e["ld"])
            net.impedance("s", "bulk", e["rs"] + jw * e["ls"])
        if "rbb" in e:
            _floating_body(net, jw, e)
        elif "cjd" in e:
            well = e["rbk"] / (1 + jw * e["rbk"] * e["cbk"])
            net.admittance("d", "bulk", jw * e["cjd"] / (1 + jw * e["cjd"] * well))
        on_cgs, on_cgd = 1 / (1 + jw * e["ri"] * e["cgs"]), 1 / (1 + jw * e.get("rgd", 0.0) * e["cgd"])
        net.admittance("g", "s", jw * e["cgs"] * on_cgs + e.get("ggs", 0.0))
        net.admittance("g", "d", jw * e["cgd"] * on_cgd + e.get("ggd", 0.0))
        net.admittance("d", "s", e["gds"] / (1 + jw * e.get("tau_ds", 0.0)) + jw * e.get("cds", 0.0))
        net.source("d", "s", "g", "s", e["gm"] * np.exp(-jw * e["tau"]) * on_cgs)
    return net.s_parameters(len(jw))


def behind_pads(frequency: Any, pads: Pads, y: Complex) -> NDArray[np.complex128]:
    """S of any two-port with the admittances `y`, in a device's place."""
    jw = 2j * np.pi * np.asarray(frequency, float)
    net, lead1, lead2 = _pads(jw, pads, grounded=True)
    net.impedance("1", "g", lead1)
    net.impedance("2", "d", lead2)
    for row, into in enumerate("gd"):
        for column, driven in enumerate("gd"):
            net.source(into, "bulk", driven, "bulk", y[:, row, column])
    return net.s_parameters(len(jw))


def _pads(jw: Any, pads: Pads, *, grounded: bool) -> tuple[_Netlist, Any, Any]:
    """The pads, and the impedances of the lines that lead on from ports 1 and 2."""
    net = _Netlist()
    net.admittance("1", _GROUND, jw * pads.c1 / (1 + jw * pads.c1 * pads.loss))
    net.admittance("2", _GROUND, jw * pads.c2 / (1 + jw * pads.c2 * pads.loss))
    net.admittance("1", "2", jw * pads.c12)
    if grounded:
        net.impedance("bulk", _GROUND, pads.r_ground + jw * pads.l_ground)
    return net, pads.r1 + jw * pads.l1, pads.r2 + jw * pads.l2


def _access(net: _Netlist, jw: Any, e: Mapping[str, float], lead: Any) -> dict[str, float]:
    """Adds the electrodes and the access regions, and returns the elements with only the inner capacitances."""
    net.impedance("2", "drain", lead + e["rd_outer"] + jw * e["ld"])
    net.impedance("source", "bulk", e["rs_outer"] + jw * e["ls"])
    for electrode, name in (("drain", "rd"), ("source", "rs")):
        net.impedance(electrode, name[1], e[name] - e[f"{name}_outer"] + e[f"{name}_rise"])
    places = {"cgs": ("g", "source"), "cgd": ("g", "drain"), "cds": ("drain", "source")}
    for name, nodes in places.items():
        net.admittance(*nodes, jw * e[f"{name}_outer"])
    return {**e, **{name: e[name] - e[f"{name}_outer"] for name in places}}


def _floating_body(net: _Netlist, jw: Any, e: Mapping[str, float]) -> None:
    for node, junction, resistance in (("d", "cjd", "rbd"), ("s", "cjs", "rbs")):
        net.admittance(node, "well", jw * e[junction] / (1 + jw * e[junction] * e[resistance]))
    net.impedance("bp", "well", e["rbp"])
    net.impedance("well", "bulk", e["rbb"])
    for node in "gsd":
        net.admittance(node, "bp", jw * e[f"c{node}bp"])
    net.source("d", "s", "bp", "s", e["gmb"] * np.exp(-jw * e["tau"]))
