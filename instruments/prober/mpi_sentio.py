"""MPI probe stations under SENTIO. Commands are answered with `code,id,text`, a move once it has ended."""

import re
from typing import Annotated

from pydantic import Field

from labauto import Settings
from labauto.units import Duration

from .common import ZERO_CELSIUS, Place, SteppingProber

_ERROR_BITS = 0x3FF  # those above say "last die" and "last subsite"
_NATIVE = "*RCS 1"  # SENTIO can also imitate other probers; this has no reply
_CHANGING, _AT_REST = ("heating", "cooling", "soaking"), ("controlling", "standby", "uncontrolled")


class MpiSentio(SteppingProber):
    """MPI probe station under SENTIO."""

    name = "mpi-sentio"

    class Options(Settings):
        move_timeout: Annotated[Duration, Field(gt=0, le=6000)] = 3600.0

    def identify(self) -> str:
        self.link.write(_NATIVE)
        return f"MPI SENTIO, {self._ask('status:get_version')}"

    def separate(self) -> None:
        self.link.write(_NATIVE)  # every move starts here, perhaps on a line that was opened again
        self._move_chuck("move_chuck_separation")

    def contact(self) -> None:
        self._move_chuck("move_chuck_contact")

    def set_temperature(self, kelvin: float) -> None:
        # Older versions refuse the second argument, which would allow a move to the lift position.
        command = f"status:set_chuck_temp {kelvin - ZERO_CELSIUS:z.2f}"
        self._set_target(command, "status:get_chuck_temp_setpoint", kelvin)

    def read_temperature(self) -> tuple[float, bool]:
        self.link.write(_NATIVE)
        state = self._ask("status:get_chuck_thermo_state").strip().lower()
        if state not in (*_CHANGING, *_AT_REST):
            raise self.link.error(f"its thermal chuck reports {state[:60]!r}; look at its controller")
        return self._kelvin("status:get_chuck_temp"), state in _CHANGING

    def _step_command(self, place: Place) -> str:
        return "map:step_die {},{},{}".format(*place)

    def _position(self) -> Place:
        die, subsite = "map:die:get_current_index", "map:die:get_current_subsite"
        _, column, row = self._integers(die, self._ask(die), 3)
        return column, row, self._integers(subsite, self._ask(subsite), 1)[0]

    def _send(self, command: str, timeout: float) -> tuple[int, str]:
        reply = self.link.query(command, timeout)
        if not (found := re.fullmatch(r"(\d+), *\d+, *(.*)", reply)):
            raise self.link.error(f"'{command}' was answered with {reply[:60]!r}, which is not from SENTIO")
        return int(found[1]) & _ERROR_BITS, found[2]
