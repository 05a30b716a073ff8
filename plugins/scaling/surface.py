"""Fits the elements that change with bias, as smooth functions of gate length, to all devices at once.

Each device's own fit leaves some elements free to trade off, and no smooth curve passes through such
values. So the curves are fitted to the S-parameters of the devices' models, at each node of the bias grid:
every element is then weighted by how much it matters, together with those that it trades off against.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labauto.circuit import Circuit
from labauto.twoport import Complex, Real

from ..extraction.joint.problem import TRANSFER, signed
from .grid import Grid, filled

_STEPS = 12
_TOLERANCE = 0.002  # a fit error that costs as much as each of the following
_DRIFT = 1.0  # of a warped element from the device's own value. That keeps the loose ones physical
# How far the coefficient of each power of log_length may lie from its usual value.
_WIDTHS = (np.inf, 3.0, 0.3, 0.15)


@dataclass(frozen=True)
class Member:
    """One device at some biases. Each array has a row a bias."""

    log_length: float
    nodes: Sequence[int]
    """Those of the grid on which the biases stand, if they do."""
    volts: Real
    omega: Real
    s: Complex
    """Of the device's own model, shaped (nodes, 4, frequencies)."""
    elements: Mapping[str, Real]
    """Starting values for those that are fitted, and their laws' values for the others."""

    @property
    def cold(self) -> Any:
        return self.volts[:, 1] == 0


@dataclass(frozen=True)
class Warp:
    """Elements are interpolated as logarithms; one that may be negative, as an arsinh of its scale."""

    signed: Any
    scale: Real
    clipped: Any
    """A conductance that is never negative in the devices, and so must not be between them."""

    def apply(self, u: Real) -> Real:
        return self.scale * np.where(self.signed, np.sinh(u), np.exp(u))

    def slope(self, u: Real) -> Real:
        return self.scale * np.where(self.signed, np.cosh(u), np.exp(u))

    def undo(self, x: Real) -> Real:
        return np.where(self.signed, np.arcsinh(x / self.scale), np.log(np.clip(x / self.scale, 0.02, 50)))

    def formula(self, k: int, inner: str) -> str:
        inner = f"max({inner}, 0)" if self.clipped[k] else inner
        return f"{self.scale[k]:.6g}*{'sinh' if self.signed[k] else 'exp'}({inner})"


def columns(member: Member, names: Sequence[str]) -> Real:
    return np.hstack([member.elements[name] for name in names])


def warp(circuit: Circuit, names: Sequence[str], members: Sequence[Member]) -> Warp:
    values = np.vstack([columns(member, names) for member in members])
    top, either = max(member.omega.max() for member in members), np.isin(names, signed(circuit))
    least = {"Ohm": 0.1, "S": 1e-5, "F": 2e-5 / top, "H": 0.05 / top, "s": 0.005 / top}
    # What the channel brings about rises about linearly with bias, while gds falls by decades.
    largest = np.abs(values).max(axis=0) * [0.02 if name == "gds" else 0.5 for name in names]
    usual = np.where(either, largest, np.median(np.abs(values), axis=0))
    scale = [
        float(f"{max(size, least[circuit.elements[n].unit]):.6g}")
        for n, size in zip(names, usual, strict=True)
    ]
    return Warp(either, np.array(scale), np.isin(names, ("gm", "gds")) & (values >= 0).all(axis=0))


def _usual(coefficients: Real, shape: Warp) -> Real:
    """The bend that goes with each slope if the element, or its inverse, is a fixed part plus one ∝ length."""
    usual, powers = np.zeros_like(coefficients), coefficients.shape[2]
    if powers > 2:
        level, slope = coefficients[:, :, 0], coefficients[:, :, 1]
        warping = np.where(shape.signed, np.tanh(level), 1.0)
        power = np.clip(slope * warping / (warping**2 + 0.01), -1.5, 1.5)
        share = np.clip(abs(power), 1e-6, 1)
        lengths = np.linspace(-0.6, 0.6, 5)
        growth = np.log1p(share * np.expm1(lengths)[:, None, None]) * (power / share)
        course = np.where(shape.signed, np.arcsinh(np.sinh(level) * np.exp(growth)), growth)
        projection = np.linalg.pinv(lengths[:, None] ** np.arange(powers))
        usual[:, :, 2:] = np.einsum("pl,lne->nep", projection[2:], course)
    return usual


def fit(
    circuit: Circuit, names: Sequence[str], members: Sequence[Member], grid: Grid, shape: Warp
) -> tuple[Real, Any, Real]:
    """Coefficients of log_length as (nodes, elements, powers), which nodes were measured, and how much S shows
    each element at each node: the fit error, in tolerances, for a unit of the warped element."""
    lengths = len({member.log_length for member in members})
    powers = 1 if lengths == 1 else min(lengths + 1, len(_WIDTHS))
    size = len(names) * powers
    bases = [member.log_length ** np.arange(powers) for member in members]
    own = [shape.undo(columns(member, names)) for member in members]
    count = np.bincount(np.concatenate([member.nodes for member in members]), minlength=grid.size)

    prior = np.tile(np.array(_WIDTHS[:powers]) ** -2.0 + 1e-9, (grid.size, len(names), 1))
    for k in np.flatnonzero(np.isin(names, TRANSFER) & shape.signed).tolist():
        if not any(member.elements[names[k]][member.cold].any() for member in members):
            cold = np.concatenate([np.array(member.nodes)[member.cold] for member in members])
            prior[cold, k] = 1e12  # with no drain voltage there is no gain, at any length

    def equations(c: Real, first: bool = False) -> tuple[Real, Real, Real]:
        """The first ones are linearised about each device's own values, so they need no start."""
        miss, weights = (_usual(c, shape) - c).reshape(grid.size, size), prior.reshape(grid.size, size)
        normal, gradient = weights[:, :, None] * np.eye(size), weights * miss
        cost = (gradient * miss).sum(axis=1)
        for member, start, basis in zip(members, own, bases, strict=True):
            u = start if first else c[member.nodes] @ basis
            h, g, squares = linearised(circuit, names, member, shape, u)
            h += np.eye(len(names)) / _DRIFT**2
            g += (h @ u[:, :, None])[:, :, 0] if first else (start - u) / _DRIFT**2
            wide = h[:, :, None, :, None] * np.outer(basis, basis)[:, None, :]
            normal[member.nodes] += wide.reshape(-1, size, size)
            gradient[member.nodes] += (g[:, :, None] * basis).reshape(-1, size)
            cost[member.nodes] += squares + ((start - u) ** 2).sum(axis=1) / _DRIFT**2
        return normal, gradient, cost

    coefficients: Real = np.zeros((grid.size, len(names), powers))
    normal, gradient, _ = equations(coefficients, first=True)
    coefficients = np.linalg.solve(normal, gradient[:, :, None]).reshape(coefficients.shape)

    # Levenberg-Marquardt on every node at once, each with its own damping.
    normal, gradient, cost = equations(coefficients)
    damping = np.full(grid.size, 0.1)
    for _ in range(_STEPS):
        step = np.linalg.solve(normal + damping[:, None, None] * np.eye(size), gradient[:, :, None])[:, :, 0]
        if ((step * gradient).sum(axis=1) < 0.05 * (1 + cost)).all():
            break
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        trial = coefficients + step.reshape(coefficients.shape)
        found = equations(trial)
        better = found[2] < cost
        for old, new in zip((coefficients, normal, gradient, cost), (trial, *found), strict=True):
            old[better] = new[better]
        damping = np.where(better, 0.3 * damping, np.maximum(10 * damping, 10))
    # A delay that the data say nothing of, as where gm is zero, follows its neighbours.
    shown = np.einsum("nii->ni", normal)[:, ::powers] / np.maximum(count, 1)[:, None]
    seen = shown > 2 / _DRIFT**2
    for k in range(len(names)):
        known = seen[:, k] if seen[:, k].any() and circuit.elements[names[k]].unit == "s" else count > 0
        coefficients[:, k] = filled(coefficients[:, k], grid.shape, known)
    return coefficients, count > 0, np.sqrt(np.clip(shown, 1, 1e5))


def predict(
    circuit: Circuit, names: Sequence[str], members: Sequence[Member], grid: Grid, absent: Member
) -> dict[str, Real]:
    """The elements at the length and the nodes of `absent`, from a fit to `members`."""
    shape = warp(circuit, names, members)
    table = fit(circuit, names, members, grid, shape)[0][absent.nodes]
    u = table @ absent.log_length ** np.arange(table.shape[2])
    return dict(
        zip(names, shape.apply(np.where(shape.clipped, np.maximum(u, 0), u)).T[:, :, None], strict=True)
    )


def linearised(
    circuit: Circuit, names: Sequence[str], member: Member, shape: Warp, u: Real
) -> tuple[Real, Real, Real]:
    """JᵀJ, Jᵀr and rᵀr at each node, by the warped elements. rᵀr is the squared fit error, in tolerances."""
    values = {**member.elements, **dict(zip(names, shape.apply(u).T[:, :, None], strict=True))}
    s, slopes = circuit.linearise(values, member.omega, names)
    weight = 1 / (_TOLERANCE * np.linalg.norm(member.s, axis=(1, 2)))[:, None]
    jacobian = slopes.reshape(*u.shape, -1).view(float) * (weight * shape.slope(u))[:, :, None]
    r = np.ascontiguousarray(member.s - s).reshape(len(u), -1).view(float) * weight
    return jacobian @ jacobian.transpose(0, 2, 1), (jacobian @ r[:, :, None])[:, :, 0], (r * r).sum(axis=1)
