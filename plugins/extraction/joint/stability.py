"""Whether a model is stable. Negative capacitances can put a pole far above the band, where no data hold it."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np

from labauto.circuit import Circuit
from labauto.twoport import Z0, Complex, Real
from labauto.units import format_quantity

_FASTEST = 1e16  # rad/s. Beyond it, rounding makes poles out of those at infinity
_SHIFT = 1e11
_PADE_ORDER = 6
_BATCH = 64

Sum = Mapping[Any, int]
"""Of unknowns, each with its factor."""


def _equations(circuit: Circuit, values: Mapping[str, Real]) -> Real:
    """G and C of the nodal equations (G + sC)·x = 0 of some models, with 50 Ω at the gate and at the drain."""
    entries: list[tuple[Any, Any, Any, Any]] = []
    new = count().__next__
    circuit = circuit.only(values)
    controls, values = circuit.controls(), circuit.part_values(values)

    def add(rows: Sum, columns: Sum, g: Any = 0.0, c: Any = 0.0) -> None:
        entries.extend((i, j, u * v * g, u * v * c) for i, u in rows.items() for j, v in columns.items())

    def delayed(signal: Sum, tau: Real) -> Sum:
        """exp(−sτ) = (1 − t)/(1 + t), where t = tanh(sτ/2) is a continued fraction."""
        nodes = [new() for _ in range(_PADE_ORDER)]
        levels = [{**signal, nodes[0]: -1}, *({node: 1} for node in nodes), {}]
        for k, node in enumerate(nodes):
            add({node: 1}, {node: 1}, 2 * k + 1)
            add({node: 1}, levels[k], c=-tau / 2)
            add({node: 1}, levels[k + 2], c=tau / 2)
        return {**signal, nodes[0]: -2}

    for port in "gd":
        add({port: 1}, {port: 1}, 1 / Z0)
    for part in circuit.parts():
        across, own = dict(zip(part.nodes, (1, -1), strict=True)), {new(): 1}
        first, *more = (values.get(name, 0.0) for name in part.elements)
        if part.kind in ("R", "L"):  # its current is an unknown, so that it may be zero
            add(across, own, 1)
            add(own, across, 1)
            add(own, own, *((-first, 0) if part.kind == "R" else (0, -first)))
        elif part.kind in ("G", "C"):
            add(across, across, *((first, 0) if part.kind == "G" else (0, first)))
        elif part.kind == "lag":
            add(own, own, 1, more[0])
            add(own, across, -1)
            add(across, own, first)
        else:
            control = dict(zip(controls[part.name], (1, -1), strict=True))
            add(across, delayed(control, more[0]) if np.any(more[0]) else control, first, -more[1])
    unknowns = {
        name: k for k, name in enumerate(dict.fromkeys(e[0] for e in entries if e[0] not in ("s", "b")))
    }
    matrices = np.zeros((2, len(next(iter(values.values()))), len(unknowns), len(unknowns)))
    for i, j, *both in entries:
        for matrix, entry in zip(matrices, both, strict=True):
            if i in unknowns and j in unknowns:
                matrix[:, unknowns[i], unknowns[j]] += entry
    return matrices


def _poles(circuit: Circuit, models: Sequence[Mapping[str, float]]) -> list[Complex]:
    g, c = _equations(circuit, {name: np.array([model[name] for model in models]) for name in models[0]})
    inverses = np.linalg.eigvals(np.linalg.solve(g + _SHIFT * c, c))
    return [np.asarray(_SHIFT - 1 / own[abs(own) > 1 / _FASTEST], dtype=complex) for own in inverses]


def poles(circuit: Circuit, values: Mapping[str, float]) -> Complex:
    """In rad/s, between 50 Ω terminations."""
    return _poles(circuit, [values])[0]


def instabilities(circuit: Circuit, models: Sequence[Mapping[str, float]]) -> list[str]:
    """Empty for each stable model. One of plain, positive elements is stable where the device itself was."""
    reasons = [""] * len(models)
    suspects = [b for b, own in enumerate(models) if own.get("cm") or min(own.values()) < 0]
    for start in range(0, len(suspects), _BATCH):
        rows = suspects[start : start + _BATCH]
        try:
            found = _poles(circuit, [models[b] for b in rows])
        except np.linalg.LinAlgError:  # a node that nothing is connected to
            continue
        for b, own in zip(rows, found, strict=True):
            if (growing := own[own.real > 0]).size:
                frequency = format_quantity(np.abs(growing).min() / (2 * np.pi), "Hz", 2)
                reasons[b] = f"a pole near {frequency} lies in the right half-plane, so a transient will grow"
    return reasons


def instability(circuit: Circuit, values: Mapping[str, float]) -> str:
    return instabilities(circuit, [values])[0]
