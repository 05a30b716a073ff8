"""Starts Python by forking one that has labauto loaded, since loading takes longer than most tests' work.

Each is still a process of its own, with its own pipes, signals and exit status. Only Linux forks, and
only for the commands that `popen` knows. Tests in which the start itself matters use `subprocess`.
"""

import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from types import ModuleType, SimpleNamespace

_LOADED = (
    *("labauto.runs.live_analysis", "labauto.service.worker", "labauto.service.app", "labauto.views.page"),
    *("labauto_instruments.simulated.visa", "loky", "numpy.ma", "psutil", "scipy.optimize"),
    *("rich.live", "rich.progress", "rich.table", "typer", "uvicorn"),
)
_ENVIRONMENT = dict(os.environ)
_server = None


def _read_at_start(environment):
    return {key: value for key, value in environment.items() if key.startswith(("PYTHON", "LC_", "LANG"))}


@functools.cache
def _start_server():
    """It ends once every process that could ask it for another has ended."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(theirs.fileno())],
            # Python remembers whether its streams can seek, and the pipes of the forks cannot.
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            env=_ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "1"},  # threads do not survive a fork
        )
    assert ours.recv(1), process.communicate()[1].decode()
    return ours, process


class _Fork:
    """As much of `subprocess.Popen` as labauto and its tests use."""

    def __init__(self, order, streams, bufsize):
        self.returncode, self.stdin, self.stdout, self.stderr = None, None, None, None
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        given = []
        for number, (name, stream) in enumerate(streams.items()):
            if stream == subprocess.PIPE:
                read, write = os.pipe()
                given.append(write if number else read)
                setattr(self, name, os.fdopen(*((read, "rb") if number else (write, "wb")), bufsize))
            elif stream == subprocess.DEVNULL:
                given.append(os.open(os.devnull, os.O_RDWR))
            else:
                given.append(os.dup(number if stream is None else stream.fileno()))
        with theirs:
            server = _server or _start_server()[0]
            socket.send_fds(server, [json.dumps(order).encode()], [*given, theirs.fileno(), server.fileno()])
        for descriptor in given:
            os.close(descriptor)
        self.pid = int(self._channel.recv(32))

    def _ended(self, seconds):
        if self.returncode is None and select.select([self._channel], [], [], seconds)[0]:
            # The message stays in place, for another thread that waits too.
            self.returncode = int(self._channel.recv(32, socket.MSG_PEEK))
        return self.returncode

    def poll(self):
        return self._ended(0)

    def wait(self, timeout=None):
        if self._ended(timeout) is None:
            raise subprocess.TimeoutExpired(str(self.pid), timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self):
        """Unlike Popen's, this drops the output."""
        for stream in filter(None, (self.stdin, self.stdout, self.stderr)):
            stream.close()
        self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.communicate()

    def __del__(self):
        self._channel.close()


def popen(command, *, stdin=None, stdout=None, stderr=None, cwd=None, env=None, bufsize=-1, **more):
    """`subprocess.Popen`, in bytes, for `python [-P] -c code ...` and `python [-P] -m module ...`."""
    streams = {"stdin": stdin, "stdout": stdout, "stderr": stderr}
    environment = dict(os.environ if env is None else env)
    safe_path = command[1] == "-P"
    words = [str(word) for word in command[1 + safe_path :]]
    if (
        sys.platform != "linux"
        or words[0] not in ("-c", "-m")
        or more.keys() - {"start_new_session", "creationflags"}
        or _read_at_start(environment) != _read_at_start(_ENVIRONMENT)
    ):
        return subprocess.Popen(command, cwd=cwd, env=env, bufsize=bufsize, **streams, **more)
    order = {"words": words, "safe_path": safe_path, "environment": environment}
    order |= {"folder": os.path.realpath(cwd or "."), "session": more.get("start_new_session")}
    return _Fork(order, streams, bufsize)


def run(command, cwd=None):
    """`subprocess.run`, with no input and with the output as text."""
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as out,
        tempfile.TemporaryFile("w+", encoding="utf-8") as err,
    ):
        with popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=cwd) as process:
            try:
                process.wait()
            finally:
                process.kill()
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(command, process.returncode, out.read(), err.read())


def fork_helper_processes():
    """From now on, labauto's own helper processes start this way too."""
    from labauto.system import processes

    processes.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": popen})


def _serve(requests):
    """Returns only in a fork, with its order. The fork's parent stays to report how it ended."""
    from labauto.registry import Registry

    for module in _LOADED:
        importlib.import_module(module)
    Registry()
    fork_helper_processes()
    gc.freeze()
    requests.send(b"!")
    while True:
        message, descriptors, _, _ = socket.recv_fds(requests, 1 << 20, 5)
        if not message:
            os._exit(0)
        if not os.fork():
            break
        for descriptor in descriptors:
            os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    requests.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    order, (*streams, channel, server) = json.loads(message), descriptors
    if child := os.fork():
        for descriptor in (*streams, server):
            os.close(descriptor)
        with suppress(OSError):
            os.write(channel, b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if order["session"]:
        os.setsid()
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.write(channel, b"%d" % os.getpid())
    os.close(channel)
    os.set_inheritable(server, False)
    return order, socket.socket(fileno=server)


def _carry_out(order):
    os.chdir(order["folder"])
    os.environ.clear()
    os.environ.update(order["environment"])
    tempfile.tempdir = None
    if not order["safe_path"]:
        sys.path.insert(0, "")
    option, target, *arguments = order["words"]
    sys.argv = [option, *arguments]
    if option == "-m":
        runpy.run_module(target, run_name="__main__", alter_sys=True)
    else:
        main = sys.modules["__main__"] = ModuleType("__main__")
        exec(compile(target, "<string>", "exec"), vars(main))


if __name__ == "__main__":
    _order, _server = _serve(socket.socket(fileno=int(sys.argv[1])))
    _carry_out(_order)
