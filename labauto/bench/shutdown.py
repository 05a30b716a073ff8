"""Sets off the ramp-down: for the sweep, or over its head when a driver hangs or Windows ends the program."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from labauto.bench.bias_control import BiasControl
from labauto.bench.connections import Connections
from labauto.bench.ramp_down import ramp_down
from labauto.bench.watchdog import Watchdog
from labauto.drivers import Analyser
from labauto.errors import InstrumentError
from labauto.system import signals, windows
from labauto.system.threads import Call

T = TypeVar("T")

OPENING_SECONDS = 10.0  # what VISA may take to open a line


class Hung(InstrumentError):
    pass


def within(seconds: float, what: str, action: Callable[[], T]) -> T:
    """For a call that moves no output, and so may be left to hang."""
    call, end = Call(action), time.monotonic() + seconds
    if not call.wait(lambda: time.monotonic() > end):
        raise Hung(f"{what} did not respond for {seconds:.3g} s")
    return call.result()


class Shutdown:
    def __init__(self, control: BiasControl, connections: Connections) -> None:
        self.watchdog = Watchdog()
        self.analyser: Analyser | None = None
        self.reason = ""
        """Why the instruments were taken from the sweep, if they were."""
        self._control, self._connections = control, connections
        self._sweep = threading.current_thread()
        self._turn, self._hurry = threading.RLock(), threading.Event()

    def switch_off(self, *, rf: bool) -> None:
        with signals.deferred() as interrupts, self._turn:
            ramp_down(self._control, self.analyser if rf else None, hurry=self._hurry, interrupts=interrupts)

    @contextmanager
    def armed(self, warn: Callable[[str], None]) -> Iterator[None]:
        self._sweep = threading.current_thread()
        with windows.awake(), windows.before_ending(self._ending, warn), self.watchdog.running(self._hung):
            yield

    def _take_over(self, reason: str) -> None:
        self.reason = reason
        for link in self._connections.links:
            link.shut_out(self._sweep, reason)
        try:
            self.switch_off(rf=True)
            outcome = "The outputs are off."
        except InstrumentError as error:
            outcome = str(error)
        with suppress(OSError):  # now, since the sweep may never get to say it
            os.write(2, f"\n{reason}\n{outcome}\n".encode())

    def _ending(self) -> None:
        self._hurry.set()
        self._take_over("Windows is ending the program")

    def _hung(self, problem: str) -> None:
        self._take_over(problem)
        signals.terminate(self._sweep)
