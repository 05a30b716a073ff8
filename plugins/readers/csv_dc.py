"""I-V and C-V in tables: a row for each point, or curves side by side."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from labauto import DataFile, DcSweep
from labauto.tables import find_table, split_unit
from labauto.twoport import Real
from labauto.units import parse_quantity

from . import easyexpert
from .comments import stated_in
from .csv_cells import Cells, Table, add_units, is_number
from .dc_headings import heading
from .dc_tables import DEVICE_NAMES, Column, is_dc, table_sweeps
from .headings import part, rejoined
from .rows import Line, check_last_number
from .variables import DIMENSIONS, plain

# These make it an index, or a table of results.
_OTHER_TABLE = {"file", "filename", "path", "method", "parameter", "fiterror", "ft", "fmax", "rg", "tau"}
_DESCRIPTIONS = {*DIMENSIONS, *DEVICE_NAMES, "die", "diex", "diey", "wafer", "lot"}
_DESCRIPTIONS |= {
    "w",
    "wg",
    "width",
    "wtot",
    "wtotal",
    "totalwidth",
    "m",
    "mult",
    "multiplier",
    "ad",
    "as",
    "pd",
    "ps",
}
_DESCRIPTIONS |= {"drainarea", "sourcearea", "drainperimeter", "sourceperimeter", "polarity", "type", "flag"}
_TEMPERATURE = re.compile(r"(chuck[_ ]?)?temp.*|t[_ ]?[(\[/]? ?(°|deg)?[ck][)\]]?", re.IGNORECASE)
_STATEMENT = re.compile(
    r"(?<![\w/])(w|width|m|type|polarity|compliance) *(?:[=:]|,(?=\S)|\t)[ \t,]*"
    r"([-+]?\d[\d.]*(?:e[-+]?\d+)?(?: ?[munµμ]?[mA]\b|[munµμ]\b)?|[np]\w*)",
    re.IGNORECASE,
)
_NO_READING = {"", "nan", "n/a", "#n/a", "-", "--"}
_DRIFT = 1.5  # kelvins between the readings of one temperature
_MAX_COLUMNS = 2000


def recognises(file: DataFile) -> bool:
    if easyexpert.recognises(file):
        return True
    rows = find_table(file, _is_header)
    return rows is not None and any(any(map(is_number, row.cells)) for row in islice(rows, 1, 20))


def read(file: DataFile) -> list[DcSweep]:
    found: list[DcSweep] = []
    stated: dict[str, Line] = {}
    for table in easyexpert.tables(file) if easyexpert.recognises(file) else _tables(file):
        if not table.rows:
            raise file.error("there are no data below the header", table.line)
        setup = easyexpert.Setup(file, table)
        # What stands above one table holds for those below, until it is stated anew.
        stated |= setup.stated if setup else _stated(file, table.comments)
        limits = setup.limits
        with suppress(KeyError, ValueError):
            limits.setdefault("id", parse_quantity(stated["compliance"][1], "A"))
        cells = Cells(file, table)
        columns = [*_columns(file, table, cells), *setup.columns]
        for rows, own in _groups(table, cells):
            chosen = [Column(column.heading, column.values[rows]) for column in columns]
            found += table_sweeps(file, cells.lines[rows[0]], chosen, stated | own, limits)
    if not found:
        raise file.error("the columns of currents and capacitances are empty")
    return found


def _is_header(cells: list[str]) -> bool:
    if len(cells) > _MAX_COLUMNS or cells[0].startswith("!") or is_number(cells[0]):
        return False
    cells = rejoined(cells)
    headings = [heading(cell) for cell in cells]
    if not is_dc(headings) or any(map(part, cells)) or any(map(is_number, cells)):
        return False
    return not _OTHER_TABLE & set(map(plain, cells))


def _stated(file: DataFile, comments: list[Line]) -> dict[str, Line]:
    own = {
        match[1].upper() if match[1].lower() == "type" else match[1].lower(): (line, match[2])
        for line, text in comments
        for match in _STATEMENT.finditer(text[:500])
    }
    return own | stated_in(file, comments)


def _tables(file: DataFile) -> list[Table]:
    texts = file.text.split("\n")
    tables: list[Table] = []
    last = 0  # the line on which the table before ends
    for row in find_table(file, _is_header) or ():
        between = list(enumerate(texts[last : row.line - 1], last + 1))
        if not any(map(is_number, row.cells)) and _is_header(row.cells):
            tables.append(Table(row.line, rejoined(row.cells), between))
        elif row.cells[0].startswith(("!", "#")) and not row.cells[0].startswith("#N/A"):
            continue
        elif not tables[-1].rows and not any(re.search(r"\d", cell) for cell in row.cells):
            add_units(tables[-1], row.cells)
        elif not any(map(is_number, row.cells)) or (
            not is_number(row.cells[0])
            and _stated(file, [(0, texts[row.line - 1])])
            and sum(map(bool, row.cells)) < 3
        ):
            continue  # the next table's title, or a closing remark
        elif row.cells[0].lower() in ("total", "totals", "sum", "average", "mean"):
            raise file.error(
                f"'{row.cells[0]}' starts a row of totals, not a point; delete the row", row.line
            )
        else:
            if _stated(file, between):  # a new bias, under the same header
                if tables[-1].rows:
                    tables.append(Table(row.line, tables[-1].headings, []))
                tables[-1].comments += between
            elif lost := [n for n, text in between if text.strip("\"',;|\t ")[:1] not in "!#"]:
                raise file.error("text stands among the data", lost[0])
            tables[-1].rows.append(row)
        last = row.line
    return tables


def _columns(file: DataFile, table: Table, cells: Cells) -> Iterator[Column]:
    found = {place: h for place, text in enumerate(table.headings) if (h := heading(text))}
    if len(table.rows[-1].cells) <= max(found) < min(len(row.cells) for row in table.rows[:-1] or table.rows):
        raise file.error("the last row lacks cells; the file is cut off", table.rows[-1].line)
    for place, own in found.items():
        if not own.scale:
            unit = {"v": "V or mV", "i": "A or mA", "c": "F or fF"}[own.quantity[0]]
            raise file.error(
                f"the unit in '{table.headings[place][:40]}' is not one such as {unit}", table.line
            )
        texts = cells.texts(place)
        values = _numbers(cells, place, texts)
        if own.quantity[:1] == "c" and np.nanmax(np.abs(values), initial=0) * own.scale > 1e-4:
            cause = f"'{table.headings[place][:40]}' cannot be in F; write its unit, as in 'Cgg (fF)'"
            raise file.error(cause, table.line)
        if place == cells.width - 1:
            check_last_number(
                file, [(line, text) for line, text in zip(cells.lines, texts, strict=True) if text]
            )
        yield Column(own, values)


def _numbers(cells: Cells, place: int, texts: list[str]) -> Real:
    """NaN where there is no reading."""
    missing = np.array([text.lower() in _NO_READING for text in texts])
    values = cells.numbers(
        place, ["0" if lacking else text for text, lacking in zip(texts, missing, strict=True)]
    )
    return np.where(missing, np.nan, values)


def _groups(table: Table, cells: Cells) -> Iterator[tuple[list[int], dict[str, Line]]]:
    """The rows of each device and temperature, with what their cells say of it."""
    columns: dict[str, list[str]] = {}
    for place, text in enumerate(table.headings[: cells.width]):
        text = unicodedata.normalize("NFKC", text).lstrip("# ")
        name, unit = split_unit(text)
        if _TEMPERATURE.fullmatch(text):
            columns[text] = _set_points(cells.texts(place))
        elif plain(name) in _DESCRIPTIONS:
            columns[name] = [
                f"{cell} {unit}".strip() if is_number(cell) else cell for cell in cells.texts(place)
            ]
    groups: dict[tuple[str, ...], list[int]] = {}
    before = ("",) * len(columns)
    for row in range(len(table.rows)):
        # A spreadsheet often has them on the first row of a curve only.
        own = tuple(texts[row] for texts in columns.values())
        if any(text for name, text in zip(columns, own, strict=True) if name != "flag") or list(columns) == [
            "flag"
        ]:
            before = own
        groups.setdefault(before, []).append(row)
    for key, rows in groups.items():
        yield (
            rows,
            {name: (cells.lines[rows[0]], text) for name, text in zip(columns, key, strict=True) if text},
        )


def _set_points(texts: list[str]) -> list[str]:
    """A thermometer's readings of one temperature, all as their median."""
    if not all(map(is_number, texts)):
        return texts
    readings = np.array([float(text.replace(",", ".").replace("−", "-")) for text in texts])
    levels = np.unique(readings)
    steps = np.searchsorted(levels[1:][np.diff(levels) > _DRIFT], readings, side="right")
    medians = {step: f"{np.median(readings[steps == step]):g}" for step in set(steps.tolist())}
    return [medians[step] for step in steps.tolist()]
