"""Linear algebra on the block-arrow normal equations of the joint fit.

Unknowns come in three tiers: shared by the device, shared by a group of biases, and of one bias. Every
array has a row a bias and a column an unknown, in that order, and a shared value repeats down its column.
Eliminating tier by tier (Schur complements) costs time and memory in proportion to the biases.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from labauto.twoport import Real

_RIDGE = 1e-13  # on a unit diagonal: keeps exactly redundant unknowns solvable


@dataclass(frozen=True)
class Tiers:
    shared: int
    grouped: int
    local: int
    group: Any
    """The group of each bias, from 0."""

    @property
    def upper(self) -> int:
        return self.shared + self.grouped

    @cached_property
    def multiplicity(self) -> Real:
        """In how many rows each unknown stands."""
        return self.gather(np.ones((len(self.group), self.upper + self.local)))

    @cached_property
    def _runs(self) -> tuple[Any, Any]:
        order = np.argsort(self.group, kind="stable")
        return order, np.flatnonzero(np.diff(self.group[order], prepend=-1))

    @property
    def first_of_groups(self) -> Any:
        """One row of each group."""
        order, starts = self._runs
        return order[starts]

    def by_group(self, rows: Real) -> Real:
        order, starts = self._runs
        return np.add.reduceat(rows[order], starts, axis=0)

    def gather(self, rows: Real) -> Real:
        """Each entry summed over all the rows that share its unknown."""
        total = rows.copy()
        total[:, : self.shared] = rows[:, : self.shared].sum(axis=0)
        total[:, self.shared : self.upper] = self.by_group(rows[:, self.shared : self.upper])[self.group]
        return total


class Elimination:
    """Solves Σ (Hᵦ + Dᵦ)·step = Σ gᵦ, given each bias's own matrix, its `diagonal` Dᵦ and its right side."""

    def __init__(self, tiers: Tiers, normal: Real, gradient: Real, diagonal: Any = 0.0) -> None:
        self.tiers, shared, upper = tiers, tiers.shared, tiers.upper
        added = tiers.gather(diagonal + np.zeros_like(gradient))
        # Farads and ohms differ by fifteen decades, so each block is inverted on a unit diagonal.
        scale = 1 / np.sqrt(tiers.gather(np.einsum("bii->bi", normal)) + added + 1e-300)

        own = _with_right_side(normal[:, upper:, :upper], gradient[:, upper:])
        self._local_inverse = _inverse(normal[:, upper:, upper:], added[:, upper:], scale[:, upper:])
        self._local = self._local_inverse @ own

        middle = slice(shared, upper)
        rows = _with_right_side(normal[:, middle, :upper], gradient[:, middle])
        rows = tiers.by_group(rows - normal[:, middle, upper:] @ self._local)
        first = tiers.first_of_groups
        coupling = np.delete(rows, middle, axis=2)
        self._grouped_inverse = _inverse(rows[:, :, middle], added[first, middle], scale[first, middle])
        self._grouped = self._grouped_inverse @ coupling

        top = _with_right_side(normal[:, :shared, :shared].sum(axis=0), gradient[:, :shared].sum(axis=0))
        top -= np.delete(_summed(own[:, :, :shared], self._local), middle, axis=1)
        top -= _summed(coupling[:, :, :shared], self._grouped)
        self._shared_inverse = _inverse(top[None, :, :-1], added[:1, :shared], scale[:1, :shared])
        self._shared = self._shared_inverse @ top[:, -1:]

    def step(self) -> Real:
        known = np.repeat(self._shared[:, :, -1], len(self._grouped), axis=0)
        return _substitute(_substitute(known, self._grouped)[self.tiers.group], self._local)

    def variance(self, shared_factor: float = 1.0, group_factors: Any = 1.0) -> Real:
        """The diagonal of the inverse. The factors enlarge what each upper tier itself contributes."""
        covariance = np.repeat(self._shared_inverse * shared_factor, len(self._grouped), axis=0)
        covariance = _extend(
            covariance, self._grouped, self._grouped_inverse * np.reshape(group_factors, (-1, 1, 1))
        )
        covariance = _extend(covariance[self.tiers.group], self._local, self._local_inverse)
        return np.abs(np.einsum("bii->bi", covariance))


def _with_right_side(matrix: Real, right: Real) -> Real:
    return np.concatenate([matrix, right[..., None]], axis=-1)


def _inverse(blocks: Real, added: Real, scale: Real) -> Real:
    scales = scale[:, :, None] * scale[:, None, :]
    unit = blocks * scales
    np.einsum("bii->bi", unit)[:] += added * scale**2 + _RIDGE
    return np.linalg.inv(unit) * scales


def _summed(left: Real, right: Real) -> Real:
    """Σ leftᵦᵀ·rightᵦ, as one product."""
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])


def _substitute(known: Real, follow: Real) -> Real:
    return np.hstack([known, follow[:, :, -1] - (follow[:, :, :-1] @ known[:, :, None])[:, :, 0]])


def _extend(covariance: Real, follow: Real, own: Real) -> Real:
    cross = -follow[:, :, :-1] @ covariance
    corner = own - cross @ follow[:, :, :-1].transpose(0, 2, 1)
    return np.block([[covariance, cross.transpose(0, 2, 1)], [cross, corner]])
