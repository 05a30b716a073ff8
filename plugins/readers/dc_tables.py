"""From named columns and the values stated beside them, as CSV and MDIF have both, to DC sweeps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labauto import DataFile, DcSweep
from labauto.twoport import Real

from .dc import at_limit, sweeps, unstated_limit
from .dc_headings import Heading, heading
from .rows import Line
from .variables import geometry, plain, quantity

DEVICE_NAMES = ("device", "devicename", "dut", "structure", "sample")


class Column(NamedTuple):
    heading: Heading
    values: Real
    """As written. An empty cell is NaN."""


def is_dc(headings: Sequence[Heading | None]) -> bool:
    """Whether something is measured against a voltage. Under `Vd, Vg=0.6, Vg=0.9`, it is the drain current."""
    found = [h.quantity for h in headings if h]
    return any(name[:1] == "v" for name in found) and any(name[:1] != "v" and name != "is" for name in found)


def table_sweeps(
    file: DataFile,
    line: int,
    columns: Sequence[Column],
    stated: Mapping[str, Line],
    limits: Mapping[str, float] | None = None,
) -> list[DcSweep]:
    """`limits` are the supplies' compliances, by the names of their currents."""
    held, labels = {}, {}
    for name, (place, text) in stated.items():
        if (found := heading(name)) and found.quantity[:1] == "v":
            held[found.quantity] = quantity(file, name, text, place, "V") * found.scale
        elif not found:
            labels[name] = text
    device = geometry(
        file, {name: stated[name] for name in labels if plain(name) != "main.w"}, parallel=False
    )
    if name := next(
        (text for key, text in labels.items() if plain(key) in DEVICE_NAMES and text.strip()), ""
    ):
        device = device.model_copy(update={"name": name.strip()[-150:]})
    flag = labels.pop("flag", "")
    result = []
    for curve in _curves(file, line, columns):
        values = {name: column for name, column in curve.items() if name[0] != "v"}
        rows = ~np.isnan(list(values.values())).all(axis=0)  # curves side by side may differ in length
        if not rows.any() or list(values) == ["is"]:
            continue
        values = {name: column[rows] for name, column in values.items() if not np.isnan(column).all()}
        count = np.count_nonzero(rows)
        volts = {name: column[rows] for name, column in curve.items() if name[0] == "v"}
        volts = {
            name: np.full(count, v) for name, v in held.items() if not any(name[:2] == k[:2] for k in volts)
        } | volts
        source = volts.get("vs", np.zeros(count))
        potentials = {name[1]: column for name, column in volts.items() if len(name) == 2}
        potentials |= {name[1]: column + source for name, column in volts.items() if len(name) == 3}
        limited = np.zeros(count, bool)
        for name in values.keys() & (limits or {}).keys():
            limited |= at_limit(values[name], (limits or {})[name])
        unlimited = "id" in values and "g" in potentials and "id" not in (limits or {}) and not flag
        if unlimited and (limit := unstated_limit(potentials["g"], values["id"])):
            file.warn(
                f"the drain current stays at {limit:g} A, which is taken for the supply's compliance", line
            )
            limited |= at_limit(values["id"], limit)
        values.pop("is", None)
        # The index or the name may give the rest. Only a drain current cannot do without.
        unstated = [f"v{t}s" + "=0" * (t == "b" or "id" not in values) for t in "gdb" if t not in potentials]
        own = labels | ({"unstated": " ".join(unstated)} if unstated else {})
        result += sweeps(file, line, potentials, values, limited, device, own)
    return [replace(sweep, flag=flag) for sweep in result] if flag else result


def _curves(file: DataFile, line: int, columns: Sequence[Column]) -> list[dict[str, Real]]:
    """Each curve's columns in SI units. A voltage that has only one column holds for all of them."""
    set_values = {c.heading.quantity for c in columns if not c.heading.measured}
    columns = [c for c in columns if not (c.heading.measured and c.heading.quantity in set_values)]
    if any(not c.heading.quantity for c in columns):
        file.warn("columns that are named only by a voltage are taken as Id, in A", line)
    counts = Counter(c.heading.quantity for c in columns)
    shared: dict[str, Real] = {}
    curves: dict[object, dict[str, Real]] = {}
    seen: Counter[object] = Counter()
    for (name, scale, number, held, _), values in columns:
        if name[:1] == "v" and counts[name] == 1:
            shared[name] = values * scale
            continue
        name = name or "id"
        key = held if all(count == 1 for q, count in counts.items() if q[:1] == "v") else ()
        # A number counts only where all of a curve's columns have one: a spreadsheet writes Id, Id.1, Id.2.
        label = number if all(c.heading.curve for c in columns if counts[c.heading.quantity] > 1) else ""
        seen[name, key, label] += 1
        curve = curves.setdefault((key, label, seen[name, key, label]), {})
        curve |= {voltage: np.full(len(values), volts) for voltage, volts in held} | {name: values * scale}
    found = [shared | curve for curve in curves.values() if any(name[0] != "v" for name in curve)]
    biases = {
        tuple((n, curve[n].tobytes()) for n in sorted(curve) if n[0] == "v")
        for curve in found
        if "id" in curve
    }
    if len(biases) == 1 and sum("id" in curve for curve in found) > 1:
        raise file.error("several columns give Id at the same voltages; write them like 'Id (Vg=0.6)'", line)
    return found
