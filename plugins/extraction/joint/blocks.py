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

    def by_group(self, rows: Real) -> Real:
        total = np.zeros((self.group.max() + 1, *rows.shape[1:]))
        np.add.at(total, self.group, rows)
        return total

    def gather(self, rows: Real) -> Real:
        """Each entry summed over all the rows that share its unknown."""
        total = rows.copy()
        total[:, : self.shared] = rows[:, : self.shared].sum(axis=0)
        total[:, self.shared : self.upper] = self.by_group(rows[:, self.shared : self.upper])[self.group]
        return total


class Elimination:
    """Solves Σ Hᵦ·step = Σ gᵦ, given each bias's own matrix and right side."""

    def __init__(self, tiers: Tiers, normal: Real, gradient: Real) -> None:
        self.tiers = tiers
        # Farads and ohms differ by fifteen decades, so work on a unit diagonal.
        self._scale = 1 / np.sqrt(tiers.gather(np.einsum("bii->bi", normal)) + 1e-300)
        system = np.concatenate([normal * self._scale[:, None, :], gradient[:, :, None]], axis=2)
        system *= self._scale[:, :, None]
        system, self._local, self._local_inverse = _eliminate(system, tiers.upper)
        system, self._grouped, self._grouped_inverse = _eliminate(tiers.by_group(system), tiers.shared)
        _, self._shared, self._shared_inverse = _eliminate(system.sum(axis=0, keepdims=True), 0)

    def step(self) -> Real:
        known = np.repeat(self._shared[:, :, -1], len(self._grouped), axis=0)
        return _substitute(_substitute(known, self._grouped)[self.tiers.group], self._local) * self._scale

    def variance(self, shared_factor: float = 1.0, group_factors: Any = 1.0) -> Real:
        """The diagonal of the inverse. The factors enlarge what each upper tier itself contributes."""
        covariance = np.repeat(self._shared_inverse * shared_factor, len(self._grouped), axis=0)
        covariance = _extend(
            covariance, self._grouped, self._grouped_inverse * np.reshape(group_factors, (-1, 1, 1))
        )
        covariance = _extend(covariance[self.tiers.group], self._local, self._local_inverse)
        return np.abs(np.einsum("bii->bi", covariance)) * self._scale**2


def _eliminate(system: Real, keep: int) -> tuple[Real, Real, Real]:
    """The system of the first `keep` unknowns, how the others follow them, and the others' own inverse."""
    block = system[:, keep:, keep:-1]
    inverse = np.linalg.inv(block + _RIDGE * np.eye(block.shape[1]))
    outer = np.r_[:keep, -1]
    follow = inverse @ system[:, keep:][:, :, outer]
    return system[:, :keep][:, :, outer] - system[:, :keep, keep:-1] @ follow, follow, inverse


def _substitute(known: Real, follow: Real) -> Real:
    return np.hstack([known, follow[:, :, -1] - (follow[:, :, :-1] @ known[:, :, None])[:, :, 0]])


def _extend(covariance: Real, follow: Real, own: Real) -> Real:
    cross = -follow[:, :, :-1] @ covariance
    corner = own - cross @ follow[:, :, :-1].transpose(0, 2, 1)
    return np.block([[covariance, cross.transpose(0, 2, 1)], [cross, corner]])
