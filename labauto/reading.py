"""The base class of file readers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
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

    @cached_property
    def text(self) -> str:
        """Decoded, with LF line ends."""
        return decode(self.content)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")


class Reader(ABC):
    """Turns one kind of file into measurements."""

    name: ClassVar[str]

    @abstractmethod
    def recognises(self, file: DataFile) -> bool:
        """Whether the content is of this kind, even if it is damaged."""

    @abstractmethod
    def read(self, file: DataFile) -> Iterable[Measurement]:
        """Each trace, with the bias and labels that the file gives. Raises `file.error(...)`."""
