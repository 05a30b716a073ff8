"""The final model, a row for each device and bias: elements.csv, and `Run.elements`."""

import json
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from labauto.data.findings import Findings
from labauto.data.measurement import Device, Measurement
from labauto.data.results import DROPPED, Outcome
from labauto.store.csv_writer import write_table
from labauto.store.database import Store
from labauto.store.measured import Point

ELEMENTS_NAME = "elements.csv"
_FIRST = ("device", "gate_length", "vgs", "vds", "vbs", "id", "ft", "fmax", "fit_error")
_LAST = ("flagged", "measurement", "assumed", "ig")
# These lead, as they are what people look for. The others keep the circuit's order.
_LEADING = ("gm", "gds", "cgs", "cgd", "cds", "ri", "tau", "rg", "rs", "rd")

Row = dict[str, Any]


def device_rows(
    device: Device, points: Iterable[Point | Measurement], findings: Findings, tabulated: Sequence[str] = ()
) -> list[Row]:
    """One device's rows, by rising bias. A trace that was left out of the fit has no elements."""
    ordered = sorted(
        points, key=lambda p: ([v or 0.0 for v in (p.bias.vbs, p.bias.vgs, p.bias.vds)], p.number)
    )
    # A look-up reads only the number and the bias, which a point has too.
    return [_row(device, cast(Measurement, point), findings, tabulated) for point in ordered]


def _row(device: Device, at: Measurement, findings: Findings, tabulated: Sequence[str]) -> Row:
    row: Row = {
        "device": device.name,
        "gate_length": device.gate_length,
        **at.bias._asdict(),
        "id": at.id,
        "ig": at.ig,
    }
    row |= {"temperature": device.temperature} if device.temperature else {}
    model, flagged = findings.model(at), []
    if model:
        for name, value in model.elements.items():
            # A direct method takes its outer elements from another, which then has their errors.
            result = findings.find(name, at, method=model.method) or findings.find(name, at)
            result = result if result and result.value == value else None
            row[name], row[f"{name}_stderr"] = value, result.stderr if result else None
            if model.flags.get(name) or (result and result.flag):
                flagged.append(name)
        flagged += ["stability"] * bool(model.flags.get("stability"))
    figures = {"ft": "", "fmax": ""} | ({"fit_error": model.method} if model else {})
    figures |= {name: "" for name in tabulated if name not in (*row, *_FIRST, *_LAST)}
    for name, method in figures.items():
        if result := findings.find(name, at, method=method):
            row[name] = result.value
            flagged += [name] * bool(result.flag)
    assumed = [*model.assumed, *(["band"] if model.band else [])] if model else []
    assumed += ["dropped"] if at.flag == DROPPED else []
    return row | {"flagged": " ".join(flagged), "measurement": at.number, "assumed": " ".join(assumed)}


def element_rows(folder: Path, outcomes: Callable[[str], list[Outcome]] | None = None) -> Iterator[Row]:
    """Those of every device. `outcomes` gives a device's, if the caller may have them at hand."""
    with Store.open(folder) as store:
        priorities, tabulated = store.get("priorities"), store.get("tabulated", ())
        for name, device in store.devices().items():
            findings = Findings((outcomes or store.outcomes)(name), priorities)
            yield from device_rows(device, store.points(name), findings, tabulated)


def element_columns(keys: Collection[str]) -> list[str]:
    """The table's columns, given the keys that its rows have."""
    names = [name for name in dict.fromkeys([*_LEADING, *keys]) if f"{name}_stderr" in keys]
    elements = (column for name in names for column in (name, f"{name}_stderr"))
    temperature = ["temperature"] if "temperature" in keys else []
    columns = [*_FIRST[:2], *temperature, *_FIRST[2:], *elements, *_LAST]
    return columns + [key for key in keys if key not in columns]


def write_elements(folder: Path, outcomes: Callable[[str], list[Outcome]] | None = None) -> None:
    with Store.open(folder) as store:
        if store.dc_count() and not store.count():
            return
    # The columns are known only after the last device, and a lot's rows must not all be held.
    keys: dict[str, None] = {}
    with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
        for row in element_rows(folder, outcomes):
            keys |= dict.fromkeys(row)
            print(json.dumps(row), file=spool)
        spool.seek(0)
        write_table(folder / ELEMENTS_NAME, element_columns(keys), map(json.loads, spool))
