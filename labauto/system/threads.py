"""Runs a call that may never return."""

import threading
from collections.abc import Callable
from typing import Any

_POLL = 0.02


class Call(threading.Thread):
    """Starts at once. It is a daemon, so the program can end while it hangs."""

    def __init__(self, action: Callable[[], Any]) -> None:
        super().__init__(daemon=True)
        self._action = action
        self._value: Any = None
        self._error: BaseException | None = None
        self._done = threading.Event()
        self.start()

    def run(self) -> None:
        try:
            self._value = self._action()
        except BaseException as error:
            self._error = error
        self._done.set()

    @property
    def done(self) -> bool:
        return self._done.is_set()

    def wait(self, give_up: Callable[[], bool]) -> bool:
        """Whether it ended. The waits are short, since Windows delivers no Ctrl-C during one."""
        while not self._done.wait(_POLL):
            if give_up():
                return False
        return True

    def result(self) -> Any:
        if self._error:
            raise self._error
        return self._value
