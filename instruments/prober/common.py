"""What the prober drivers share: a step that may still be under way is never sent again."""

import re
from abc import abstractmethod

from labauto.drivers import ThermalProber

ZERO_CELSIUS = 273.15
_TARGET_RESOLUTION = 0.11  # K

Place = tuple[int, int, int]
"""Column, row and subsite."""


class SteppingProber(ThermalProber):
    _unanswered: Place | None = None
    """Where a step was going when its reply failed to come."""
    _arrived: Place | None = None
    _found_at: Place | None = None
    """The place on the map before our first step. The chuck may have been driven off it by hand."""
    _stepped = False

    @abstractmethod
    def _send(self, command: str, timeout: float) -> tuple[int, str]:
        """The error number, or 0, and the text of the reply."""

    @abstractmethod
    def _position(self) -> Place: ...

    @abstractmethod
    def _step_command(self, place: Place) -> str: ...

    def _reached(self, command: str, reply: str) -> Place:
        column, row, site = self._integers(command, reply, 3)
        return column, row, site

    def _integers(self, command: str, text: str, count: int) -> list[int]:
        fields = re.split(r"[ ,]+", text.strip())[:count]
        if len(fields) < count or not all(re.fullmatch(r"-?\d+", field) for field in fields):
            raise self.link.error(f"'{command}' was answered with {text[:60]!r}, not a position")
        return [int(field) for field in fields]

    def _accepted(self, command: str, code: int, text: str) -> str:
        if code:
            raise self.link.error(f"refused '{command}' with error {code}: {text}")
        return text

    def _ask(self, command: str) -> str:
        return self._accepted(command, *self._send(command, self.link.timeout))

    def _kelvin(self, command: str) -> float:
        """Of a reply that starts with degrees Celsius."""
        if not (
            found := re.fullmatch(
                r"([-+]?\d+(?:\.\d*)?)(?:[ ,]+C.*|,.*)?", text := self._ask(command).strip()
            )
        ):
            raise self.link.error(f"'{command}' was answered with {text[:60]!r}, not degrees Celsius")
        return float(found[1]) + ZERO_CELSIUS

    def _set_target(self, command: str, question: str, kelvin: float) -> None:
        self._require_rest()
        self._accepted(command, *self._send(command, min(self.options.move_timeout, 60.0)))
        if abs((target := self._kelvin(question)) - kelvin) > _TARGET_RESOLUTION:
            raise self.link.error(f"took '{command}', but its target is {target - ZERO_CELSIUS:.1f} C")

    def _move_chuck(self, command: str) -> None:
        self._require_rest()
        self._accepted(command, *self._send(command, self.options.move_timeout))

    def _require_rest(self) -> None:
        if self._unanswered:
            if self._position() != self._unanswered or self._unanswered == self._found_at:
                raise self.link.error(
                    f"has not confirmed {_named(self._unanswered)} and may still be moving, so the step is "
                    "not sent again; look at the prober, and resume"
                )
            self._arrived, self._unanswered = self._unanswered, None

    def move(self, die: tuple[int, int] | None, site: int) -> None:
        self._require_rest()
        self._found_at = None if self._stepped else self._position()
        column, row = die or (self._found_at or self._position())[:2]
        wanted = (column, row, site)
        arrived, self._arrived = self._arrived, None
        if wanted == arrived:
            return
        # Always by coordinates, since a step to the next die could not be checked.
        self._unanswered, self._stepped = wanted, True
        reply = self._send(command := self._step_command(wanted), self.options.move_timeout)
        self._unanswered = None
        if (reached := self._reached(command, self._accepted(command, *reply))) != wanted:
            raise self.link.error(f"went to {_named(reached)}, not to {_named(wanted)}")


def _named(place: Place) -> str:
    return "die {},{} subsite {}".format(*place)
