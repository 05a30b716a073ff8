"""The least-squares problem of one circuit and the biases of one device."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from labauto import Measurement
from labauto.circuit import Circuit
from labauto.circuit.floors import MARGIN, corrected, floors, has_charges
from labauto.expressions import evaluate, names
from labauto.twoport import Complex, Real

from ...circuits import RISE
from .blocks import Tiers
from .body_priors import has_body, has_junctions, logarithmic
from .channel_priors import has_access
from .priors import Priors
from .traces import Traces

Limits = Mapping[str, tuple[float, float]]
"""The user's least and most, by element. Equal ends fix it."""

TRANSFER = ("gm", "gmb", "tau", "cm")
_SIGNED = ("gm", "gds", "cm")
_OF_THE_BODY = ("gmb", "cmb", "cmx", "cgbp", "csbp", "cdbp")  # derivatives of its charge and of the current
_HELD = (*_OF_THE_BODY, *RISE, "tau_ch", "tau_fast", "rg_ch", "cgd_outer")
_HELD_FREEDOM = 0.3  # of one unknown: what its law over bias leaves to each of those
_KEPT_POSITIVE = (
    *("cgs", "cgd", "cjd", "rbk", "cdb", "rdb", "rgp", "cgp", "cgb", "rgb", "tau_ds"),
    *("rbd", "rbs", "rbp", "rbb", "cjs"),
)
_LONGEST_STEP = 0.7  # of a value that must not reach zero or run off
_LONGEST_FACTOR = 1.5  # as a logarithm
_CLEARLY_NEGATIVE = 4.0  # times the noise
_NO_GAIN = 1e-3  # of the highest conductance
_LEAST_OHMS = 1e-3  # the width of a resistance's floor
_CHUNK_POINTS = 700  # frequencies × biases worked on at once: what stays in the processor's cache

# So wide that data outweigh them wherever data exist. They keep an unseen element finite.
_PRIOR_WIDTHS = {"Ohm": 1e5, "S": 100.0}


def signed(circuit: Circuit) -> tuple[str, ...]:
    """The elements that can be negative. All others are kept at or above zero."""
    if (
        has_body(circuit) and "tau_ch" in circuit.elements
    ):  # a lag would make negative conductances of these two
        return (*_SIGNED, "cds", *(name for name in _OF_THE_BODY if name not in ("csbp", "cdbp")))
    if has_body(circuit):
        return (*_SIGNED, "cds", *_OF_THE_BODY)
    return (*_SIGNED, "cds") if has_charges(circuit.elements) else _SIGNED


class Problem:
    """The unknowns are an array with a row a bias and a column for each of `names`.

    With `nodes`, each trace is reduced to that many frequencies. A `stable` one keeps to the floors of its circuit.
    """

    def __init__(
        self,
        circuit: Circuit,
        measurements: Sequence[Measurement],
        limits: Limits,
        priors: Priors | None = None,
        nodes: int | None = None,
        stable: bool = False,
    ) -> None:
        self._floors = {n: f for n, f in floors(circuit.elements).items() if stable and n not in limits}
        self.circuit, self.measurements, self.limits, self.priors = circuit, measurements, limits, priors
        self.nodes, self.traces = nodes, Traces(measurements, nodes)
        self._equations = priors.equations(circuit, measurements) if priors else []

        volts = {name: set(e.depends_on) for name, e in circuit.elements.items()}
        self.grouped_by = {v for own in volts.values() if len(own) < 3 for v in own}
        swept = {v for v in self.grouped_by if len({getattr(m.bias, v) for m in measurements}) > 1}
        tier = {
            name: 2 if len(own) == 3 else int(bool(own) and (own == self.grouped_by or bool(own & swept)))
            for name, own in volts.items()
        }
        self.elements = sorted(tier, key=tier.__getitem__)
        coefficients = dict.fromkeys(n for one in self._equations for n in one.factors if n not in tier)
        self.names = [*coefficients, *self.elements]
        self.first = len(coefficients)
        """The column of the first element. Those before it hold the priors' coefficients."""

        keys: dict[object, int] = {}
        group = [keys.setdefault(self._group_key(m), len(keys)) for m in measurements]
        shared, grouped, local = (list(tier.values()).count(level) for level in range(3))
        self.tiers = Tiers(self.first + shared, grouped, local, np.array(group))
        self.top = float(max(m.omega[-1] for m in measurements))

    def _group_key(self, m: Measurement) -> object:
        volts = tuple(getattr(m.bias, name) for name in sorted(self.grouped_by))
        # Traces of unknown bias may be at any bias, so they share nothing that depends on it.
        return m if all(v is None for v in volts) and m.bias.vds is None else volts

    @cached_property
    def bounds(self) -> tuple[Real, Real]:
        low, high = np.zeros((2, len(self.measurements), len(self.names)))
        cold = np.array([m.bias.vds == 0 for m in self.measurements])
        free = signed(self.circuit)
        for k, name in enumerate(self.names):
            low[:, k], high[:, k] = self.limits.get(
                name, (-np.inf if name in free or k < self.first else 0.0, np.inf)
            )
            if name in ("gm", "gds") and self.priors and name not in self.limits and k >= self.tiers.upper:
                points = [self.priors.points[m] for m in self.measurements]
                not_negative = [getattr(p, name) > -_CLEARLY_NEGATIVE * p.noise for p in points]
                low[not_negative, k] = 0.0
            # With no drain voltage a FET has no gain and no current. A compact model's charges need not be so exact.
            loose = name == "cm" and (has_junctions(self.circuit) or has_access(self.circuit))
            if name in (*TRANSFER, *RISE) and k >= self.tiers.upper and not loose:
                low[cold, k] = high[cold, k] = 0.0
            if name == "tau" and self.priors and name not in self.limits and k >= self.tiers.upper:
                # A long delay on next to no gm would stand for anything, such as a change of its sign.
                least = _NO_GAIN * self.priors.conductance
                high[[abs(self.priors.points[m].gm) < least for m in self.measurements], k] = 0.0
        return low, high

    @cached_property
    def unknowns(self) -> float:
        """How many the data must settle."""
        held = np.isin(self.elements, _HELD) & bool(self.first)
        return float((np.where(held, _HELD_FREEDOM, 1.0) / self.tiers.multiplicity[:, self.first :]).sum())

    @cached_property
    def _kinds(self) -> tuple[Any, Any]:
        return np.isin(self.names, _KEPT_POSITIVE), np.isin(self.names, ("gm", "gds"))

    def step_bounds(self, x: Real, careful: bool) -> tuple[Real, Real]:
        """How far down and up one step may go."""
        low, high = self.bounds[0] - x, self.bounds[1] - x
        kept, channel = self._kinds
        # An element thrown to zero takes its network with it, and nothing would bring that back.
        low = np.where((kept | (careful & ~channel)) & (self.bounds[0] == 0), -_LONGEST_STEP * x, low)
        # A channel behind too large a series resistance would run off through infinite conductance.
        stride = np.where(channel, _LONGEST_STEP * np.abs(x) + 1e-3, np.inf)
        return np.maximum(low, -stride), np.minimum(high, stride)

    @cached_property
    def _logarithmic(self) -> tuple[Any, Real, Real]:
        """The columns of what is known only to within a factor, the usual values, and their precision."""
        if not (self.priors and has_junctions(self.circuit)):
            return np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, 0))
        own, usual, precision = logarithmic(self.priors, self.circuit)
        return np.array([self.names.index(name) for name in own]), usual, precision

    def moved(self, x: Real, step: Real) -> Real:
        """`x` after a step. What is known only to within a factor moves by factors, which straightens its valley."""
        moved = x + step
        if (k := self._logarithmic[0]).size and x[:, k].all():
            moved[:, k] = x[:, k] * np.exp(np.clip(step[:, k] / x[:, k], -_LONGEST_FACTOR, _LONGEST_FACTOR))
        return np.clip(moved, *self.bounds)

    @cached_property
    def _ridge(self) -> Real:
        """The weight with which each unknown is drawn to zero, shared out among its rows."""
        widths = _PRIOR_WIDTHS | {"s": 5 / self.top, "F": 1e3 / self.top, "H": 1e4 / self.top}
        weights = [widths[self.circuit.elements[name].unit] ** -2 for name in self.elements]
        return np.array([0.0] * self.first + weights) / self.tiers.multiplicity

    @cached_property
    def _linear_priors(self) -> tuple[Real, Real, Real]:
        """A and c of the equations A·x = c, in units of their widths; and in how many rows each is repeated."""
        count = len(self.measurements)
        matrix = np.zeros((count, len(self._equations), len(self.names)))
        centre, repeats = np.zeros((2, count, len(self._equations)))
        for k, (factors, value, width) in enumerate(self._equations):
            columns = [self.names.index(name) for name in factors]
            for column, factor in zip(columns, factors.values(), strict=True):
                matrix[:, k, column] = factor / width
            centre[:, k], repeats[:, k] = value / width, self.tiers.multiplicity[:, max(columns)]
        return matrix, centre, repeats

    def prior(self, x: Real, common: float, strength: float = 1.0) -> tuple[Real, Real, float]:
        """What the priors add to each bias's normal matrix, to its gradient, and to χ².

        `common` is the share of the residual that all biases have alike. It does not average out, so a
        prior on a shared unknown counts for that much more against the data.
        """
        matrix, centre, repeats = self._linear_priors
        weight = strength * (1 + (repeats - 1) * common) / repeats
        residual = centre - (matrix @ x[:, :, None])[:, :, 0]
        weighted = matrix.transpose(0, 2, 1) * weight[:, None, :]
        normal, gradient = weighted @ matrix, (weighted @ residual[:, :, None])[:, :, 0] - self._ridge * x
        cost = (weight * residual**2).sum() + (self._ridge * x * x).sum()
        diagonal = np.einsum("bii->bi", normal)
        diagonal += self._ridge
        share = strength * (1 + (len(x) - 1) * common) / len(x)
        k, usual, precision = self._logarithmic
        if k.size and (values := x[0, k]).all():
            miss = np.log(usual / np.abs(values))
            normal[:, k[:, None], k] += share * precision / np.outer(values, values)
            gradient[:, k] += share * precision @ miss / values
            cost += share * len(x) * miss @ precision @ miss
        return normal, gradient, float(cost)

    def add_floors(self, x: Real, normal: Real, gradient: Real) -> float:
        """Adds a steep cost below each floor to the equations, and returns what it adds to χ²."""
        cost, values = 0.0, dict(zip(self.names, x.T, strict=True))
        for name, formula in self._floors.items():
            shortfall = evaluate(formula, values) - values[name]
            if not (rows := np.flatnonzero(shortfall > 0)).size:
                continue
            width = np.full(len(rows), _LEAST_OHMS)
            if self.circuit.elements[name].unit == "F" and self.priors:
                width[:] = MARGIN * self.priors.gate_capacitance / 2
            columns = [self.names.index(other) for other in sorted({name, *names(formula)})]
            nudged = x[rows] + 1e-3 * width[:, None] * np.eye(len(self.names))[columns, None]
            moved = dict(zip(self.names, np.moveaxis(nudged, -1, 0), strict=True))
            slopes = np.zeros((len(rows), len(self.names)))
            slopes[:, columns] = (
                (evaluate(formula, moved) - moved[name] - shortfall[rows]) / (1e-3 * width**2)
            ).T
            normal[rows] += slopes[:, :, None] * slopes[:, None, :]
            gradient[rows] -= slopes * (shortfall[rows] / width)[:, None]
            cost += float(((shortfall[rows] / width) ** 2).sum())
        return cost

    def on_floors(self, x: Real) -> Real:
        """With what little is still below a floor corrected, by elements of that bias alone."""
        if not self._floors:
            return x
        held = {*self.limits, *self.names[: self.tiers.upper]}
        return np.column_stack(list(corrected(dict(zip(self.names, x.T, strict=True)), held).values()))

    def _chunks(self, x: Real) -> Iterator[tuple[slice, dict[str, Real], Real, Real]]:
        traces = self.traces
        count = -(-len(x) * traces.size // _CHUNK_POINTS)
        size = -(-len(x) // count)
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            # What is the same in every row is computed once.
            values = {
                name: x[slice(1) if k < self.tiers.shared else rows, k, None]
                for k, name in enumerate(self.elements, self.first)
            }
            grid = rows if len(traces.omega) > 1 else slice(1)
            yield rows, values, traces.omega[grid], traces.weight[grid, None]

    def residual(self, x: Real) -> Complex:
        """Measured less modelled S, as (biases, 4, nodes), times the nodes' weights."""
        residual = self.traces.s.copy()
        for rows, values, omega, weight in self._chunks(x):
            s = self.circuit.s(values, omega)
            residual[rows] -= s.reshape(*s.shape[:2], 4).transpose(0, 2, 1) * weight
        return residual

    def linearise(self, x: Real, extra: Complex | None = None) -> tuple[Real, Real, Real]:
        """JᵀJ, Jᵀr and rᵀr of each bias. `extra` holds more columns of J, which come first."""
        more = 0 if extra is None else extra.shape[1]
        size, first = more + len(self.names), more + self.first
        normal, gradient, squares = np.zeros((len(x), size, size)), np.zeros((len(x), size)), np.empty(len(x))
        for rows, values, omega, weight in self._chunks(x):
            s, slopes = self.circuit.linearise(values, omega, self.elements)
            slopes *= weight[:, None]
            jacobian = _flat(slopes, 2)
            r = _flat(self.traces.s[rows] - s * weight, 1)
            normal[rows, first:, first:] = jacobian @ jacobian.transpose(0, 2, 1)
            gradient[rows, first:] = (jacobian @ r[:, :, None])[:, :, 0]
            squares[rows] = np.einsum("bi,bi->b", r, r)
            if extra is not None:
                others = _flat(extra[rows], 2)
                normal[rows, :more, :more] = others @ others.transpose(0, 2, 1)
                normal[rows, :more, first:] = others @ jacobian.transpose(0, 2, 1)
                normal[rows, first:, :more] = normal[rows, :more, first:].transpose(0, 2, 1)
                gradient[rows, :more] = (others @ r[:, :, None])[:, :, 0]
        return normal, gradient, squares + self.traces.remainder

    def arrange(self, models: Sequence[Mapping[str, float]]) -> Real:
        """One model a bias, as unknowns: shared ones averaged, and all within their bounds."""
        x = np.zeros((len(models), len(self.names)))
        x[:, self.first :] = [[model[name] for name in self.elements] for model in models]
        x = np.nan_to_num(x, posinf=0, neginf=0)
        x = np.clip(self.tiers.gather(x) / self.tiers.multiplicity, *self.bounds)
        if first := self.first:  # the coefficients that suit these elements best
            normal, gradient, _ = self.prior(x, 0.0)
            x[:, :first] = np.linalg.solve(
                normal[:, :first, :first].sum(axis=0), gradient[:, :first].sum(axis=0)
            )
        return x

    def models(self, x: Real) -> list[dict[str, float]]:
        return [dict(zip(self.elements, row, strict=True)) for row in x[:, self.first :].tolist()]


def _flat(values: Complex, kept: int) -> Real:
    """Real and imaginary parts in one last axis, after the first `kept` axes."""
    return np.ascontiguousarray(values).reshape(*values.shape[:kept], -1).view(float)
