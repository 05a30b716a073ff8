"""Evaluates a compiled Verilog-A transistor at many biases, in processes of its own."""

import os
import pickle
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labauto.simulators.process import TIME_LIMIT, SimulatorError
from labauto.simulators.threads import POLL, cancellation
from labauto.simulators.vacask import OPENVAF
from labauto.twoport import Real

__all__ = ["Evaluator", "Solution", "Transistor", "compile_file"]


class Transistor(NamedTuple):
    parameters: Mapping[str, float]
    """Of the instance."""
    temperature: float
    volts: Real
    """At drain, gate, source and bulk, shaped (points, 4)."""
    small_signal: bool = False


class Solution(NamedTuple):
    """The first axis is the card, and the second the point. The others are drain, gate, source and bulk."""

    current: Real
    conductance: Real | None
    capacitance: Real | None


def compile_file(source: Path, time_limit: float = 600) -> Path:
    """The compiled file in OpenVAF's cache. It is compiled only if it, or a file that it includes, has changed."""
    source = source.absolute()
    # For any processor, since machines may share the cache in a home folder.
    output = OPENVAF.run(["--batch", "--target_cpu", "generic", str(source)], source.parent, time_limit)
    for line in output.splitlines():
        if line.endswith(".osdi") and Path(line).is_file():
            return Path(line)
    raise OPENVAF.failure("wrote no model", output)


class Evaluator:
    """One module of an OSDI file. Calls that overlap each get a process, which is kept for the next."""

    def __init__(self, library: Path, module: str) -> None:
        self._library, self._module = library.absolute(), module
        self._idle: list[subprocess.Popen[bytes]] = []
        self._workers: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        weakref.finalize(self, _end_all, self._workers)

    def close(self) -> None:
        """End the processes. A call that is under way fails, and a later one starts anew."""
        with self._lock:
            for worker in self._workers:
                worker.kill()
            while self._idle:
                self._discard(self._idle.pop())

    def describe(self) -> tuple[int, frozenset[str]]:
        """The number of its terminals, up to four, and the names of its parameters in lower case."""
        terminals, names = self._ask(TIME_LIMIT)
        return terminals, frozenset(names)

    def solve(
        self,
        cards: Sequence[Mapping[str, float]],
        transistors: Sequence[Transistor],
        time_limit: float = TIME_LIMIT,
    ) -> list[Solution]:
        """A solution for each transistor."""
        if not transistors:
            return []
        counts = [len(t.volts) for t in transistors]
        current, conductance, capacitance = self._ask(
            time_limit,
            [dict(card) for card in cards],
            [(dict(t.parameters), t.temperature) for t in transistors],
            np.repeat(np.arange(len(counts)), counts),
            np.concatenate([t.volts for t in transistors]),
            np.repeat([t.small_signal for t in transistors], counts),
        )
        ends = np.cumsum(counts)
        small_ends = np.cumsum([len(t.volts) * t.small_signal for t in transistors])
        parts = np.split(current, ends, 1), *(np.split(m, small_ends, 1) for m in (conductance, capacitance))
        return [
            Solution(i, g, c) if t.small_signal else Solution(i, None, None)
            for t, i, g, c in zip(transistors, *parts, strict=False)
        ]

    def _ask(self, time_limit: float, *request: object) -> Any:
        worker, late, reply = self._take(), threading.Event(), None
        assert worker.stdin and worker.stdout

        deadline, over, cancelled = time.monotonic() + time_limit, threading.Event(), cancellation()

        def watch() -> None:
            while not over.wait(min(POLL, time_limit)):
                if cancelled.is_set() or time.monotonic() >= deadline:
                    late.set()
                    worker.kill()
                    return

        try:
            threading.Thread(target=watch, daemon=True).start()
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump(request, worker.stdin, pickle.HIGHEST_PROTOCOL)
                worker.stdin.flush()
                reply = pickle.load(worker.stdout)
        finally:  # also on Ctrl-C, after which its reply would be taken for that of the next call
            over.set()
            with self._lock:
                if reply is None or late.is_set():
                    self._discard(worker)
                else:
                    self._idle.append(worker)
        if cancelled.is_set():
            raise CancelledError
        if reply is None and late.is_set():
            reply = f"was stopped at the time limit of {time_limit:g} s"
        elif reply is None:
            reply = f"ended its process with status {worker.returncode}"
        if isinstance(reply, str):
            raise SimulatorError(f"the Verilog-A model {self._module} {reply}")
        return reply

    def _take(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).poll() is None:
                    return worker
                self._discard(worker)
            script = Path(__file__).with_name("osdi_worker.py")
            try:
                worker = subprocess.Popen(
                    [sys.executable, "-P", str(script), str(self._library), self._module],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    # In a group of its own, so that Ctrl-C reaches only the process that started it.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                raise SimulatorError(f"no process can be started for {self._module}: {error}") from None
            self._workers.add(worker)
            return worker

    def _discard(self, worker: "subprocess.Popen[bytes]") -> None:
        self._workers.discard(worker)
        _end_all({worker})


def _end_all(workers: "set[subprocess.Popen[bytes]]") -> None:
    for worker in list(workers):
        # Leaving the block closes its pipes and waits for it.
        with suppress(OSError), worker:
            worker.kill()
