"""The CSV files of Keysight's EasyEXPERT, for the B1500.

In one form the first cell of each row says what the row is. In the other, settings stand above a plain table.
"""

import csv
import re

import numpy as np

from labauto import DataFile
from labauto.tables import Row

from .csv_cells import Table, add_units, is_number, is_reading
from .dc_headings import Heading, heading
from .dc_naming import Naming
from .dc_setup import Setup, measured_at, number
from .dc_tables import Column
from .rows import Line

_NAMES = re.compile(r"^\"?DataName\"? ?([,;\t])", re.MULTILINE)
_TITLE = re.compile(r"^\"?Setup title\"? ?([,;\t])", re.MULTILINE)
_OF_THE_DEVICE = {"Polarity", "Lg", "Wg", "L", "W", "Temp"}
# The names that its application tests give to compliances.
_LIMITS = {"IdMax": "id", "IdLimit": "id", "IgLimit": "ig", "IsubsLimit": "ib"}
_GROUPS = {"VAR1": "Primary", "VAR2": "Secondary", "CONST": "Bias"}


def recognises(file: DataFile) -> bool:
    return bool(_NAMES.search(file.text, 0, 200_000) or _TITLE.search(file.text, 0, 2000))


def _cells(text: str, delimiter: str) -> list[str]:
    cells = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        if '"' in text
        else text.split(delimiter)
    )
    return [cell.strip(' "') for cell in cells]


def tables(file: DataFile) -> list[Table]:
    """One for each record, the oldest first, which it lists last. Its `comments` are its settings, between tabs."""
    tagged = _NAMES.search(file.text)
    start = tagged or _TITLE.search(file.text)
    found: list[Table] = []
    settings: list[Row] = []
    for line, text in enumerate(file.text.split("\n"), 1):
        row = Row(line, _cells(text, start[1] if start else ","))
        if row.cells[0] == "DataName":
            found.append(Table(line, row.cells[1:], _joined(settings)))
            settings = []
        elif row.cells[0] == "DataValue" and found:
            found[-1].rows.append(Row(line, row.cells[1:]))
        elif not tagged and is_reading(row.cells[0]) and (settings or found):
            if settings:
                found.append(_below(settings))
                settings = []
            found[-1].rows.append(row)
        elif any(row.cells) and len(row.cells) > 1:
            settings.append(row)
    if not found:
        raise file.error("it has settings, and no data")
    records = [(_Record(table), table) for table in reversed(found)]
    if all(record.time for record, _ in records):
        records.sort(key=lambda pair: (pair[0].time["measured"][1], pair[0].count))
    elif all(record.count for record, _ in records):
        records.sort(key=lambda pair: pair[0].count)
    return [table for _, table in records]


def _joined(rows: list[Row]) -> list[Line]:
    return [(row.line, "\t".join(cell.replace("\t", " ") for cell in row.cells)) for row in rows]


def _below(settings: list[Row]) -> Table:
    """The last of these rows are the headings of a plain table, and perhaps its units."""
    units = len(settings) > 1 and all(
        re.fullmatch(r"[(\[]?(\w?[VAFSs]|Hz)?[)\]]?", c) for c in settings[-1].cells
    )
    header = settings[-2 if units else -1]
    table = Table(header.line, header.cells, _joined(settings[: -2 if units else -1]))
    if units:
        add_units(table, settings[-1].cells)
    return table


class _Record:
    """The settings of one."""

    def __init__(self, table: Table) -> None:
        self.rows: dict[str, list[str]] = {}
        self.parameters: dict[str, Line] = {}
        self.of_the_device: dict[str, Line] = {}
        names: list[str] = []
        for line, text in table.comments:
            cells = _cells(text, "\t" if "\t" in text else ",") or [""]
            kind = cells.pop(0) if cells[0] in ("TestParameter", "DutParameter", "MetaData") else ""
            if cells[:1] == ["Name"]:
                names = cells[1:]
            elif cells[:1] == ["Value"]:
                own = kind == "DutParameter" or (not kind and _OF_THE_DEVICE & set(names))
                values = {name: (line, value) for name, value in zip(names, cells[1:], strict=False)}
                (self.of_the_device if own else self.parameters).update(values)
            elif cells:
                self.rows[cells[0]] = cells[1:]

    def text(self, name: str, place: int = 0) -> str:
        return "".join(self.rows.get(name, [])[place : place + 1])

    def number(self, name: str, place: int = 0) -> float | None:
        return number(self.text(name, place))

    @property
    def time(self) -> dict[str, Line]:
        tagged = measured_at([self.text("TestRecord.RecordTime")])
        return tagged or measured_at([self.text("Test date"), self.text("Test time")])

    @property
    def count(self) -> float:
        return self.number("TestRecord.IterationIndex") or self.number("Count") or 0


def setup(file: DataFile, recognised: bool, table: Table, naming: Naming) -> Setup | None:
    """None for a table that has no such settings, unless the whole file is `recognised` as EasyEXPERT's."""
    record = _Record(table)
    if not (
        recognised or any(re.match(r"Dimension[12]$|Channel\.|Measurement\.", k) for k in record.rows)
    ) and not (record.parameters or record.of_the_device):
        return None
    found = Setup(channels=record.rows.get("Channel.VName", []))
    found.stated = {
        name: own for name, own in record.parameters.items() if heading(name) and is_number(own[1])
    }
    found.stated |= {
        name: own for name, own in record.of_the_device.items() if name not in _LIMITS
    } | record.time
    if target := record.text("TestRecord.TestTarget") or record.text("Device ID"):
        found.stated["device"] = (table.line, target)
    if used := [f"{name} = {own[1]}" for name, own in record.of_the_device.items() if name in _OF_THE_DEVICE]:
        found.assumed = (
            f"the test's settings give {', '.join(used)}; if these are left over, correct them in an index"
        )
    for name, (_, text) in (record.parameters | record.of_the_device).items():
        if name in _LIMITS and (limit := number(text)):
            found.limits[_LIMITS[name]] = limit
    found.formulas = {name.lower() for name in record.rows.get("Function.User.Name", [])}

    count, inner, outer = len(table.rows), record.number("Dimension1"), record.number("Dimension2")
    if inner and count != inner * (outer or 1):
        file.warn(f"the header announces {inner * (outer or 1):g} rows, but there are {count}", table.line)
    if not inner and (steps := record.number("Measurement.Secondary.Count")) and count % steps == 0:
        inner = count / steps
    _add_channels(found, record, table, naming, inner)
    return found


def _add_channels(found: Setup, record: _Record, table: Table, naming: Naming, inner: float | None) -> None:
    """The voltages that were held or stepped but not listed, each supply's compliance, and the capacitance."""
    count, functions = len(table.rows), record.rows.get("Channel.Func", [])
    listed = {own.quantity[:2] for own in naming.headings(table.headings) if own}
    modes = record.rows.get("Channel.Mode", ["V"] * len(found.channels))
    channels = naming.headings(found.channels, numbered=False)
    for place, (own, function, mode) in enumerate(zip(channels, functions, modes, strict=False)):
        if not own or own.quantity[:1] != "v" or mode != "V":
            continue
        group = _GROUPS.get(function)
        if limit := record.number(f"Measurement.{group}.Compliance", place if group == "Bias" else 0):
            found.limits[f"i{own.quantity[1]}"] = limit
        # The meter is on the channel that it sweeps. Its other side is taken for all the other terminals.
        if (
            group == "Primary"
            and own.quantity[1] == "g"
            and (name := record.text("Measurement.ImpedanceMode.CName"))
        ):
            found.known[name] = Heading("c_g_dsb")
            if hertz := record.number("Measurement.Secondary.Frequency"):
                found.stated["frequency"] = (table.line, f"{hertz:g} Hz")
        if own.quantity[:2] in listed and not own.back_gate:
            continue
        start, step = (record.number(f"Measurement.Secondary.{key}") for key in ("Start", "Step"))
        if found.channels[place] in table.headings:
            continue
        if group == "Bias" and (volts := record.number("Measurement.Bias.Source", place)) is not None:
            found.columns.append(Column(own, np.full(count, volts)))
        elif group == "Secondary" and start is not None and step is not None and inner:
            found.columns.append(Column(own, start + step * (np.arange(count) // inner)))
