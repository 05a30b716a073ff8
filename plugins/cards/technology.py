"""What the fitter asks of a technology: its first look at the data, its stages, its errors and its checks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from labauto import Card, Check, Finding
from labauto.compact import CompactModel, Parameter, Process

from .options import CardOptions
from .problem import Evaluator
from .scores import Comparison, Error
from .solver import Solution
from .structures import Family, Structure
from .targets import Step


class Technology(ABC):
    """It raises NotApplicable, with what to measure, if the structures cannot give a card."""

    in_process: ClassVar[bool] = False
    """Whether its models are quick enough that threads would only cost time."""

    process: Process

    def __init__(self, family: Family, structures: Sequence[Structure], options: CardOptions) -> None:
        self.family, self.options = family, options
        self.structures = list(structures)
        """Those that are fitted, without the points that the user has left out."""
        self.bad: dict[Structure, Check] = {}
        """Those that it has given up, and why."""

    @abstractmethod
    def network(self) -> tuple[list[Parameter], dict[str, float]]:
        """The parameters of the RF network, and its constants."""

    @abstractmethod
    def steps(self, evaluator: Evaluator, solution: Solution) -> Iterator[Step]:
        """Each is taken before the next is asked for, and `solution` follows."""

    @abstractmethod
    def currents_step(self, iterations: int) -> Step:
        """One that fits the currents with every parameter that they show."""

    @staticmethod
    @abstractmethod
    def errors(structure: Structure, comparison: Comparison) -> dict[str, Error]:
        """By the names of `accuracy.FIGURES`."""

    @abstractmethod
    def assumptions(self, card: Card) -> Iterator[Finding]:
        """What the card rests on, and what the fit has learnt of its worth."""

    @abstractmethod
    def shape(self, model: CompactModel, card: Card) -> list[Check]:
        """Checks of the card's curves, within its range and beyond."""

    def predictions(self, model: CompactModel, card: Card) -> Iterator[Finding]:
        """What the card says of things that were not measured."""
        return iter(())

    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """Of the transistors whose currents were fitted."""
        tables = [table for s in self.structures if s.is_transistor and (table := s.table("id"))]
        sizes = ("gate_length", "finger_width", "fingers", "temperature")
        devices = [s.device for s in self.structures if s.is_transistor and s.table("id")]
        columns = {key: np.array([getattr(device, key) for device in devices]) for key in sizes}
        columns |= {
            key: np.concatenate([getattr(table, key) for table in tables]) for key in ("vgs", "vds", "vbs")
        }
        return {key: (float(values.min()), float(values.max())) for key, values in columns.items()}


def assumed(name: str, message: str, device: str = "") -> Check:
    return Check(name, "good", message, about="assumption", device=device)
