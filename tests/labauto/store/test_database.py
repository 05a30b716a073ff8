import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from bench_data import swept

import labauto
from labauto import Bias, Curve, InputError, LabautoError, Model, Result
from labauto.data.results import Outcome
from labauto.store.database import Store
from labauto.store.folder import STORE_NAME
from labauto.store.schema import FORMAT_VERSION


def test_measurements_come_back_bit_for_bit(tmp_path):
    traces = swept()
    with Store.create(tmp_path / "run #1 ?") as store:
        for m in traces:
            store.add(m)
    with Store.open(tmp_path / "run #1 ?") as store:
        for old, new in zip(traces, store.measurements_after(0), strict=True):
            assert all(np.array_equal(a, b) for a, b in [(old.s, new.s), (old.frequency, new.frequency)])
            assert (old.device, old.bias, old.id, old.role) == (new.device, new.bias, new.id, new.role)
    assert [path.name for path in (tmp_path / "run #1 ?").iterdir()] == [STORE_NAME]


def test_an_outcome_replaces_its_predecessor(tmp_path):
    result = Result("rg", 5.0, "Ohm", stderr=0.1, bias=Bias(None, 1.2), method="m", device="a")
    model = Model({"rg": 5.0}, flags={"rg": "why"}, measurement=3, method="m", device="a")
    curve = Curve("c", np.arange(3.0), {"y": np.ones(3)}, fits={"f": np.zeros(3)})
    with Store.create(tmp_path) as store:
        store.put([Outcome("m", "a", status="failed", reason="early")])
        store.put([Outcome("m", "a", results=(result,), models=(model,), curves=(curve, curve))])
        (found,) = store.outcomes(curves=True)
        assert not store.skips_and_failures()
    assert (found.results, found.models) == ((result,), (model,))
    assert [(list(c.x), list(c.data["y"]), list(c.fits["f"])) for c in found.curves] == [
        ([0, 1, 2], [1] * 3, [0] * 3)
    ] * 2


def test_a_step_is_stored_once(tmp_path):
    with Store.create(tmp_path) as store:
        store.add(swept()[2], step=4)
        with pytest.raises(LabautoError, match="UNIQUE"):
            store.add(swept()[3], step=4)
        assert store.count() == 1


def test_a_run_is_never_overwritten(tmp_path):
    Store.create(tmp_path).close()
    with pytest.raises(InputError, match="already holds a run"):
        Store.create(tmp_path)


def test_a_newer_format_and_a_foreign_file_are_refused(tmp_path):
    Store.create(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / STORE_NAME)) as db:
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with pytest.raises(InputError, match="upgrade labauto"):
        Store.open(tmp_path)
    (tmp_path / STORE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="cannot be opened"):
        Store.open(tmp_path)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_of_every_format_opens_whole(tmp_path, version):
    with closing(sqlite3.connect(tmp_path / STORE_NAME)) as db:
        db.executescript((Path(__file__).parent / "formats" / f"{version}.sql").read_text(encoding="utf-8"))
    run = labauto.Run(tmp_path)
    assert run.ok and run.simulated and labauto.load_plan(run.record["plan"]).name == "small"
    assert len(run.results) == 47 and len(run.findings().laws) == 15
    assert run.findings("L130", curves=True).curves and run.findings("L130").model(run.measurements()[-1])
    assert run.measurements(raw=True)[-1].s[0, 1, 0] == (-4.673088073730469 + 0.5809612274169922j)
    assert not labauto.export(run, ["spice", "report"])
    assert labauto.extract(tmp_path, tmp_path / "again").ok


def test_a_stop_while_waiting_for_the_lock_leaves_the_store_unlocked(tmp_path, monkeypatch):
    def stopped(store, sql, *values):
        found = rows(store, sql, *values)
        if sql.startswith("BEGIN"):  # a signal that came during the wait is raised as that ends
            monkeypatch.undo()
            raise KeyboardInterrupt
        return found

    with Store.create(tmp_path / "run") as store:
        rows = Store._rows
        monkeypatch.setattr(Store, "_rows", stopped)
        with pytest.raises(KeyboardInterrupt):
            store.set(outputs="on")
        store.set(outputs="off")
        with Store.open(tmp_path / "run") as reader:
            assert reader.get("outputs") == "off"
