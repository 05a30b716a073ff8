"""The store: one SQLite file a run, with what the analysis found. docs/runs.md describes the format."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from labauto.data.calibration import Calibration
from labauto.data.doubts import with_doubts
from labauto.data.measurement import Measurement
from labauto.data.results import INPUTS, Check, Outcome
from labauto.data.verdict import placed
from labauto.errors import LabautoError
from labauto.store import schema, serialization
from labauto.store.folder import DRAFT_NAME, STORE_NAME, connect, start_draft
from labauto.store.measured import MeasuredTables

Level = Literal["info", "warning", "error"]


class Note(NamedTuple):
    """Something that the user should know about a run. An error makes the run incomplete."""

    level: Level
    text: str


class Store(MeasuredTables):
    """One connection, for one thread. Any number may be open on a run, in any process."""

    @classmethod
    def create(
        cls,
        folder: Path,
        first: Iterable[Measurement] = (),
        calibration: Calibration | None = None,
        /,
        **record: Any,
    ) -> Self:
        """A new run, in a folder that is absent or empty. It appears whole, with its record, or not at all."""
        start_draft(folder)
        try:
            connection = connect(folder, "rwc", DRAFT_NAME)
            with cls(folder, connection) as draft:
                schema.create(connection)
                draft.set(**record)
                if calibration:
                    draft.set_calibration(calibration)
                for m in first:
                    draft.add(m)
        except sqlite3.Error as error:
            raise LabautoError(f"{folder}: cannot make a run here: {error}") from error
        (folder / DRAFT_NAME).rename(folder / STORE_NAME)
        return cls.open(folder, write=True)

    def note(self, level: Level, text: str, checks: Iterable[Check] = ()) -> None:
        """Without `checks`, a warning or an error is itself taken for a doubtful one."""
        values = (time.time(), level, text, serialization.pack_checks(checks))
        self._rows("INSERT OR IGNORE INTO notes VALUES (?, ?, ?, ?)", *values)

    def add_check(self, check: Check) -> None:
        """One that the sweep or the import has made. No later analysis replaces it."""
        self.note("info" if check.status == "good" else "warning", placed(check), [check])

    def withdraw(self, note: str) -> None:
        self._rows("DELETE FROM notes WHERE text = ?", note)

    def notes(self) -> list[Note]:
        return [Note(*row) for row in self._rows("SELECT level, text FROM notes ORDER BY rowid")]

    def plain_notes(self) -> list[Note]:
        """Those that no check stands for. An earlier release's warnings of a device are made again as checks."""
        rows = self._rows("SELECT level, text FROM notes WHERE checks = '[]' ORDER BY rowid")
        again = []
        if self._rows("SELECT 1 FROM sqlite_master WHERE name = 'products'"):
            again = self._rows("SELECT 'warning', name FROM products WHERE kind = 'warning'")
        return [Note(*row) for row in rows if row not in again]

    def checks(self, *, noted: bool = False, inputs: bool = False) -> list[Check]:
        """All that are stored; or only those of the sweep and the import; or only the core's of the raw data."""
        rows = [] if inputs else self._rows("SELECT checks FROM notes WHERE checks != '[]' ORDER BY rowid")
        if not noted:
            only = f"AND plugin = '{INPUTS}'" if inputs else ""
            order = f"device = '', device, plugin != '{INPUTS}', plugin, measurement"
            rows += self._rows(f"SELECT checks FROM outcomes WHERE checks != '[]' {only} ORDER BY {order}")
        return [check for (text,) in rows for check in serialization.unpack_checks(text)]

    def outside_doubts(self) -> dict[str, list[Check]]:
        """By device, the checks that flag values, but are no part of that device's own analysis."""
        sources = "SELECT checks FROM notes UNION ALL SELECT checks FROM outcomes WHERE device = ''"
        found: dict[str, list[Check]] = {}
        for (text,) in self._rows(f"SELECT checks FROM ({sources}) WHERE checks != '[]'"):
            for check in _doubts(text):
                found.setdefault(check.device, []).append(check)
        return found

    def remove_outcomes(self, device: str, keys: Iterable[tuple[str, int]]) -> None:
        """Each key is a plugin and a measurement's number."""
        for key in keys:
            self._rows(
                "DELETE FROM outcomes WHERE device = ? AND plugin = ? AND measurement = ?", device, *key
            )

    def products(self, device: str, kind: Literal["file", "warning"]) -> list[str]:
        """What the analysis of a device, or of the run (`""`), has left outside its outcomes."""
        rows = self._rows("SELECT name FROM products WHERE kind = ? AND device = ?", kind, device)
        return [name for (name,) in rows]

    def set_products(self, device: str, kind: Literal["file", "warning"], names: Iterable[str]) -> None:
        with self.transaction():
            self._rows("DELETE FROM products WHERE kind = ? AND device = ?", kind, device)
            for name in names:
                self._rows("INSERT OR IGNORE INTO products VALUES (?, ?, ?)", kind, device, name)

    def withdraw_warnings(self, device: str) -> None:
        """Earlier formats kept a device's warnings as notes. Its checks now stand for them."""
        if earlier := self.products(device, "warning"):
            self.set_products(device, "warning", ())
        for text in earlier:
            if not self._rows("SELECT 1 FROM products WHERE name = ? LIMIT 1", text):
                self.withdraw(text)

    def device_counts(self) -> tuple[int, int]:
        """How many devices there are, and how many of them have been analysed."""
        total, done = self._rows("SELECT count(*), count(summary) FROM devices")[0]
        return total, done

    def set_summary(self, device: str, summary: dict[str, Any], index: Mapping[str, str]) -> None:
        """`index` holds, by exporter, the device's rows as JSON."""
        self._rows("UPDATE devices SET summary = ? WHERE name = ?", json.dumps(summary), device)
        for exporter, rows in index.items():
            self._rows("REPLACE INTO exports VALUES (?, ?, ?)", exporter, device, rows)

    def unanalysed(self) -> list[str]:
        return [
            name for (name,) in self._rows("SELECT name FROM devices WHERE summary IS NULL ORDER BY rowid")
        ]

    def index_rows(self, exporter: str, device: str | None = None) -> Iterator[dict[str, Any]]:
        for (name,) in [(device,)] if device else self._rows("SELECT name FROM devices ORDER BY rowid"):
            yield from json.loads(
                self._one("SELECT rows FROM exports WHERE exporter = ? AND device = ?", exporter, name)
                or "[]"
            )

    def summaries(self) -> list[dict[str, Any]]:
        return [
            json.loads(row[0])
            for row in self._rows("SELECT summary FROM devices WHERE summary IS NOT NULL ORDER BY rowid")
        ]

    def serial(self, device: str | None = None) -> int:
        """Rises with each new outcome, of one device or of any."""
        where, values = ("", []) if device is None else ("WHERE device = ?", [device])
        return int(self._one(f"SELECT max(serial) FROM outcomes {where}", *values) or 0)

    def put(self, outcomes: Iterable[Outcome]) -> None:
        """Store outcomes, each in place of the last one of its plugin, device and measurement."""
        # Packed first, so that the sweep never waits for the lock while this encodes.
        self.put_packed([serialization.pack(outcome) for outcome in outcomes])

    def put_packed(self, rows: Iterable[tuple[Any, ...]]) -> None:
        with self.transaction():
            for row in rows:
                self._rows(f"REPLACE INTO outcomes VALUES (NULL, ?{', ?' * 12})", time.time(), *row)

    def outcomes(self, device: str | None = None, *, curves: bool = False) -> list[Outcome]:
        """The outcomes of one device, of the run as a whole (`""`), or all of them."""
        where, values = ("", []) if device is None else ("WHERE device = ?", [device])
        found = self._outcomes(f"{where} ORDER BY device, measurement, plugin", values, curves)
        if doubts := self.outside_doubts():
            everywhere = [check for own in doubts.values() for check in own]
            return [with_doubts(o, doubts.get(o.device, ()) if o.device else everywhere) for o in found]
        return found

    def outcomes_of(self, plugin: str, device: str, *, curves: bool = False) -> list[Outcome]:
        return self._outcomes(
            "WHERE device = ? AND plugin = ? ORDER BY measurement", [device, plugin], curves
        )

    def newest_outcomes(self) -> list[Outcome]:
        """Those of the measurement that was analysed last."""
        last = "SELECT device, measurement FROM outcomes WHERE measurement ORDER BY serial DESC LIMIT 1"
        return self._outcomes(f"WHERE (device, measurement) = ({last})", [], curves=False)

    def _outcomes(self, clause: str, values: list[Any], curves: bool) -> list[Outcome]:
        columns = "plugin, device, measurement, status, reason, results, models, laws"
        rest = "curves, curve_values" if curves else "'[]', x''"
        return [
            serialization.unpack(*row)
            for row in self._rows(f"SELECT {columns}, {rest}, cards, checks FROM outcomes {clause}", *values)
        ]

    def setbacks(self) -> list[tuple[str, str, str, str, bool]]:
        """Status, plugin, reason and device of the calls that gave nothing, and whether any call of it did."""
        rows = self._rows(
            "SELECT DISTINCT status, plugin, reason, device FROM outcomes WHERE status != 'done' ORDER BY 1, 2, 3, 4"
        )
        # Only of these plugins, as a search for all would read the whole table.
        any_done = "SELECT 1 FROM outcomes WHERE plugin = ? AND status = 'done' LIMIT 1"
        done = {plugin for plugin in {row[1] for row in rows} if self._rows(any_done, plugin)}
        return [(status, plugin, reason, device, plugin in done) for status, plugin, reason, device in rows]

    def without_outcome(self, plugin: str) -> list[str]:
        """The analysed devices of which it has none."""
        own = "SELECT 1 FROM outcomes WHERE device = name AND measurement = 0 AND plugin = ?"
        sql = f"SELECT name FROM devices WHERE summary IS NOT NULL AND NOT EXISTS ({own}) ORDER BY rowid"
        return [name for (name,) in self._rows(sql, plugin)]

    def skips_and_failures(
        self, plugins: Collection[str] | None = None, unmentioned: Collection[str] = ()
    ) -> list[Note]:
        """The calls that were skipped or that failed, one note for each reason. Of `unmentioned`, only failures."""
        rows = self._rows(
            "SELECT status, plugin, reason, count(*), min(device) FROM outcomes WHERE status != 'done'"
            " GROUP BY status, plugin, reason ORDER BY status, plugin, reason"
        )
        alike: dict[tuple[str, str, str], list[str]] = {}
        for status, plugin, reason, count, device in rows:
            where = f" {count} times" if count > 1 else f" on {device}" if device else ""
            if (plugins is None or plugin in plugins) and (status == "failed" or plugin not in unmentioned):
                alike.setdefault((status, where, reason), []).append(plugin)
        return [
            Note("error" if status == "failed" else "info", f"{', '.join(names)} {status}{where}: {reason}")
            for (status, where, reason), names in alike.items()
        ]


@lru_cache(maxsize=16)  # they are asked for with each device of a lot
def _doubts(text: str) -> list[Check]:
    return [check for check in serialization.unpack_checks(text) if check.doubts_values]
