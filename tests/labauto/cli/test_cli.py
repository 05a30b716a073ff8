import json
import shutil

import pytest
from bench_data import cli, small_plan


def test_init_check_and_run(tmp_path):
    assert cli("init", "lab", cwd=tmp_path).returncode == 0
    assert cli("init", "lab", cwd=tmp_path).returncode == 2
    checked = cli("check", "lab/plan.yaml", "--bench", "lab/bench.yaml", cwd=tmp_path)
    assert checked.returncode == 0 and "Nothing was switched on" in checked.text
    # The examples of the README run the plan that `init` wrote, which is much longer.
    (tmp_path / "lab" / "plan.yaml").write_text(json.dumps(small_plan()), encoding="utf-8")
    done = cli("run", "lab/plan.yaml", "--bench", "sim", "--out", "run", cwd=tmp_path)
    assert done.returncode == 0 and "SIMULATED" in done.text and "export/spice" in done.text
    before = (tmp_path / "run" / "run.sqlite").read_bytes()
    again = cli("run", "lab/plan.yaml", "--bench", "sim", "--out", "run", cwd=tmp_path)
    assert again.returncode == 2 and (tmp_path / "run" / "run.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "zfit"], "did you mean 'z-fit'"),
        (["--export", "spcie"], "did you mean 'spice'"),
        (["--plugin", "absent.py"], "no such file"),
        (["--option", "z-fit"], "write it like"),
        (["--option", "figures-of-merit.frequency=30"], "30 GHz"),
        (["--deembedding", "split-pi"], "thru"),
        (["absent.s2p"], "only input"),
    ],
)
def test_bad_input_is_status_2_and_leaves_nothing(small_run, tmp_path, arguments, message):
    done = cli("extract", small_run.folder, "--out", "run", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.text and not (tmp_path / "run").exists()


def test_export_writes_the_same_files_again(small_run, tmp_path):
    shutil.copy(small_run.folder / "run.sqlite", tmp_path)
    assert cli("export", tmp_path, "--export", "spice").returncode == 0
    old, new = (
        {p.name: p.read_bytes() for p in run.glob("export/spice/*")} for run in (small_run.folder, tmp_path)
    )
    assert len(new) == 7 and new == old


def test_plugins_lists_every_kind():
    done = cli("plugins")
    assert done.returncode == 0
    assert all(
        name in done.text for name in ("z-fit", "open-short", "mdm", "spice", "agilent-8722es", "bulk-rc")
    )
