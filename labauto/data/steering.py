"""What an adaptive sweep has chosen for a device, and what came of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from labauto.data.measurement import Bias

FIXED_ORDER = "next in the fixed order"
"""Starts the reason of a bias that no chooser picked."""


class Chosen(NamedTuple):
    step: int
    bias: Bias
    reason: str


@dataclass
class Course:
    """How one device's adaptive sweep stands."""

    allowed: int = 0
    """How many biases might have been measured."""
    error: float | None = None
    """What the chooser claimed last."""
    expected: list[float | None] = field(default_factory=list)
    """The error at each of the plan's biases, in their order."""
    stop: str = ""
    """Why it ended, once it has."""
    reached: bool | None = None
    """None if no chooser has said whether the goal is reached."""
    seconds: float = 0.0
    """Spent with the probes down, on DC points too."""
    trace_seconds: float = 0.0
    """Of the quickest trace, which is about what each would take in a grid, with its short ramps."""
