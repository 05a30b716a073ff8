"""De-embeds a floating body. It touches all three inner terminals, so `Circuit.peel` cannot."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from labauto.circuit import Circuit, Transconductance
from labauto.twoport import Complex, Real, entries, matrix

from .elements import outer_only

_TERMINALS = "gds"
_SOURCE = ("rs", "ls")


def inside(circuit: Circuit, y: Complex, values: Mapping[str, Any], omega: Real) -> Complex:
    """The intrinsic Y-parameters: what remains of `y` without the outer elements in `values`, a body among them."""
    outer = outer_only(values)
    if not circuit.network:
        return circuit.peel(y, outer, omega)
    inner = {*_SOURCE, *(name for one in circuit.network for name in one.branch.units())}
    shells = {name: value for name, value in outer.items() if name not in inner}
    y11, y12, y21, y22 = entries(circuit.peel(y, shells, omega))
    body = _admittances(circuit, values, 1j * omega)
    zs = values.get("rs", 0.0) + 1j * omega * values.get("ls", 0.0)

    # For 1 V at each port in turn: what does not leave by the bulk leaves by the source, and gives its voltage.
    to_bulk = {column: sum(body[row][column] for row in _TERMINALS) for column in _TERMINALS}
    source = zs / (1 + zs * to_bulk["s"])
    first, second = source * (y11 + y21 - to_bulk["g"]), source * (y12 + y22 - to_bulk["d"])
    scale, found = 1 / (1 - first - second), []
    for row, one, other in ((body["g"], y11, y12), (body["d"], y21, y22)):
        one, other = one - row["g"] - row["s"] * first, other - row["d"] - row["s"] * second
        # From voltages against ground to voltages against the inner source.
        common = (one + other) * scale
        found += [one + common * first, other + common * second]
    return matrix(*found)


def _admittances(circuit: Circuit, values: Mapping[str, Any], jw: Any) -> dict[str, dict[str, Any]]:
    """The network's nodal matrix over the inner gate, drain and source, with the bulk as its ground."""
    ends = {"cgs": ("g", "s")} | {n: (one.a, one.b) for one in circuit.network for n in one.branch.units()}
    rows: dict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(float))
    for one in circuit.network:
        # A controlled source asks for its capacitor, whose value matters only behind a resistor.
        y = one.branch.admittance({"cgs": 0.0, **values}, jw).value
        control = ends[one.branch.across] if isinstance(one.branch, Transconductance) else (one.a, one.b)
        for i, row in enumerate((one.a, one.b)):
            for j, column in enumerate(control):
                if "b" not in (row, column):
                    rows[row][column] = rows[row][column] + (y if i == j else -y)
    for node in sorted(rows.keys() - set(_TERMINALS), key=lambda n: (len(rows[n]), n)):
        own = rows.pop(node)
        inverse = 1 / own.pop(node)
        for other in rows.values():
            if node in other:
                factor = other.pop(node) * inverse
                for column, entry in own.items():
                    other[column] = other[column] - factor * entry
    return rows
