import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from labauto.drivers import Link


class Script:
    """A pyvisa resource that takes exactly these commands. A pair is a command and its reply."""

    def __init__(self, lines):
        self.lines = [line if isinstance(line, tuple) else (line, None) for line in lines]
        self.unread = b""
        self.timeouts = {}

    def _take(self, command):
        assert self.lines, f"sent {command!r} after the end"
        expected, reply = self.lines.pop(0)
        assert command == expected
        self.unread = f"{reply}\n".encode() if isinstance(reply, str) else reply or b""

    def clear(self):
        self._take("<clear>")

    def write(self, command):
        assert not self.unread, f"sent {command!r} with a reply unread"
        self.timeouts[command] = self.timeout / 1000
        self._take(command)

    def read_bytes(self, count):
        if not 0 < count <= len(self.unread):
            raise VisaIOError(StatusCode.error_timeout)
        taken, self.unread = self.unread[:count], self.unread[count:]
        return taken

    def read(self):
        return self.read_bytes(len(self.unread)).decode()


@pytest.fixture
def scripted():
    """Makes a driver that talks to a Script, and fails the test on leftovers."""
    scripts = []

    def make(kind, *lines, **options):
        scripts.append(Script(["<clear>", *lines]))
        driver = kind(Link(scripts[-1], "tested"), kind.Options(**options))
        driver.script = scripts[-1]
        return driver

    yield make
    assert [(script.lines, script.unread) for script in scripts] == [([], b"")] * len(scripts)
