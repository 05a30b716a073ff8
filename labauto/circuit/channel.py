"""Branches for a channel that is distributed, and that has only a part of each capacitance and resistance.

An element keeps its usual meaning, the total. The netlist's own values follow from the elements by formulas.

To a small signal a channel is an RC line. Two time constants, τ and τ/8, give its charges within about 1 % of their
DC values up to ωτ = 3, from Vds = 0 to saturation. Their weights are fitted to the line's exact solution. The
second is an element of its own only for a device that is no such line.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from labauto.circuit.branches import Branch, C, Immittance, Part, R, Transconductance, Values

__all__: list[str] = []

LAG, FAST_LAG = "tau_ch", "tau_fast"
ACROSS = 0.78
"""The slow share of a charge between the channel and the gate or the body."""
ALONG = 1.12
"""The same for a charge that passes from one end of the channel to the other. It starts late, hence above 1."""
_FASTER = 8
_LEAST_CAPACITANCE = 1e-21  # keeps the resistor in series with an empty channel finite


def response(values: Values, slow: float, jw: Any) -> Immittance:
    """How a charge follows its voltage, from 1 at DC."""
    if LAG not in values:
        return Immittance(1.0, {})
    first = 1 / (1 + jw * values[LAG])
    second = 1 / (1 + jw * values.get(FAST_LAG, values[LAG] / _FASTER))
    by_first, by_second = -slow * jw * first * first, (slow - 1) * jw * second * second
    if FAST_LAG in values:
        return Immittance(slow * first + (1 - slow) * second, {LAG: by_first, FAST_LAG: by_second})
    return Immittance(slow * first + (1 - slow) * second, {LAG: by_first + by_second / _FASTER})


def _present(lags: tuple[str, ...], names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in lags if name in names and LAG in names)


@dataclass(frozen=True)
class Access(Branch):
    """The resistance `total`, less its part `outer`, which lies elsewhere in the circuit."""

    total: str
    outer: str

    def units(self) -> dict[str, str]:
        return {self.total: "Ohm"}

    def only(self, names: Collection[str]) -> Branch | None:
        return self if self.total in names and self.outer in names else R(self.total).only(names)

    def impedance(self, values: Values, jw: Any) -> Immittance:
        return Immittance(values[self.total] - values[self.outer], {self.total: 1.0, self.outer: -1.0})

    def admittance(self, values: Values, jw: Any) -> Immittance:
        return self.impedance(values, jw).inverse(1e-9)

    def formulas(self) -> dict[str, str]:
        return {f"{self.total}_inner": f"{self.total} - {self.outer}"}

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        yield Part("R", (a, b), (f"{self.total}_inner",))


@dataclass(frozen=True)
class Charge(Branch):
    """The capacitance `total`, less its part `outer`. What is left is the channel's, and lags."""

    total: str
    outer: str = ""
    slow: float = ACROSS
    lags: tuple[str, ...] = (LAG, FAST_LAG)

    def units(self) -> dict[str, str]:
        return {self.total: "F"}

    def only(self, names: Collection[str]) -> Branch | None:
        outer, lags = self.outer if self.outer in names else "", _present(self.lags, names)
        if self.total in names and (outer or lags):
            return replace(self, outer=outer, lags=lags)
        return C(self.total).only(names)

    def admittance(self, values: Values, jw: Any) -> Immittance:
        own = values[self.total] - values[self.outer] if self.outer else values[self.total]
        late = response(values, self.slow, jw)
        slopes = {self.total: jw * late.value} | {name: jw * own * by for name, by in late.slopes.items()}
        if self.outer:
            slopes[self.outer] = -slopes[self.total]
        return Immittance(own * slopes[self.total], slopes)

    def formulas(self) -> dict[str, str]:
        name, own = self.total, f"({self.total} - {self.outer})" if self.outer else self.total
        if not self.lags:
            return {f"{name}_inner": own}
        fast = FAST_LAG if FAST_LAG in self.lags else f"{LAG}/{_FASTER}"
        return {
            f"{name}_slow": f"{self.slow:g}*{own} + {_LEAST_CAPACITANCE}",
            f"{name}_fast": f"{1 - self.slow:g}*{own} + {_LEAST_CAPACITANCE}",
            f"r_{name}_slow": f"{LAG}/{name}_slow",
            f"r_{name}_fast": f"{fast}/{name}_fast",
        }

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        if not self.lags:
            yield Part("C", (a, b), (f"{self.total}_inner",))
            return
        for pace in ("slow", "fast"):
            middle = new_node()
            yield Part("C", (a, middle), (f"{self.total}_{pace}",))
            yield Part("R", (middle, b), (f"r_{self.total}_{pace}",))


@dataclass(frozen=True)
class ChannelCurrent(Transconductance):
    """gm − jω·cm, whose charge lags as that of the `Charge` across which it is steered."""

    slow: float = ALONG
    lags: tuple[str, ...] = ()
    """All the channel's branches use them, and one must hold them as its elements."""

    def units(self) -> dict[str, str]:
        return super().units() | dict.fromkeys(self.lags, "s")

    def only(self, names: Collection[str]) -> Any:
        plain = Transconductance(self.gm, cm=self.cm, across=self.across).only(names)
        return (
            replace(self, cm=plain.cm, lags=_present(self.lags, names)) if plain and LAG in names else plain
        )

    def admittance(self, values: Values, jw: Any) -> Immittance:
        late, gm, cm = response(values, self.slow, jw), values.get(self.gm, 0.0), values.get(self.cm, 0.0)
        slopes = {self.gm: 1.0, self.cm: -jw * late.value} | {
            n: -jw * cm * by for n, by in late.slopes.items()
        }
        slopes.pop("", None)
        return Immittance(gm - jw * late.value * cm, slopes)

    def formulas(self) -> dict[str, str]:
        shares = {"slow": self.slow, "fast": 1 - self.slow}
        return {f"{self.cm}_{pace}": f"{share:g}*{self.cm}" for pace, share in shares.items() if self.cm}

    def parts(self, a: str, b: str, new_node: Callable[[], str]) -> Iterator[Part]:
        if self.gm:
            yield Part("gm", (a, b), (self.gm, "", "", self.across))
        for pace in ("slow", "fast") if self.cm else ():
            yield Part("gm", (a, b), ("", "", f"{self.cm}_{pace}", f"{self.across}_{pace}"))
