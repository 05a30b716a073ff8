"""Branches of an equivalent circuit. Each knows its immittance, its derivatives and its netlist."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

__all__ = [
    "Branch",
    "C",
    "G",
    "Immittance",
    "L",
    "Lag",
    "Parallel",
    "Part",
    "R",
    "Series",
    "Transconductance",
    "Values",
]

Values = Mapping[str, Any]
"""By element: a number, or an array that broadcasts against frequency."""

# Added before inverting, so that an element may be zero. No S-parameter moves by more than 1e-10.
_LEAST_ADMITTANCE = 1e-40
_LEAST_IMPEDANCE = 1e-9  # any less, and the voltage across a short would be lost in rounding


class Immittance(NamedTuple):
    value: Any
    slopes: dict[str, Any]
    """The derivative by each element."""

    def inverse(self, least: float = _LEAST_ADMITTANCE) -> "Immittance":
        value = 1 / (self.value + least)
        factor = -value * value
        return Immittance(value, {name: factor * slope for name, slope in self.slopes.items()})


class Part(NamedTuple):
    """One line of a netlist, for exporters to write in their own language.

    `lag` is a conductance g/(1 + jωτ), with elements (g, τ). `gm` is a current (gm − jω·cm)·exp(−jωτ)
    times the voltage on a capacitor, with elements (gm, τ, cm, the capacitor). An absent one is "".
    """

    kind: Literal["R", "L", "C", "G", "lag", "gm"]
    nodes: tuple[str, str]
    elements: tuple[str, ...]

    @property
    def name(self) -> str:
        return next(filter(None, self.elements))


class Branch(ABC):
    @abstractmethod
    def units(self) -> dict[str, str]:
        """The unit of each element that the branch owns."""

    @abstractmethod
    def only(self, names: Collection[str]) -> "Branch | None":
        """The branch without the other elements, or None if nothing is left."""

    @abstractmethod
    def admittance(self, values: Values, jw: Any) -> Immittance: ...

    def impedance(self, values: Values, jw: Any) -> Immittance:
        return self.admittance(values, jw).inverse()

    @abstractmethod
    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]: ...

    def formulas(self) -> dict[str, str]:
        """For the values of its parts that are no elements. Each may use those before it."""
        return {}


@dataclass(frozen=True)
class _Element(Branch):
    name: str
    kind: ClassVar[Literal["R", "L", "C", "G"]]
    unit: ClassVar[str]

    def units(self) -> dict[str, str]:
        return {self.name: self.unit}

    def only(self, names: Collection[str]) -> Self | None:
        return self if self.name in names else None

    def _natural(self, values: Values, jw: Any) -> Immittance:
        slope = jw if self.kind in "LC" else 1.0
        return Immittance(slope * values[self.name], {self.name: slope})

    def admittance(self, values: Values, jw: Any) -> Immittance:
        natural = self._natural(values, jw)
        return natural if self.kind in "CG" else natural.inverse(_LEAST_IMPEDANCE)

    def impedance(self, values: Values, jw: Any) -> Immittance:
        natural = self._natural(values, jw)
        return natural if self.kind in "RL" else natural.inverse()

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        yield Part(self.kind, (a, b), (self.name,))


class R(_Element):
    kind, unit = "R", "Ohm"


class L(_Element):
    kind, unit = "L", "H"


class C(_Element):
    kind, unit = "C", "F"


class G(_Element):
    kind, unit = "G", "S"


class _Group(Branch):
    def __init__(self, *members: Branch) -> None:
        self.members = members

    def units(self) -> dict[str, str]:
        return {name: unit for member in self.members for name, unit in member.units().items()}

    def formulas(self) -> dict[str, str]:
        return {name: formula for member in self.members for name, formula in member.formulas().items()}

    def only(self, names: Collection[str]) -> Branch | None:
        kept = [branch for member in self.members if (branch := member.only(names))]
        return type(self)(*kept) if len(kept) > 1 else next(iter(kept), None)


def _total(terms: list[Immittance]) -> Immittance:
    slopes = {name: slope for term in terms for name, slope in term.slopes.items()}
    return Immittance(sum((term.value for term in terms[1:]), terms[0].value), slopes)


class Series(_Group):
    def impedance(self, values: Values, jw: Any) -> Immittance:
        return _total([member.impedance(values, jw) for member in self.members])

    def admittance(self, values: Values, jw: Any) -> Immittance:
        return self.impedance(values, jw).inverse(_LEAST_IMPEDANCE)

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        nodes = [a, *(new_node() for _ in self.members[1:]), b]
        for member, start, end in zip(self.members, nodes, nodes[1:], strict=False):
            yield from member.parts(start, end, new_node)


class Parallel(_Group):
    def admittance(self, values: Values, jw: Any) -> Immittance:
        return _total([member.admittance(values, jw) for member in self.members])

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        for member in self.members:
            yield from member.parts(a, b, new_node)


@dataclass(frozen=True)
class Lag(Branch):
    """g/(1 + jωτ): a conductance whose current follows late."""

    g: str
    tau: str

    def units(self) -> dict[str, str]:
        return {self.g: "S", self.tau: "s"}

    def only(self, names: Collection[str]) -> Branch | None:
        return self if self.g in names and self.tau in names else G(self.g).only(names)

    def admittance(self, values: Values, jw: Any) -> Immittance:
        pole = 1 / (1 + jw * values[self.tau])
        y = values[self.g] * pole
        return Immittance(y, {self.g: pole, self.tau: -jw * y * pole})

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        yield Part("lag", (a, b), (self.g, self.tau))


@dataclass(frozen=True)
class Transconductance(Branch):
    """(gm − jω·cm)·exp(−jωτ) times the voltage on the capacitor `across`, charged `through` a resistor.

    With "" for `gm`, it is a transcapacitance alone.
    """

    gm: str
    tau: str = ""
    cm: str = ""
    across: str = "cgs"
    through: str = ""

    def units(self) -> dict[str, str]:
        return {name: unit for name, unit in ((self.gm, "S"), (self.tau, "s"), (self.cm, "F")) if name}

    def only(self, names: Collection[str]) -> Self | None:
        absent = {field: "" for field in ("tau", "cm", "through") if getattr(self, field) not in names}
        kept = (self.gm or self.cm) in names and self.across in names
        return replace(self, **absent) if kept else None

    def admittance(self, values: Values, jw: Any) -> Immittance:
        r, c = values.get(self.through, 0.0), values[self.across]
        divider = 1 / (1 + jw * (r * c)) if self.through else 1.0
        transfer = divider * np.exp(-jw * values[self.tau]) if self.tau else divider
        gm = values[self.gm] if self.gm else 0.0
        y = (gm - jw * values[self.cm] if self.cm else gm) * transfer
        slopes = {self.gm: transfer}
        if self.tau:
            slopes[self.tau] = -jw * y
        if self.cm:
            slopes[self.cm] = -jw * transfer
        if self.through:
            charging = -jw * y * divider
            slopes |= {self.through: charging * c, self.across: charging * r}
        slopes.pop("", None)
        return Immittance(y, slopes)

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        yield Part("gm", (a, b), (self.gm, self.tau, self.cm, self.across))
