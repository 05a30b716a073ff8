"""Keeps signals from leaving a device under bias. Python delivers them to the main thread only."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# A closed terminal sends SIGHUP, and Ctrl-Break on Windows SIGBREAK.
_FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """The system asked the program to end."""


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, handler) for n in numbers if main and signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def unwinding() -> Iterator[None]:
    """A signal that would end the process on the spot raises Terminated instead."""

    def unwind(number: int, _: FrameType | None) -> None:
        raise Terminated(signal.Signals(number).name)

    with _handling([n for n in _FATAL if signal.getsignal(n) == signal.SIG_DFL], unwind):
        yield


@contextmanager
def deferred() -> Iterator[None]:
    """Signals wait until the block is done. If it fails, its error matters more, and they are dropped."""
    arrived: list[int] = []
    with _handling([signal.SIGINT, *_FATAL], lambda number, _: arrived.append(number)):
        yield
    for number in dict.fromkeys(arrived):
        signal.raise_signal(number)
