"""What the sweep asks of instruments. docs/benches.md shows how to write a driver.

A driver only translates. The core sees to ramps, limits, the order of switching and the calibration.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from labauto.errors import InstrumentError
from labauto.measurement import Device, Role
from labauto.plan import Plan
from labauto.settings import Settings
from labauto.twoport import Complex, Real

__all__ = [
    "Analyser",
    "BenchProvider",
    "Driver",
    "Link",
    "Reading",
    "Setup",
    "Station",
    "Stimulus",
    "Supply",
]


class Link:
    """The line to one instrument. Every failure becomes an InstrumentError that names it."""

    def __init__(self, resource: Any, label: str, timeout: float = 5.0) -> None:
        self.label, self.timeout = label, timeout
        self._resource = resource
        self._in_step = False  # an earlier program may have left a reply unread

    def error(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.label}: {problem}")

    @contextmanager
    def exchange(self, command: str, timeout: float | None = None) -> Iterator[Any]:
        """Send `command`, and lend the pyvisa resource for reading the reply.

        An exchange that is cut short is followed by a device clear, so its reply is never taken for the next.
        """
        from pyvisa import constants, errors

        seconds = timeout or self.timeout
        try:
            self._resource.timeout = math.ceil(seconds * 1000)
            if not self._in_step:
                self._clear()
            self._in_step = False
            self._resource.write(command)
            yield self._resource
            self._in_step = True
        except (errors.Error, OSError, UnicodeError) as error:
            late = getattr(error, "error_code", None) == constants.StatusCode.error_timeout
            problem = (
                f"no answer to '{command}' in {seconds:.3g} s" if late else f"'{command}' failed: {error}"
            )
            raise self.error(problem) from error

    def _clear(self) -> None:
        from pyvisa import constants, errors

        try:
            self._resource.clear()
        except NotImplementedError:
            pass  # some serial back ends have no device clear
        except errors.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_nonsupported_operation:
                raise

    def write(self, command: str) -> None:
        with self.exchange(command):
            pass

    def query(self, command: str, timeout: float | None = None) -> str:
        with self.exchange(command, timeout) as resource:
            return str(resource.read()).strip()

    def numbers(self, command: str, count: int, timeout: float | None = None) -> list[float]:
        """A reply of exactly `count` finite numbers, separated by commas or white space."""
        with self.exchange(command, timeout) as resource:
            reply = str(resource.read()).strip()
            try:
                values = [float(field) for field in reply.replace(",", " ").split()]
            except ValueError:
                values = []
            if len(values) != count or not all(map(math.isfinite, values)):
                raise self.error(f"'{command}' was answered with {reply[:60]!r}, not {count} number(s)")
            return values

    def number(self, command: str, timeout: float | None = None) -> float:
        return self.numbers(command, 1, timeout)[0]

    def errors(self, command: str) -> list[str]:
        """Empty an error queue whose entries read `number,"text"`, with 0 for none."""
        found: list[str] = []
        while len(found) < 40:  # deeper than any queue, in case the reply never changes
            entry = self.query(command)
            try:
                if float(entry.partition(",")[0]) == 0:
                    break
            except ValueError:
                self._in_step = False
                raise self.error(f"'{command}' was answered with {entry[:60]!r}") from None
            found.append(entry)
        return found

    def require_no_errors(self, command: str) -> None:
        if found := self.errors(command):
            raise self.error(f"reports {'; '.join(dict.fromkeys(found))}")


class Driver(ABC):
    """Subclass `Analyser` or `Supply`. Making one sends nothing."""

    name: ClassVar[str]
    Options: ClassVar[type[Settings]] = Settings
    """Checks the `options` of this instrument in the bench file."""
    channels: ClassVar[tuple[str, ...]] = ()
    """Empty for an instrument that has only one."""
    write_termination: ClassVar[str] = "\n"
    read_termination: ClassVar[str | None] = "\n"

    def __init__(self, link: Link, options: Any = None, channel: str | None = None) -> None:
        self.link, self.channel = link, channel
        self.options: Any = self.Options() if options is None else options

    @abstractmethod
    def identify(self) -> str:
        """The instrument's identity. Raises InstrumentError for another model. Changes no setting."""


@dataclass(frozen=True)
class Stimulus:
    """What a plan asks of an analyser, in Hz and dBm. None stays as it is. The sweep is linear."""

    start: float | None = None
    stop: float | None = None
    points: int | None = None
    power: float | None = None
    if_bandwidth: float | None = None


@dataclass(frozen=True, eq=False)
class Setup:
    """What an analyser says that it is set to."""

    frequency: Real
    power: float
    if_bandwidth: float
    averages: int
    sweep_time: float
    calibration: Literal["none", "partial", "two-port"]


class Analyser(Driver):
    """A two-port vector network analyser."""

    @classmethod
    def objections(cls, wanted: Stimulus, options: Any) -> Iterable[tuple[str, str]]:
        """Each field of `wanted` that this model cannot give, with what to write instead."""
        return ()

    @classmethod
    def estimate(cls, wanted: Stimulus) -> float:
        """Roughly the seconds that `measure` takes."""
        return 2 * (wanted.points or 201) / (wanted.if_bandwidth or 1000) + 0.2

    @abstractmethod
    def read_setup(self) -> Setup:
        """Ask the instrument, and change nothing."""

    @abstractmethod
    def configure(self, wanted: Stimulus) -> None:
        """Set the fields that are not None. The core reads them back."""

    @abstractmethod
    def set_rf(self, on: bool) -> None: ...

    @abstractmethod
    def measure(self, setup: Setup) -> Complex:
        """Sweep now, and return corrected S, shaped (frequencies, 2, 2), with S21 at [:, 1, 0]."""

    def acquire(self) -> None:
        """Get ready to measure on command: hold the sweep, choose the data format."""

    def release(self) -> None:
        """Undo `acquire`, for the operator. The bias is off by now."""


class Reading(NamedTuple):
    voltage: float
    """The level that the supply is set to, as it reports it."""
    current: float | None
    """Out of the supply. None if it is over the range."""
    in_compliance: bool


class Supply(Driver):
    """One channel of a voltage source that measures its current."""

    @classmethod
    def objections(
        cls, low: float, high: float, compliance: float, options: Any, channel: str | None
    ) -> Iterable[tuple[str, str]]:
        """`("voltage" or "compliance", what to write instead)` for what this model cannot give."""
        return ()

    @abstractmethod
    def live_voltage(self) -> float | None:
        """The level if the output is on, or None if it is off. Ask the instrument, and change nothing."""

    @abstractmethod
    def prepare(self, low: float, high: float, compliance: float) -> Mapping[str, Any]:
        """With the output off, set 0 V, the range and the compliance; read them back; return the settings."""

    @abstractmethod
    def set_voltage(self, volts: float) -> None:
        """One step of a ramp."""

    @abstractmethod
    def set_output(self, on: bool) -> None: ...

    @abstractmethod
    def read(self) -> Reading:
        """Called only with the output on."""


class Station:
    """An open bench: its VISA library, its clock and its probes. By default real, with an operator."""

    def __init__(self, resource_manager: Any) -> None:
        self.resource_manager = resource_manager

    @property
    def instrument_time(self) -> float | None:
        """Seconds that the instruments have needed so far, `wait` included, where that is known."""
        return None

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def move_probes(self, site: str, role: Role, device: Device | None) -> bool:
        """Put the probes on a site, or return False to have the operator asked."""
        return False

    def describe(self) -> Mapping[str, Any]:
        """For the run's record, as JSON."""
        return {"visa": str(self.resource_manager.visalib)}

    def close(self) -> None:
        """The manager is left open: pyvisa shares it with the rest of the program."""


class BenchProvider(ABC):
    """A bench that is chosen by name and brings its own VISA library."""

    name: ClassVar[str]
    Options: ClassVar[type[Settings]] = Settings
    """Checks the top-level `options` of the bench file."""
    simulated: ClassVar[bool] = False

    def __init__(self, options: Any, folder: Path) -> None:
        """`folder` holds the bench file, and so the files that its options name."""
        self.options, self.folder = options, folder

    @abstractmethod
    def instruments(self) -> Mapping[str, Mapping[str, Any]]:
        """The blocks `analyser`, `gate`, `drain` and `bulk`, as in a bench file, which may amend them."""

    @abstractmethod
    def open(self, plan: Plan, addresses: Mapping[str, str]) -> Station:
        """`addresses` are by the names of those blocks."""

    @classmethod
    def examples(cls) -> Mapping[str, Path]:
        """Plans that run on this bench, by name."""
        return {}

    @classmethod
    def example_bench(cls, name: str) -> Path | None:
        """The bench file for one of the `examples`, if it needs more than this bench as it comes."""
        return None

    @classmethod
    def templates(cls) -> Mapping[str, Path]:
        """Commented files to start from, by file name."""
        return {}
