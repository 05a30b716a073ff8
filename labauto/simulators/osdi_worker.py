"""The process in which `osdi.Evaluator` loads a compiled Verilog-A module, and solves it at each bias.

It is run as a script and imports nothing of labauto, so it starts in a tenth of a second.
"""

import ctypes
import os
import pickle
import queue
import sys
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from ctypes import POINTER, Structure, byref, c_bool, c_char_p, c_double, c_int32, c_uint32, c_void_p
from itertools import repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

_Real = NDArray[np.float64]
_Index = NDArray[np.intp]

# The numbers and the layouts below are those of OSDI 0.4, which 0.5 keeps.
_CURRENTS, _CHARGES, _CONDUCTANCES, _CAPACITANCES = 1, 2, 4, 8
_OPERATING_POINT = 2048 | 32768
_RESISTIVE_ENTRY, _REACTIVE_ENTRY = 4, 8
_SET, _OF_INSTANCE = 1, 4
_STOPPED = 2 | 4 | 8
_GROUND = 2**32 - 1

_CHUNK = 4096
_MOST_STEPS = 200
_LONGEST_STEP = 0.3
_SETTLED = 1e-9


class _Failure(Exception):
    """The message is for the user."""


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class _Node(Structure):
    _fields_ = _fields((c_char_p, "name unit residual_unit"), (c_uint32 * 4, "offsets"), (c_bool, "is_flow"))


class _Entry(Structure):
    _fields_ = _fields((c_uint32, "row column offset flags"))


class _Parameter(Structure):
    _fields_ = _fields(
        (POINTER(c_char_p), "names"),
        (c_uint32, "aliases"),
        (c_char_p, "description unit"),
        (c_uint32, "flags length"),
    )


class _Report(Structure):
    _fields_ = _fields((c_uint32, "flags count"), (POINTER(c_uint32 * 2), "errors"))


class _Settings(Structure):
    _fields_ = _fields((c_void_p, "names values text_names texts"))


class _Point(Structure):
    _fields_ = _fields(
        (_Settings, "settings"),
        (c_double, "time"),
        (c_void_p, "solution old_state state"),
        (c_uint32, "flags"),
    )


# Without argument types, which would take longer to check than a small model takes to run.
_Call = ctypes.CFUNCTYPE(c_uint32)
_Log = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_uint32)


class _Descriptor(Structure):
    _fields_ = _fields(
        (c_char_p, "name"),
        (c_uint32, "node_count terminal_count"),
        (POINTER(_Node), "nodes"),
        (c_uint32, "entry_count"),
        (POINTER(_Entry), "entries"),
        (c_uint32, "pair_count"),
        (POINTER(c_uint32 * 2), "pairs"),
        (c_uint32, "collapsed_at"),
        (c_void_p, "noise"),
        (c_uint32, "noise_count parameter_count instance_parameter_count output_count"),
        (POINTER(_Parameter), "parameters"),
        (c_uint32, "mapping_at pointers_at state_count states_at step_at instance_size model_size"),
        (ctypes.CFUNCTYPE(c_void_p, c_void_p, c_void_p, c_uint32, c_uint32), "access"),
        (_Call, "setup_model setup_instance evaluate load_noise load_currents"),
        (c_void_p * 10, "unused"),
        (c_uint32, "resistive_count reactive_count"),
        (_Call, "write_conductances write_capacitances"),
        (c_void_p * 8, "also_unused"),
        (c_uint32 * 2, "delay_count"),  # the first in 0.4, and the second in 0.5
    )


def _pointers(rows: NDArray[Any]) -> list[Any]:
    """An argument for each row. ctypes passes these faster than any other kind."""
    first = ctypes.c_char.from_address(rows.ctypes.data)
    return [byref(first, k * rows.strides[0]) for k in range(len(rows))]


def _aligned(count: int, size: int) -> NDArray[np.uint8]:
    size = -(-max(size, 1) // 64) * 64
    memory = np.zeros(count * size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: count * size].reshape(count, size)


class _Module:
    """Calls the compiled code, with buffers for a chunk of points whose addresses are taken once."""

    def __init__(self, path: str, name: str) -> None:
        self.library, self._file = ctypes.CDLL(path), Path(path).name
        self.code = code = self._descriptor(name)
        self.terminals = min(code.terminal_count, 4)
        if self.terminals < 3:
            raise _Failure(f"has {self.terminals} terminals, and needs drain, gate, source and, if any, bulk")
        self.words: deque[str] = deque(maxlen=3)
        self._log = _Log(self._hear)
        # On Windows the module may have a heap of its own.
        self._free = None if sys.platform == "win32" else ctypes.CDLL(None).free
        c_void_p.in_dll(self.library, "osdi_log").value = ctypes.cast(self._log, c_void_p).value
        listed = code.parameters[: code.parameter_count]
        self.ids = {
            alias.decode().lower(): (k, p.flags & 3 == 1, p.flags >> 30 == 1)
            for k, p in enumerate(listed)
            if p.flags & 3 < 2 and not p.length
            for alias in p.names[: p.aliases + 1]
        }
        self._nothing = (c_void_p * 1)()
        self._settings = _Settings(*[ctypes.addressof(self._nothing)] * 4)
        self._states = np.zeros(code.state_count + 1)
        self._model = _aligned(1, code.model_size)
        (self._model_at,) = _pointers(self._model)
        widths = code.node_count, code.node_count, code.resistive_count, code.reactive_count
        self._volts, *self._outputs = (np.zeros((_CHUNK, width + 1))[:, :width] for width in widths)
        self._outputs_at = [_pointers(output) for output in self._outputs]
        self._points = np.zeros(_CHUNK, np.dtype(_Point))
        self._points["settings"] = (ctypes.addressof(self._nothing),) * 4
        self._points["solution"] = self._volts.ctypes.data + self._volts.strides[0] * np.arange(_CHUNK)
        self._points["old_state"] = self._points["state"] = self._states.ctypes.data
        self._points_at = _pointers(self._points)

    def _descriptor(self, name: str) -> _Descriptor:
        major, minor = (c_uint32.in_dll(self.library, f"OSDI_VERSION_{k}").value for k in ("MAJOR", "MINOR"))
        if major or minor not in (4, 5):
            raise _Failure(f"is compiled for OSDI {major}.{minor}, and only 0.4 and 0.5 are known")
        count, size = (
            c_uint32.in_dll(self.library, f"OSDI_{k}").value for k in ("NUM_DESCRIPTORS", "DESCRIPTOR_SIZE")
        )
        first = ctypes.addressof(c_uint32.in_dll(self.library, "OSDI_DESCRIPTORS"))
        modules = [_Descriptor.from_address(first + k * size) for k in range(count)]
        names = [module.name.decode().lower() for module in modules]
        if name.lower() not in names:
            raise _Failure(f"is not in {self._file}, which has {', '.join(names)}")
        module = modules[names.index(name.lower())]
        if size >= ctypes.sizeof(_Descriptor) and module.delay_count[minor - 4]:
            raise _Failure("uses absdelay(), which is not supported")
        return module

    def _hear(self, _: int, text: int, level: int) -> None:
        if level & 7 >= 3:  # a warning, or worse
            self.words.append(ctypes.string_at(text).decode(errors="replace").strip())
        if self._free and not level & 16:  # that bit marks a text that was not allocated
            self._free(c_void_p(text))

    def _set(self, values: Mapping[str, float], instance: Any = None) -> None:
        for name, value in values.items():
            if name.lower() not in self.ids:
                raise _Failure(f"has no parameter {name}")
            k, whole, of_instance = self.ids[name.lower()]
            if instance and not of_instance:
                raise _Failure(f'needs (* type="instance" *) before its parameter {name}')
            place = self.code.access(instance, self._model_at, k, _SET | _OF_INSTANCE * bool(instance))
            if whole:
                c_int32.from_address(place).value = round(value)
            else:
                c_double.from_address(place).value = value

    def _check(self, report: _Report) -> None:
        if report.count:
            names = (self.code.parameters[error[1]].names[0] for error in report.errors[: report.count])
            raise _Failure(f"does not allow the value of {b', '.join(names).decode().lower()}")
        if report.flags & _STOPPED:
            raise _Failure("refused its parameters")

    def place(self, instances: Sequence[tuple[Mapping[str, float], float]]) -> None:
        """Take each instance's own parameters, and its temperature."""
        code = self.code
        self._instances = _aligned(len(instances), code.instance_size)
        self._instances_at = np.fromiter(_pointers(self._instances), object)
        self._temperatures = [c_double(kelvin) for _, kelvin in instances]
        for (values, _), instance in zip(instances, self._instances_at, strict=True):
            self._set(values, instance)
        # Each node keeps its own place. `_Network` merges those that collapse.
        for at, count in ((code.mapping_at, code.node_count), (code.states_at, code.state_count)):
            self._instances[:, at : at + 4 * count] = np.arange(count, dtype=np.uint32).view(np.uint8)
        self._blank = self._instances.copy()

    def set_up(self, card: Mapping[str, float]) -> list[bytes]:
        """Apply a card, and return for each instance which of the pairs of nodes collapse."""
        code, report, settings, setup = self.code, _Report(), byref(self._settings), self.code.setup_instance
        self._model[:], self._instances[:] = 0, self._blank
        self._set(card)
        code.setup_model(None, self._model_at, settings, byref(report))
        self._check(report)
        for instance, kelvin in zip(self._instances_at, self._temperatures, strict=True):
            setup(None, instance, self._model_at, kelvin, self.terminals, settings, byref(report))
            self._check(report)
        return list(map(bytes, self._instances[:, code.collapsed_at :][:, : code.pair_count]))

    def run(self, owners: _Index, volts: _Real, order: int) -> list[_Real]:
        """Each node's current, then from `order` 1 on the conductances, and from 2 on the capacitances."""
        code, model, count = self.code, repeat(self._model_at), len(owners)
        flags = [_CURRENTS, _CONDUCTANCES, _CHARGES | _CAPACITANCES][: order + 1]
        self._points["flags"][:count] = _OPERATING_POINT | sum(flags)
        self._volts[:count], self._outputs[0][:count] = volts, 0
        instances = self._instances_at[owners].tolist()
        readers = [code.load_currents, code.write_conductances, code.write_capacitances][: order + 1]
        # zip takes turns between these, so each point is read before the next replaces it, and no Python runs.
        calls = [map(code.evaluate, repeat(None), instances, model, self._points_at)]
        calls += [
            map(read, instances, model, at) for read, at in zip(readers, self._outputs_at, strict=False)
        ]
        statuses = {*map(itemgetter(0), zip(*calls, strict=True))}
        if any(status & _STOPPED for status in statuses):
            raise _Failure("stopped the simulation")
        return [output[:count] for output in self._outputs[: order + 1]]


class _Network:
    """The module's equations once some of its nodes have collapsed. The terminals come first."""

    def __init__(self, module: _Module, collapsed: bytes) -> None:
        self._module, self._outer, code = module, module.terminals, module.code
        merged = np.arange(code.node_count)
        for pair, closed in zip(code.pairs[: code.pair_count], collapsed, strict=True):
            if closed:
                low, high = sorted(-1 if node == _GROUND else merged[node] for node in pair)
                if low != high and high < self._outer:
                    raise _Failure("shorts a terminal")
                merged[merged == high] = low
        kept = np.unique(merged[merged >= 0])
        self._spread = (kept[:, None] == merged).astype(float)
        self._potentials = np.array([not code.nodes[k].is_flow for k in kept[self._outer :]], bool)
        self._stamps = []
        for kind in (_RESISTIVE_ENTRY, _REACTIVE_ENTRY):
            entries = [entry for entry in code.entries[: code.entry_count] if entry.flags & kind]
            stamps = [np.outer(self._spread[:, e.row], self._spread[:, e.column]) for e in entries]
            self._stamps.append(np.reshape(stamps, (len(entries), len(kept) ** 2)))

    def _run(self, owners: _Index, x: _Real, order: int) -> list[_Real]:
        currents, *entries = self._module.run(owners, x @ self._spread, order)
        shape = len(x), len(self._spread), len(self._spread)
        matrices = [(e @ stamps).reshape(shape) for e, stamps in zip(entries, self._stamps, strict=False)]
        return [currents @ self._spread.T, *matrices]

    def solve(self, owners: _Index, volts: _Real, small_signal: bool) -> list[_Real]:
        """The currents into the terminals, and with `small_signal` their conductances and capacitances."""
        n, order = self._outer, 2 * small_signal
        x = np.zeros((len(volts), len(self._spread)))
        x[:, :n] = volts[:, :n]
        found = self._run(owners, x, order)
        # Nodes that only carry noise are in balance from the start.
        if found[0][:, n:].any():
            self._settle(owners, x)
            found = self._run(owners, x, order)
        if not small_signal:
            return [found[0][:, :n]]
        currents, g, c = found
        if not (g[:, n:, :n].any() or c[:, n:, :n].any()):
            return [currents[:, :n], g[:, :n, :n], c[:, :n, :n]]
        # The inner nodes are eliminated to first order in frequency.
        inverse, unit = self._inverse(g), np.broadcast_to(np.eye(n), (len(x), n, n))
        right = np.concatenate([unit, -inverse @ g[:, n:, :n]], axis=1)
        left = np.concatenate([unit, -g[:, :n, n:] @ inverse], axis=2)
        return [currents[:, :n], g[:, :n] @ right, left @ c @ right]

    def _inverse(self, g: _Real) -> _Real:
        inner = g[:, self._outer :, self._outer :]
        # A node to which nothing conducts stays where it is.
        held = np.eye(inner.shape[1]) * ~inner.any(axis=2, keepdims=True)
        return np.asarray(np.linalg.inv(inner + held), float)

    def _settle(self, owners: _Index, x: _Real) -> None:
        """Newton's method on the inner nodes. The terminals rise from zero in steps, so nothing overflows."""
        n, wanted, todo = self._outer, x[:, : self._outer].copy(), np.arange(len(x))
        x[:] = 0
        for _ in range(_MOST_STEPS):
            currents, g = self._run(owners[todo], x[todo], 1)
            outer = wanted[todo] - x[todo, :n]
            inner = -(self._inverse(g) @ (currents[:, n:, None] + g[:, n:, :n] @ outer[..., None]))[..., 0]
            longest = abs(np.hstack([outer, inner[:, self._potentials]])).max(axis=1, keepdims=True)
            # A floating or thermal node may have far to go, so the limit grows with the voltage.
            limit = _LONGEST_STEP * np.maximum(1, abs(x[todo]).max(axis=1, keepdims=True) / 2)
            x[todo] += np.hstack([outer, inner]) * limit / np.maximum(longest, limit)
            # A point that is not a number is dropped here, and reported with the results.
            todo = todo[longest[:, 0] > _SETTLED]
            if not len(todo):
                return
        vds, vgs = wanted[todo[0], :2]
        raise _Failure(f"did not converge at Vgs = {vgs:g} V and Vds = {vds:g} V")


def _evaluate(
    module: _Module,
    networks: dict[bytes, _Network],
    cards: Sequence[Mapping[str, float]],
    instances: Sequence[tuple[Mapping[str, float], float]],
    owners: _Index,
    volts: _Real,
    small_signal: NDArray[np.bool_],
) -> list[_Real]:
    """For each card the currents at all points, and the two matrices at those with `small_signal`."""
    module.place(instances)
    n, rows = module.terminals, np.cumsum(small_signal) - 1
    currents = np.zeros((len(cards), len(volts), 4))
    matrices = np.zeros((2, len(cards), small_signal.sum(), 4, 4))
    for k, card in enumerate(cards):
        patterns = module.set_up(card)
        for pattern in set(patterns):
            if pattern not in networks:
                networks[pattern] = _Network(module, pattern)
            alike = np.array([own == pattern for own in patterns])[owners]
            for small in (False, True):
                chosen = np.flatnonzero(alike & (small_signal == small))
                for start in range(0, len(chosen), _CHUNK):
                    part = chosen[start : start + _CHUNK]
                    currents[k, part, :n], *found = networks[pattern].solve(owners[part], volts[part], small)
                    for matrix, values in zip(matrices, found, strict=False):
                        matrix[k, rows[part], :n, :n] = values
    if not (np.isfinite(currents).all() and np.isfinite(matrices).all()):
        raise _Failure("gave a value that is not a number")
    return [currents, *matrices]


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the parent ends, and that ends this process even while the model hangs."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _serve(path: str, name: str) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the model prints must not get among the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    np.seterr(all="ignore")
    module, networks = None, dict[bytes, _Network]()
    while True:
        request = requests.get()
        reply: list[_Real] | tuple[int, list[str]] | str
        try:
            module = module or _Module(path, name)
            module.words.clear()
            reply = _evaluate(module, networks, *request) if request else (module.terminals, list(module.ids))
        except _Failure as error:
            reply = ": ".join([str(error), *dict.fromkeys(module.words if module else ())])
        except np.linalg.LinAlgError:
            reply = "has inner nodes whose voltages nothing determines"
        except (OSError, ValueError) as error:
            reply = f"cannot be loaded: {error}"
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
