"""What a card is fitted to, whatever its technology."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from labauto import DcSweep
from labauto.compact import BiasPoints, OperatingPoints, Stage
from labauto.twoport import Real

from .structures import Structure

_LEAST_NOISE = 1e-14  # A


@dataclass(eq=False)
class Target(ABC):
    """Some points of one structure. Residuals are relative errors, times a weight."""

    structure: Structure
    share: ClassVar[float] = 1.0
    """Each residual counts as the square of this many."""
    is_data: ClassVar[bool] = True
    """If not, it is a penalty, whose residuals are zero until the card misbehaves."""

    @abstractmethod
    def points(self, network: Mapping[str, float]) -> BiasPoints:
        """Where the core must be evaluated."""

    @abstractmethod
    def residuals(self, core: OperatingPoints, network: Mapping[str, float]) -> Real: ...

    def changes(
        self, core: OperatingPoints, others: Sequence[OperatingPoints], network: Mapping[str, float]
    ) -> Real:
        """How the residuals differ for each of some cores that are very near `core`, as rows."""
        return np.array([self.residuals(other, network) for other in others]) - self.residuals(core, network)


@dataclass(frozen=True)
class Step:
    """One stage of a fit: the parameters of `stages` move until an iteration gains less than `enough`."""

    title: str
    stages: tuple[Stage, ...]
    targets: Sequence[Target]
    iterations: int
    enough: float = 0.02


def metered(core: OperatingPoints, quantity: str) -> Real:
    """What a meter reads that drives the terminals named first in `c_g_ds`, and senses those named last."""
    assert core.capacitance is not None
    driven, sensed = (
        np.array([(terminal in named) - ("s" in named) for terminal in "gdb"])
        for named in quantity.split("_")[1:]
    )
    return -np.einsum("i,nij,j->n", sensed, core.capacitance, driven)


def spread(length: int, count: int, rng: np.random.Generator) -> Any:
    """Evenly spaced indices, from a random start."""
    return np.unique(((rng.random() + np.arange(count)) * length / count).astype(int))


def noise(table: DcSweep, quantity: str) -> float:
    """The standard deviation of the smallest readings, if they scatter about zero, or else their step."""
    current = table.values[quantity]
    small = current[np.argsort(abs(current))[: max(len(current) // 8, 4)]]
    minority = min(np.sum(small > 0), np.sum(small < 0))
    if minority >= max(0.1 * len(small), 1) and quantity != "id":
        return max(1.5 * float(np.median(abs(small))), _LEAST_NOISE)
    # A passive drain cannot conduct against its voltage, so what seems to is noise or the meter's offset.
    against = abs(current[(current * table.vds < 0)]) if quantity == "id" else np.zeros(0)
    if len(against) > 1:
        return max(1.5 * float(np.median(against)), _LEAST_NOISE)
    return max(
        float(abs(current[current != 0]).min(initial=1.0)) if (current == 0).sum() > len(small) else 0,
        _LEAST_NOISE,
    )
