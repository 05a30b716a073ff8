"""I-V and C-V in tables: a row for each point, or curves side by side."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from labauto import Check, DataFile, DcSweep, NotApplicable
from labauto.tables import Row, columns_seen, find_table, naming_advice, plain_text, split_unit

from . import easyexpert
from .comments import stated_in
from .csv_cells import SPREADSHEET_ERROR, Cells, Table, add_units, is_number, is_reading
from .dc import NO_DATA
from .dc_columns import columns_of, meanings
from .dc_headings import heading
from .dc_limits import stated_limits
from .dc_naming import Naming
from .dc_setup import Setup
from .dc_tables import DEVICE_NAMES, is_dc, table_sweeps
from .headings import part, rejoined
from .rows import Line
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
    r"(?<![\w/])(w|width|m|type|polarity) *(?:[=:]|,(?=\S)|\t)[ \t,]*"
    r"([-+]?\d[\d.]*(?:e[-+]?\d+)?(?: ?[munµμ]?m\b|[munµμ]\b)?|[np]\w*)",
    re.IGNORECASE,
)
_ONE_STATEMENT = re.compile(
    r"[#!\s]*([^=:]{1,40}?)\s*[=:][\s,;]*([-+]?[\d.,]*\d(?:e[-+]?\d+)?)\s*(\w*)[\s,;]*", re.I
)
_SIZE = re.compile(r"(?:channel |gate )?(w|l)(?:idth|ength)", re.IGNORECASE)
_DRIFT = 1.5  # kelvins between the readings of one temperature
_MAX_COLUMNS = 2000
_MOST_ROWS = 2_000_000  # which take about a minute and 2 GB

SetupOf = Callable[[Table, Naming], Setup | None]


def recognises(file: DataFile) -> bool:
    if easyexpert.recognises(file):
        return True
    rows = _rows(file, Naming(file))
    return rows is not None and any(any(map(is_reading, row.cells)) for row in islice(rows, 1, 20))


def read(file: DataFile, setup_of: SetupOf | None = None) -> list[DcSweep | Check]:
    if file.text.count("\n") > _MOST_ROWS:
        raise file.error(f"it has more rows than the limit of {_MOST_ROWS:,}; split it")
    found: list[DcSweep | Check] = []
    stated: dict[str, Line] = {}
    limits: dict[str, float] = {}
    naming, unread = Naming(file), []
    recognised = easyexpert.recognises(file)
    for table in easyexpert.tables(file) if recognised else _tables(file, naming):
        setup = (setup_of or partial(easyexpert.setup, file, recognised))(table, naming)
        own = setup or Setup()
        if not is_dc(
            [*(headings := meanings(table, own, naming)), *(column.heading for column in own.columns)]
        ):
            unread += [*table.headings, *own.channels]
            continue
        if not table.rows:
            raise file.error("there are no data below the header", table.line)
        naming.warn_of_missing([*table.headings, *own.channels])
        # What stands above one table holds for those below, until it is stated anew.
        stated = {name: value for name, value in stated.items() if name not in ("device", "measured")}
        stated |= own.stated if setup and not setup_of else _stated(file, table.comments) | own.stated
        if setup_of or not setup:
            limits |= stated_limits(table.comments)
        own.limits = limits | own.limits
        cells = Cells(file, table)
        columns = columns_of(file, table, cells, headings, own)
        seen = list(dict.fromkeys([*table.headings, *own.channels]))
        for rows, described in _groups(table, cells):
            chosen = [column.where(rows) for column in columns]
            found += table_sweeps(file, cells.lines[rows[0]], chosen, stated | described, own.limits, seen)
        if own.assumed:
            found.append(Check("file-settings", "good", own.assumed, about="assumption"))
    if not found and unread:
        raise NotApplicable(f"{NO_DATA}: {naming_advice(list(filter(None, dict.fromkeys(unread))))}")
    if not any(isinstance(item, DcSweep) for item in found):
        raise file.error("the columns of currents and capacitances are empty")
    return found


def _is_header(naming: Naming, cells: list[str]) -> bool:
    if len(cells) > _MAX_COLUMNS or cells[0].startswith("!") or is_number(cells[0]):
        return False
    cells = rejoined(cells)
    if not is_dc(naming.headings(cells)) or any(map(part, cells)) or any(map(is_number, cells)):
        return False
    return not _OTHER_TABLE & set(map(plain, cells))


def _rows(file: DataFile, naming: Naming) -> Iterator[Row] | None:
    """The header and all below it. Columns that are named by their numbers need none."""
    if not naming.by_number:
        return find_table(file, partial(_is_header, naming))
    rows = find_table(file, lambda cells: sum(map(is_reading, cells)) > 1 and cells[0][:1] not in "#!")
    if rows is None:
        return None
    first = next(rows)
    headings = columns_seen(file)
    if len(headings) != len(first.cells):
        headings = [f"#{place + 1}" for place in range(len(first.cells))]
    return chain([Row(first.line - 1, headings), first], rows)


def _stated(file: DataFile, comments: list[Line]) -> dict[str, Line]:
    own = {
        match[1].upper() if match[1].lower() == "type" else match[1].lower(): (line, match[2])
        for line, text in comments
        for match in _STATEMENT.finditer(text[:500])
    }
    usual = stated_in(file, [(line, re.sub(r"([=:]) +\t", r"\1 ", text)) for line, text in comments])
    for line, text in comments:
        # As in `Drain voltage: 0.05 V` and `Width/um = 10`.
        if not (match := _ONE_STATEMENT.fullmatch(text[:200])):
            continue
        name, unit = split_unit(match[1])
        value = f"{match[2]} {match[3] or unit}".strip()
        if size := _SIZE.fullmatch(name):
            own.pop("width", None)
            own["w" if size[1] in "wW" else "gate_length"] = (line, value)
        elif " " in name and (found := heading(match[1])) and found.scale and found.quantity[:1] == "v":
            own[name] = (line, value)
    return own | usual


def _states(file: DataFile, comments: list[Line]) -> set[str]:
    """The names of all that these lines state."""
    return {*_stated(file, comments), *stated_limits(comments)}


def _is_remark(file: DataFile, row: Row, text: str) -> bool:
    """The next table's title, a closing remark, or a footer's statement."""
    if not any(map(is_reading, row.cells)):
        return True
    if is_reading(row.cells[0]) or sum(map(bool, row.cells)) > 3:
        return False
    return bool(
        _ONE_STATEMENT.fullmatch(text[:200]) or (sum(map(bool, row.cells)) < 3 and _states(file, [(0, text)]))
    )


def _tables(file: DataFile, naming: Naming) -> list[Table]:
    texts = file.text.split("\n")
    tables: list[Table] = []
    last = 0  # the line on which the table before ends
    for row in _rows(file, naming) or ():
        if tables and row.line == last + 1 and is_number(row.cells[0]):  # nearly every row
            tables[-1].rows.append(row)
            last = row.line
            continue
        between = list(enumerate(texts[last : max(row.line - 1, 0)], last + 1))
        is_comment = row.cells[0].startswith(("!", "#")) and not SPREADSHEET_ERROR.fullmatch(row.cells[0])
        if tables and is_comment and not tables[-1].rows:  # QCoDeS has labels and sizes below its names
            continue
        if not tables or (not any(map(is_reading, row.cells)) and _is_header(naming, row.cells)):
            tables.append(Table(row.line, rejoined(row.cells), between))
        elif is_comment:
            continue
        elif not tables[-1].rows and not any(re.search(r"\d", cell) for cell in row.cells):
            add_units(tables[-1], row.cells)
        elif _is_remark(file, row, texts[row.line - 1]):
            continue
        elif row.cells[0].lower() in ("total", "totals", "sum", "average", "mean"):
            raise file.error(
                f"'{row.cells[0]}' starts a row of totals, not a point; delete the row", row.line
            )
        else:
            if _states(file, between):  # a new bias, under the same header
                if tables[-1].rows:
                    tables.append(Table(row.line, tables[-1].headings, []))
                tables[-1].comments += between
            elif lost := [n for n, text in between if text.strip("\"',;|\t ")[:1] not in "!#"]:
                raise file.error("text stands among the data", lost[0])
            tables[-1].rows.append(row)
        last = row.line
    for table in tables:
        # Some programs line their headings up with double tabs.
        filled = list(filter(None, table.headings))
        first = table.rows[0].cells if table.rows else []
        if len(first) >= len(filled) and all(first[: len(filled)]) and not any(first[len(filled) :]):
            table.headings = filled
    _add_footers(file, tables, list(enumerate(texts[last:], last + 1)))
    return tables


def _add_footers(file: DataFile, tables: list[Table], closing: list[Line]) -> None:
    """If the last table's statements stand below it, and none such above the first, then so do each table's."""
    if not tables or not (names := _states(file, closing)) or names & _states(file, tables[0].comments):
        return
    below = [*(table.comments for table in tables[1:]), closing]
    for table, own in zip(tables, below, strict=True):
        table.comments = [*table.comments, *own] if table is tables[0] else own


def _groups(table: Table, cells: Cells) -> Iterator[tuple[list[int], dict[str, Line]]]:
    """The rows of each device and temperature, with what their cells say of it."""
    columns: dict[str, list[str]] = {}
    for place, text in enumerate(table.headings[: cells.width]):
        text = unicodedata.normalize("NFKC", text).lstrip("# ")
        name, unit = split_unit(text)
        if _TEMPERATURE.fullmatch(text):
            columns[text] = _set_points([plain_text(cell).lstrip("+") for cell in cells.texts(place)])
        elif plain(name) in _DESCRIPTIONS:
            columns[name] = [
                f"{cell} {unit}".strip() if is_number(cell) else cell
                for cell in map(plain_text, cells.texts(place))
            ]
    if not columns:
        yield list(range(len(table.rows))), {}
        return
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
