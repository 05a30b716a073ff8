"""The base class of file readers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from labauto.errors import InputError
from labauto.measurement import Measurement
from labauto.textfiles import decode


@dataclass(frozen=True)
class DataFile:
    """A user's file, read once and offered to each reader."""

    path: Path
    content: bytes
    warnings: list[str] = field(default_factory=list, compare=False)

    @cached_property
    def text(self) -> str:
        """Decoded, with LF line ends."""
        return decode(self.content)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._locate(cause, line))

    def warn(self, doubt: str, line: int | None = None) -> None:
        """Tell the user of something that was dropped or assumed."""
        self.warnings.append(self._locate(doubt, line))

    def _locate(self, text: str, line: int | None) -> str:
        return f"{self.path}{f', line {line}' if line else ''}: {text}"


class Reader(ABC):
    """Turns one kind of file into measurements."""

    name: ClassVar[str]

    @abstractmethod
    def recognises(self, file: DataFile) -> bool:
        """Whether the content is of this kind, even if it is damaged."""

    @abstractmethod
    def read(self, file: DataFile) -> Iterable[Measurement]:
        """Each trace, with the bias and labels that the file gives.

        Raises `file.error(...)` for damage, and NotApplicable for a sound file without S-parameters.
        Traces belong to one device, named after the file, unless their `device` names tell them apart.
        """
