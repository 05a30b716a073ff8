"""FormFactor probe stations under Velox. Every command is answered with `code: text`, a move once it has ended."""

import re
from typing import Annotated

from pydantic import Field

from labauto import Settings
from labauto.drivers import Prober
from labauto.units import Duration, Number


class FormFactorVelox(Prober):
    """FormFactor (Cascade) probe station under Velox."""

    name = "formfactor-velox"

    class Options(Settings):
        speed: Annotated[Number, Field(ge=0.1, le=100)] = 100
        """Of the chuck to contact and to separation, in per cent."""
        move_timeout: Annotated[Duration, Field(gt=0, le=600)] = 60.0

    def identify(self) -> str:
        identity = self.link.query("*IDN?")
        # The maker's name has changed over the years, so it is known by a question that only it answers.
        return f"{identity}, Velox {self._ask('ReportSoftwareVersion', self.link.timeout)}"

    def separate(self) -> None:
        self._ask(f"MoveChuckSeparation {self.options.speed:g}")

    def contact(self) -> None:
        self._ask(f"MoveChuckContact {self.options.speed:g}")

    def move(self, die: tuple[int, int] | None, site: int) -> None:
        # Always by coordinates: a bare StepNextDie could not be repeated.
        column, row = die or self._integers("GetDieDataAsColRow")[1:]
        if (reached := self._integers(f"StepNextDie {column} {row} {site}")) != [column, row, site]:
            found = "die {},{} subsite {}".format(*reached)
            raise self.link.error(f"went to {found}, not to die {column},{row} subsite {site}")

    def _integers(self, command: str) -> list[int]:
        text = self._ask(command)
        if not (found := re.match(r"(-?\d+) +(-?\d+) +(-?\d+)\b", text)):
            raise self.link.error(f"'{command}' was answered with {text[:60]!r}, not a position")
        return [int(field) for field in found.groups()]

    def _ask(self, command: str, timeout: float | None = None) -> str:
        reply = self.link.query(command, timeout or self.options.move_timeout)
        if not (found := re.fullmatch(r"(\d+):\s*(.*)", reply)):
            raise self.link.error(f"'{command}' was answered with {reply[:60]!r}, which is not from Velox")
        if code := int(found[1]):
            raise self.link.error(f"refused '{command}' with error {code}: {found[2]}")
        return found[2]
