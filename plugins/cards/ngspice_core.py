"""Evaluates a MOS model that is built into ngspice, for many cards and biases in few starts of it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from labauto import Card, Device
from labauto.compact import BiasPoints, OperatingPoints
from labauto.simulators import ngspice
from labauto.twoport import Real

_TERMINALS = "gdb"
_MOST_INSTANCES = 48  # ngspice's set-up grows faster than their number
_SETUP = 10  # setting up an instance costs as much as this many points
_HERTZ = 1e6
_OPTIONS = ".options gmin=1e-16 abstol=1e-16 reltol=1e-4"

Part = tuple[int, Real]
"""The index of some BiasPoints, and some of their voltages."""


def evaluate(
    head: str, cards: Sequence[Card], points: Sequence[BiasPoints], time_limit: float, dc_only: str = ""
) -> list[list[OperatingPoints]]:
    """`head` follows the model's name in `.model`. `dc_only` ends it where no charges are needed."""
    if any(card.parameters.keys() != cards[0].parameters.keys() for card in cards):
        return [evaluate(head, [card], points, time_limit, dc_only)[0] for card in cards]
    values = " ".join(f"{name}={float(value)!r}" for name, value in cards[0].parameters.items())
    changes = ["", *(_changes(before.parameters, card.parameters) for before, card in pairwise(cards))]
    models = {True: f".model core {head} {values}", False: f".model core {head} {values} {dc_only}"}
    return simulate(models, _instance, points, time_limit, changes)


def simulate(
    definitions: Mapping[bool, str],
    instance: Callable[[int, Device], str],
    points: Sequence[BiasPoints],
    time_limit: float,
    changes: Sequence[str] = ("",),
) -> list[list[OperatingPoints]]:
    """After each of `changes`. `definitions` are by `small_signal`, and instance k has the nodes dk, gk and bk."""
    groups: dict[tuple[float, bool], list[int]] = {}
    for index, own in enumerate(points):
        groups.setdefault((own.device.temperature or 0.0, own.small_signal), []).append(index)
    found: list[list[Real]] = [[] for _ in points]
    for (kelvin, small_signal), indices in groups.items():
        circuit = [_OPTIONS, f".temp {kelvin - 273.15:.4f}", definitions[small_signal]]
        length = 1 if small_signal else _sweep_length([len(points[index].volts) for index in indices])
        parts = [
            (index, points[index].volts[start : start + length])
            for index in indices
            for start in range(0, len(points[index].volts), length)
        ]
        size = math.ceil(len(parts) / math.ceil(len(parts) / _MOST_INSTANCES))
        for batch in (parts[start : start + size] for start in range(0, len(parts), size)):
            lines = circuit + [instance(k, points[index].device) for k, (index, _) in enumerate(batch)]
            run = _admittances if small_signal else _currents
            for (index, _), table in zip(batch, run(lines, batch, changes, time_limit), strict=True):
                found[index].append(table * (points[index].device.multiplier or 1))
    tables = [np.concatenate(parts, axis=1) for parts in found]
    return [[_operating_points(table[k]) for table in tables] for k in range(len(changes))]


def _changes(before: Mapping[str, float], after: Mapping[str, float]) -> str:
    return "".join(
        f"altermod core {name}={float(value)!r}\n" for name, value in after.items() if value != before[name]
    )


def _sweep_length(counts: Sequence[int]) -> int:
    """All instances go through one sweep, so a short one is padded and a long one is split."""
    return min(range(2, 129), key=lambda n: (n + _SETUP) * sum(math.ceil(count / n) for count in counts))


def _instance(k: int, d: Device) -> str:
    size = f"l={d.gate_length!r} w={(d.finger_width or 0) * (d.fingers or 1)!r} nf={d.fingers}"
    junctions = f"ad={d.drain_area!r} as={d.source_area!r} pd={d.drain_perimeter!r} ps={d.source_perimeter!r}"
    return f"m{k} d{k} g{k} 0 b{k} core {size} {junctions}"


def _currents(
    lines: list[str], batch: Sequence[Part], changes: Sequence[str], time_limit: float
) -> Iterator[Real]:
    """For each part, (cards, points, 3). The sweep steps an index, which looks the voltages up."""
    length = max(2, *(len(volts) for _, volts in batch))
    lines = [*lines, "vindex index 0 0"]
    for k, (_, volts) in enumerate(batch):
        for terminal, column in zip(_TERMINALS, volts.T.tolist(), strict=True):
            table = ",".join(f"{n},{v:.9g}" for n, v in enumerate(column))
            level = f"pwl(v(index),{table},{length},{column[-1]:.9g})" if len(set(column)) > 1 else column[0]
            lines += [f"b{terminal}{k} {terminal}{k} 0 v={level}", f".save i(b{terminal}{k})"]
    sweeps = [f"{change}dc vindex 0 {length - 1} 1" for change in changes]
    plots = ngspice.run("\n".join(lines), sweeps, time_limit=time_limit)
    if any(len(plot["i(bd0)"]) != length for plot in plots):
        raise ngspice.NGSPICE.failure("did not finish a sweep", "")
    for k, (_, volts) in enumerate(batch):
        table_ = np.array([[plot[f"i(b{terminal}{k})"] for terminal in _TERMINALS] for plot in plots])
        yield -table_.transpose(0, 2, 1)[:, : len(volts)]


def _admittances(
    lines: list[str], batch: Sequence[Part], changes: Sequence[str], time_limit: float
) -> Iterator[Real]:
    """For each single point, (cards, 1, 3, 7): a column of currents, then conductances and capacitances."""
    lines = lines + [f"vdrive{terminal} drive{terminal} 0 dc 0 ac 0" for terminal in _TERMINALS]
    for k, (_, volts) in enumerate(batch):
        for terminal, level in zip(_TERMINALS, volts[0].tolist(), strict=True):
            lines += [f"v{terminal}{k} {terminal}{k} drive{terminal} {level!r}", f".save i(v{terminal}{k})"]
    driven = [
        "".join(f"alter vdrive{other} acmag={int(other == terminal)}\n" for other in _TERMINALS)
        + f"ac lin 1 {_HERTZ} {_HERTZ}"
        for terminal in _TERMINALS
    ]
    analyses = [analysis for change in changes for analysis in (f"{change}op", *driven)]
    plots = ngspice.run("\n".join(lines), analyses, time_limit=time_limit)
    for k in range(len(batch)):
        read = -np.array([[plot[f"i(v{terminal}{k})"][0] for terminal in _TERMINALS] for plot in plots])
        y = read.reshape(len(changes), 1, 4, 3).transpose(0, 1, 3, 2)
        yield np.concatenate([y.real, y.imag[..., 1:] / (2 * np.pi * _HERTZ)], axis=-1)


def _operating_points(table: Real) -> OperatingPoints:
    if table.ndim == 2:
        return OperatingPoints(table)
    return OperatingPoints(table[..., 0], table[..., 1:4], table[..., 4:])
