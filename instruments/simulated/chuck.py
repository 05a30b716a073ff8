"""The simulated thermal chuck: it moves to its target at a steady rate, as far as it can."""

import math
from typing import Annotated

from pydantic import Field

from labauto import Settings
from labauto.units import Number, Temperature

ROOM = 300.15  # K: where the wafers' values hold, and SPICE's default


class ChuckOptions(Settings):
    rate: Annotated[Number, Field(gt=0)] = 10.0
    """In K a minute."""
    min: Temperature = 213.15
    max: Temperature = 573.15
    """The controller refuses a target beyond these."""
    stalls_at: Temperature | None = None
    """It cannot get past this, as with a chiller that is off."""


class Chuck:
    """Times are those of the bench's clock."""

    def __init__(self, options: ChuckOptions) -> None:
        self.options = options
        self.target: float | None = None
        """None until it has been set."""
        self._start, self._since = ROOM, 0.0

    def set(self, kelvin: float, now: float, *, at_once: bool = False) -> None:
        self._start, self._since, self.target = kelvin if at_once else self.temperature(now), now, kelvin

    def temperature(self, now: float) -> float:
        end, stall = self.target or ROOM, self.options.stalls_at
        if (
            stall is not None
            and (end - stall) * (self._start - stall) <= 0
            and (end - stall) * (ROOM - stall) < 0
        ):
            end = stall
        moved = self.options.rate / 60 * (now - self._since)
        return (
            end if moved >= abs(end - self._start) else self._start + math.copysign(moved, end - self._start)
        )

    def lacks(self, now: float) -> float:
        """The kelvins to its target: above zero while it heats, and below while it cools."""
        return (self.target or ROOM) - self.temperature(now)
