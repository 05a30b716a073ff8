"""A circuit as shells around the transistor, described once for S-parameters, derivatives and netlists."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from labauto import twoport
from labauto.circuit.branches import Branch, Immittance, Part, Values
from labauto.twoport import Z0, Complex, Real

EVERY_BIAS = ("vgs", "vds", "vbs")

# A 2×2 matrix as its entries 11, 12, 21, 22, each an array. Faster here than stacked matrices.
Quad = tuple[Any, Any, Any, Any]
Vector = tuple[int, int]


class Element(NamedTuple):
    unit: str
    depends_on: tuple[str, ...]
    """The voltages that change it. With none, all biases of a device share it."""


@dataclass(frozen=True, kw_only=True)
class _Shell:
    depends_on: tuple[str, ...]
    # A branch of immittance x adds x·u·vᵀ to the shell's matrix.
    incidence: ClassVar[dict[str, tuple[Vector, Vector]]]

    @property
    def branches(self) -> dict[str, Branch]:
        return {place: branch for place in self.incidence if (branch := getattr(self, place))}

    def only(self, names: Collection[str]) -> Self:
        kept: dict[str, Any] = {place: branch.only(names) for place, branch in self.branches.items()}
        return replace(self, **kept)

    def _stamp(self, found: dict[str, Immittance], start: Quad = (0, 0, 0, 0)) -> Quad:
        total = list(start)
        for place, x in found.items():
            u, v = self.incidence[place]
            for k, sign in enumerate(a * b for a in u for b in v):
                if sign:
                    total[k] = total[k] + x.value if sign > 0 else total[k] - x.value
        return total[0], total[1], total[2], total[3]


@dataclass(frozen=True, kw_only=True)
class Shunt(_Shell):
    """Branches across the ports. Inside a source lead they return to the source; outside, to the bulk."""

    gs: Branch | None = None
    gd: Branch | None = None
    ds: Branch | None = None
    transfer: Branch | None = None
    depends_on: tuple[str, ...] = EVERY_BIAS
    incidence: ClassVar = {
        "gs": ((1, 0), (1, 0)),
        "gd": ((1, -1), (1, -1)),
        "ds": ((0, 1), (0, 1)),
        "transfer": ((0, 1), (1, 0)),
    }

    def _evaluate(self, values: Values, jw: Any) -> dict[str, Immittance]:
        return {place: branch.admittance(values, jw) for place, branch in self.branches.items()}


@dataclass(frozen=True, kw_only=True)
class Leads(_Shell):
    """Branches in series with gate, drain and source."""

    g: Branch | None = None
    d: Branch | None = None
    s: Branch | None = None
    depends_on: tuple[str, ...] = ()
    incidence: ClassVar = {"g": ((1, 0), (1, 0)), "d": ((0, 1), (0, 1)), "s": ((1, 1), (1, 1))}

    def _evaluate(self, values: Values, jw: Any) -> dict[str, Immittance]:
        return {place: branch.impedance(values, jw) for place, branch in self.branches.items()}


@dataclass(frozen=True)
class Circuit:
    """`shells` run from the outside in. Port 1 is the gate, port 2 the drain."""

    name: str
    shells: Sequence[Shunt | Leads]
    description: str = ""

    def __post_init__(self) -> None:
        names = [name for shell in self.shells for b in shell.branches.values() for name in b.units()]
        if len(set(names)) < len(names) or not all(n.isidentifier() and n.isascii() for n in names):
            raise ValueError(f"circuit {self.name}: each element needs its own name of letters and digits")

    @cached_property
    def elements(self) -> dict[str, Element]:
        return {
            name: Element(unit, shell.depends_on)
            for shell in self.shells
            for branch in shell.branches.values()
            for name, unit in branch.units().items()
        }

    def only(self, names: Collection[str], name: str = "", description: str = "") -> "Circuit":
        """The circuit with these elements and no others."""
        shells = [kept for shell in self.shells if (kept := shell.only(names)).branches]
        return Circuit(name or self.name, shells, description)

    def s(self, values: Values, omega: Real) -> Complex:
        """S-parameters, shaped (..., frequencies, 2, 2). An element that `values` lacks is absent."""
        present = self if self.elements.keys() <= values.keys() else self.only(values)
        m = present._outward(values, 1j * omega)[0]
        return twoport.matrix(2 * m[0] - 1, 2 * m[1], 2 * m[2], 2 * m[3] - 1)

    def linearise(self, values: Values, omega: Real, names: Sequence[str]) -> tuple[Complex, Complex]:
        """S as (..., 4, frequencies), and its exact derivatives by `names` as (..., names, 4, frequencies).

        A change in one branch changes S by a rank-one matrix, so one pass inward gives them all.
        """
        m, layers = self._outward(values, 1j * omega)
        s = 2 * np.stack(np.broadcast_arrays(*m), axis=-2)
        s[..., ::3, :] -= 1
        slopes = np.zeros((*s.shape[:-2], len(names), *s.shape[-2:]), dtype=complex)
        column = {name: k for k, name in enumerate(names)}
        left, right = _scaled(m, -2 * Z0), m  # dS = left·dY·right, for a change dY at this depth
        for shell, found, y, z in reversed(layers):
            here = (left, right)
            if z is not None:
                ly, yr = _product(left, y), _product(y, right)
                here = (_scaled(ly, -1), yr)
                left, right = _minus(left, _product(ly, z)), _minus(right, _product(z, yr))
            for place, x in found.items():
                u, v = shell.incidence[place]
                a, b = _combine(here[0][0::2], here[0][1::2], u), _combine(here[1][:2], here[1][2:], v)
                outer = np.stack(np.broadcast_arrays(*(p * q for p in a for q in b)), axis=-2)
                for name, slope in x.slopes.items():
                    if name in column:
                        slopes[..., column[name], :, :] += outer * np.atleast_1d(slope)[..., None, :]
        return s, slopes

    def _outward(self, values: Values, jw: Any) -> tuple[Quad, list[tuple[Any, ...]]]:
        """(1 + Z0·Y)⁻¹ of the whole, and what each shell saw on the way out."""
        y: Quad = (0 * jw, 0 * jw, 0 * jw, 0 * jw)
        layers = []
        for shell in reversed(self.shells):
            found = shell._evaluate(values, jw)
            z = shell._stamp(found) if isinstance(shell, Leads) else None
            y = shell._stamp(found, y) if z is None else _through(y, z)
            layers.append((shell, found, y, z))
        return _inverse_of_one_plus(_scaled(y, Z0)), layers

    def peel(self, y: Complex, values: Values, omega: Real) -> Complex:
        """The Y-parameters that remain once the elements in `values` are removed, from the outside in."""
        rest: Quad = twoport.entries(y)
        for shell in self.only(values).shells:
            own = shell._stamp(shell._evaluate(values, 1j * omega))
            rest = _through(rest, _scaled(own, -1)) if isinstance(shell, Leads) else _minus(rest, own)
        return twoport.matrix(*rest)

    def parts(self) -> Iterator[Part]:
        """The netlist, between pins g, d, s and b."""
        numbers = count(1)

        def new_node() -> str:
            return f"n{next(numbers)}"

        node = {"g": "g", "d": "d", "s": "s"}
        for shell in self.shells:
            inside = node["s"] != "s" or shell is self.shells[-1]
            for place, branch in shell.branches.items():
                if isinstance(shell, Leads):
                    a, b = node[place], new_node()
                    node[place] = b
                else:
                    ends = node | {"s": node["s"] if inside else "b"}
                    a, b = (ends[end] for end in ("ds" if place == "transfer" else place))
                yield from branch.parts(a, b, new_node)


def _product(a: Quad, b: Quad) -> Quad:
    return (
        _dot(a[0], b[0], a[1], b[2]),
        _dot(a[0], b[1], a[1], b[3]),
        _dot(a[2], b[0], a[3], b[2]),
        _dot(a[2], b[1], a[3], b[3]),
    )


def _dot(a: Any, b: Any, c: Any, d: Any) -> Any:
    """a·b + c·d, skipping the entries that a shell leaves at the integer 0."""
    if type(a) is int or type(b) is int:
        return c * d
    return a * b if type(c) is int or type(d) is int else a * b + c * d


def _scaled(a: Quad, factor: float) -> Quad:
    p, q, r, s = (x if type(x) is int else x * factor for x in a)
    return p, q, r, s


def _minus(a: Quad, b: Quad) -> Quad:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


def _inverse_of_one_plus(a: Quad) -> Quad:
    p, s = a[0] + 1, a[3] + 1
    scale = 1 / (p * s - a[1] * a[2])
    return s * scale, -a[1] * scale, -a[2] * scale, p * scale


def _through(y: Quad, z: Quad) -> Quad:
    """Y seen through series impedances: (1 + Y·Z)⁻¹·Y, which needs no inverse of Y itself."""
    return _product(_inverse_of_one_plus(_product(y, z)), y)


def _combine(first: Sequence[Any], second: Sequence[Any], weights: Vector) -> Sequence[Any]:
    if not weights[1]:
        return first
    if not weights[0]:
        return second
    return [a + b if weights[1] > 0 else a - b for a, b in zip(first, second, strict=True)]
