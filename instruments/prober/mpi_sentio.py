"""MPI probe stations under SENTIO. Commands are answered with `code,id,text`, a move once it has ended."""

import re
from typing import Annotated

from pydantic import Field

from labauto import Settings
from labauto.drivers import Prober
from labauto.units import Duration

_ERROR_BITS = 0x3FF  # those above say "last die" and "last subsite"
_NATIVE = "*RCS 1"  # SENTIO can also imitate other probers; this has no reply


class MpiSentio(Prober):
    """MPI probe station under SENTIO."""

    name = "mpi-sentio"

    class Options(Settings):
        move_timeout: Annotated[Duration, Field(gt=0, le=600)] = 60.0

    def identify(self) -> str:
        self.link.write(_NATIVE)
        return f"MPI SENTIO, {self._ask('status:get_version', self.link.timeout)}"

    def separate(self) -> None:
        self.link.write(_NATIVE)  # every move starts here, perhaps on a line that was opened again
        self._ask("move_chuck_separation")

    def contact(self) -> None:
        self._ask("move_chuck_contact")

    def move(self, die: tuple[int, int] | None, site: int) -> None:
        command = f"map:step_die {die[0]},{die[1]},{site}" if die else f"map:subsite:step {site}"
        text = self._ask(command)
        if not (found := re.match(r"(-?\d+), *(-?\d+), *(-?\d+)\b", text)):
            raise self.link.error(f"'{command}' was answered with {text[:60]!r}, not a position")
        column, row, reached = map(int, found.groups())
        if reached != site or (die and (column, row) != tuple(die)):
            wanted = f"die {die[0]},{die[1]} subsite {site}" if die else f"subsite {site}"
            raise self.link.error(f"went to die {column},{row} subsite {reached}, not to {wanted}")

    def _ask(self, command: str, timeout: float | None = None) -> str:
        reply = self.link.query(command, timeout or self.options.move_timeout)
        if not (found := re.fullmatch(r"(\d+), *\d+, *(.*)", reply)):
            raise self.link.error(f"'{command}' was answered with {reply[:60]!r}, which is not from SENTIO")
        if code := int(found[1]) & _ERROR_BITS:
            raise self.link.error(f"refused '{command}' with error {code}: {found[2]}")
        return found[2]
