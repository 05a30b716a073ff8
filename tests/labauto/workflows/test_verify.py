import re
import shutil
import sys

import pytest
from bench_data import cli, small_plan
from simulator_checks import require_ngspice, require_vacask

import labauto

pytestmark = pytest.mark.xdist_group("verifying")

EXPORTS = ["spice", "scalable", "verilog-a"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Three lengths under awkward names, and a wider device."""
    sizes = [("dut", 130, 16), ("twin", 250, 16), ("x\n.control\nquit\n.endc", 500, 16), ("wide", 130, 32)]
    devices = [
        {"name": name, "gate_length": f"{length} nm", "finger_width": "5 um", "fingers": fingers}
        for name, length, fingers in sizes
    ]
    root = tmp_path_factory.mktemp("verifying")
    labauto.run(small_plan(devices=devices, methods=[], exports=["touchstone"]), "sim", root / "measured")
    index = root / "measured/export/touchstone/index.csv"  # a plan refuses such twins, but an index does not
    index.write_bytes(index.read_bytes().replace(b",twin,", b",DUT,"))
    run = labauto.extract(index.parent, root / "run", circuit="bulk-rc", exports=EXPORTS)
    assert {"dut", "DUT", sizes[2][0]} < run.devices.keys()
    assert run.ok, run.notes
    return run.folder


@pytest.fixture
def folder(exported, tmp_path):
    require_ngspice()
    require_vacask()
    return shutil.copytree(exported, tmp_path / "run")


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(encoding="utf-8"), count=1)
    assert count
    path.write_text(text, encoding="utf-8")


def test_every_export_agrees(folder):
    rows = labauto.verify(folder)
    assert [(row.export, row.part, row.points, row.ok) for row in rows] == [
        ("spice", "", 24, True),
        ("scalable", "", 24, True),
        ("verilog-a", "", 24, True),
        ("verilog-a", "substrate", 15, True),
    ]
    assert all(row.model.worst < 1e-6 for row in rows)
    assert all(1e-4 < row.measurement.median <= row.measurement.worst < 0.03 for row in rows[:3])
    done = cli("verify", folder, "--export", "spice")
    assert done.returncode == 0 and "agrees" in done.text and "SIMULATED" in done.text
    assert "scalable" not in done.text


def test_edited_files_are_caught(folder):
    edit(folder / "export/spice/dut_Vgs0p9_Vds1p2.lib", r"\n\.ends", "\nCextra g d 1f\n.ends")
    edit(folder / "export/scalable/model.lib", r"\n\.ends", "\nCextra g d 1f\n.ends")
    edit(folder / "export/verilog-a/model.va", r"<\+ gm_", "<+ 1.01*gm_")
    edit(folder / "export/verilog-a/substrate.va", r"ddt\(cjd_", "ddt(1.001*cjd_")
    done = cli("verify", folder)
    assert done.returncode == 1 and done.text.count("DIFFERS") == 4
    assert re.search(r"Error: spice is \S+ from our model at dut, Vgs 0.9 V, Vds 1.2 V", done.text)


def test_damaged_and_unsafe_files_are_named(folder):
    (folder / "export/spice/dut_Vgs0_Vds0.lib").unlink()
    edit(folder / "export/scalable/model.lib", r"\n\.ends", "\n.control\nquit\n.endc\n.ends")
    edit(folder / "export/verilog-a/model.va", "endmodule", "")
    spice, scalable, verilog_a = labauto.verify(folder)
    assert "dut_Vgs0_Vds0.lib: no such file" in spice.problem
    assert "'.control' is not a plain element" in scalable.problem
    assert "openvaf-r failed" in verilog_a.problem and "model.va" in verilog_a.problem
    assert not (spice.ok or scalable.ok or verilog_a.ok)


def test_a_missing_simulator_costs_only_its_own_exports(folder, monkeypatch):
    monkeypatch.setenv("LABAUTO_NGSPICE", str(folder / "absent"))
    done = cli("verify", folder)
    assert done.returncode == 1 and done.text.count("agrees") == 2 and "apt install ngspice" in done.text


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_a_hanging_simulator_is_stopped(exported, tmp_path, monkeypatch):
    (tmp_path / "slow").write_text("#!/bin/sh\necho thinking\nsleep 30\n", encoding="utf-8")
    (tmp_path / "slow").chmod(0o700)
    monkeypatch.setenv("LABAUTO_NGSPICE", str(tmp_path / "slow"))
    done = cli("verify", exported, "--export", "spice", "--time-limit", "0.5")
    assert done.returncode == 1 and "time limit of 0.5 s" in done.text and "thinking" in done.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"exports": ["spise"]}, "did you mean 'spice'"),
        ({"exports": ["touchstone"]}, "cannot be simulated"),
        ({"exports": ["verilog-a"]}, "holds no verilog-a export"),
        ({"time_limit": 0}, "positive"),
    ],
)
def test_bad_input(small_run, arguments, cause):
    with pytest.raises(labauto.InputError, match=cause):
        labauto.verify(small_run, **arguments)


def test_a_run_with_nothing_to_verify_is_bad_input(exported, tmp_path):
    shutil.copytree(exported, tmp_path / "run", ignore=shutil.ignore_patterns("export"))
    done = cli("verify", tmp_path / "run")
    assert done.returncode == 2 and "no export that can be simulated" in done.text


PLUGIN = """
import labauto

class Own(labauto.DeviceExporter):
    name = "own"

    def export(self, data, folder):
        (folder / "gain").write_text("1")

    def simulate(self, data, folder, time_limit):
        for m in data.measurements:
            yield labauto.Simulation(float((folder / "gain").read_text()) * m.s, m.s, m)

@labauto.hookimpl
def labauto_exporters():
    return [Own]
"""


def test_a_strangers_exporter_is_verified(exported, tmp_path):
    folder, plugin = shutil.copytree(exported, tmp_path / "run"), tmp_path / "own.py"
    plugin.write_text(PLUGIN, encoding="utf-8")
    labauto.export(folder, ["own"], plugins=plugin)
    for gain, ok in (("1", True), ("1.001", False), ("nan", False), ("text", False)):
        (folder / "export/own/gain").write_text(gain, encoding="utf-8")
        (row,) = labauto.verify(folder, ["own"], plugins=plugin)
        assert row.ok == ok
    assert "ValueError" in row.problem


def test_reference_data_without_a_substrate(reference_data, tmp_path):
    require_ngspice()
    require_vacask()
    run = labauto.extract(reference_data / "known-soi", tmp_path, exports=EXPORTS)
    assert [(row.export, row.ok) for row in labauto.verify(run)] == [(name, True) for name in EXPORTS]
    assert "no substrate.va" in (tmp_path / "export/verilog-a/model.va").read_text(encoding="utf-8")
