"""The CSV files of Keysight's EasyEXPERT, for the B1500. The first cell of each row says what the row is."""

import re
from contextlib import suppress

import numpy as np

from labauto import DataFile, NotApplicable
from labauto.tables import Row

from .csv_cells import Table, is_number
from .dc import NO_DATA
from .dc_headings import heading
from .dc_tables import Column, is_dc
from .rows import Line

_NAMES = re.compile(r"^\"?DataName\"? ?([,;\t])", re.MULTILINE)


def recognises(file: DataFile) -> bool:
    return bool(_NAMES.search(file.text, 0, 200_000))


def _cells(text: str, delimiter: str) -> list[str]:
    return [cell.strip(' "') for cell in text.split(delimiter)]


def tables(file: DataFile) -> list[Table]:
    """One for each record that holds a FET's I-V or C-V. Its `comments` are its settings, between tabs."""
    start = _NAMES.search(file.text)
    found: list[Table] = []
    settings: list[Line] = []
    for line, text in enumerate(file.text.split("\n"), 1):
        kind, *cells = _cells(text, start[1] if start else ",")
        if kind == "DataName":
            found.append(Table(line, cells, settings))
            settings = []
        elif kind == "DataValue" and found:
            found[-1].rows.append(Row(line, cells))
        elif cells:
            settings.append((line, "\t".join([kind, *cells])))
    if wanted := [table for table in found if is_dc([heading(cell) for cell in table.headings])]:
        return wanted
    names = ", ".join(found[0].headings[:6])
    raise NotApplicable(f"{NO_DATA}: its columns are {names}, and not named like Vg, Vd, Id or Cgg")


class Setup:
    """What a record's settings add to its columns. It is false for a table that has no such settings."""

    def __init__(self, file: DataFile, table: Table) -> None:
        self.stated: dict[str, Line] = {}
        self.limits: dict[str, float] = {}
        self.columns: list[Column] = []
        self._rows: dict[str, list[str]] = {}
        names: list[str] = []
        for line, text in table.comments:
            kind, *cells = _cells(text, "\t" if "\t" in text else ",")
            if kind in ("TestParameter", "DutParameter") and cells[:1] == ["Name"]:
                names = cells[1:]
            elif kind in ("TestParameter", "DutParameter") and cells[:1] == ["Value"]:
                pairs = zip(names, cells[1:], strict=False)
                self.stated |= {
                    name: (line, value)
                    for name, value in pairs
                    if kind[0] == "D" or (heading(name) and is_number(value))
                }
            elif kind == "TestParameter" and cells:
                self._rows[cells[0]] = cells[1:]
            elif re.match(r"Dimension[12]$|Channel\.|Measurement\.", kind):
                self._rows[kind] = cells
        count = len(table.rows)
        inner, outer = self._number("Dimension1"), self._number("Dimension2")
        if inner and count != inner * (outer or 1):
            file.warn(
                f"the header announces {inner * (outer or 1):g} rows, but there are {count}", table.line
            )
        self._add_channels(
            {found.quantity[:2] for found in map(heading, table.headings) if found}, count, inner
        )

    def __bool__(self) -> bool:
        return bool(self._rows or self.stated)

    def _number(self, name: str, place: int = 0) -> float | None:
        with suppress(KeyError, IndexError, ValueError):
            return number if np.isfinite(number := float(self._rows[name][place].replace(",", "."))) else None
        return None

    def _add_channels(self, listed: set[str], count: int, inner: float | None) -> None:
        """The voltages that were held or stepped but not listed, and each supply's compliance."""
        names, functions = (self._rows.get(f"Channel.{key}", []) for key in ("VName", "Func"))
        modes = self._rows.get("Channel.Mode", ["V"] * len(names))
        for place, (name, function, mode) in enumerate(zip(names, functions, modes, strict=False)):
            found = heading(name)
            if not found or found.quantity[:1] != "v" or mode != "V":
                continue
            group = {"VAR1": "Primary", "VAR2": "Secondary", "CONST": "Bias"}.get(function)
            if limit := self._number(f"Measurement.{group}.Compliance", place if group == "Bias" else 0):
                self.limits[f"i{found.quantity[1]}"] = limit
            if found.quantity[:2] in listed:
                continue
            start, step = (self._number(f"Measurement.Secondary.{key}") for key in ("Start", "Step"))
            if group == "Bias" and (volts := self._number("Measurement.Bias.Source", place)) is not None:
                self.columns.append(Column(found, np.full(count, volts)))
            elif group == "Secondary" and start is not None and step is not None and inner:
                self.columns.append(Column(found, start + step * (np.arange(count) // inner)))
