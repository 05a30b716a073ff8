"""The tests that need the reference data must not pass unseen without them."""

import shutil
import subprocess
import sys

import pytest
from bench_data import ROOT


@pytest.mark.parametrize(
    ("present", "verdict"),
    [("elsewhere", "1 skipped"), ("shared", "1 error"), ("shared/data/forms", "1 error")],
)
def test_a_missing_set_fails_once_the_folder_is_there(tmp_path, present, verdict):
    (tmp_path / present).mkdir(parents=True)
    (tests := tmp_path / "checkout" / "tests").mkdir(parents=True)
    for file in ("conftest.py", "support/bench_data.py", "support/forked.py"):
        shutil.copy(ROOT / "tests" / file, tests)
    (tests / "test_it.py").write_text("def test_it(reference_data): pass", encoding="utf-8")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tests, capture_output=True, text=True)
    assert verdict in done.stdout, done.stdout
