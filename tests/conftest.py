import os
import signal
from pathlib import Path

import forked
import pytest
from bench_data import small_plan
from hypothesis import settings

import labauto
from labauto.analysis.pool import cores
from labauto.system.processes import ONE_THREAD

# A shell starts its background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# For pytest's workers and all that they start. Idle BLAS threads spin, and take a core from another test.
os.environ.update(ONE_THREAD)
forked.fork_helper_processes()

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# By default approx takes any two values within 1e-12 for equal, so zero would pass for a femtofarad or a picosecond.
# Set on the class, this holds however approx is imported. A comparison with zero must state its `abs`.
type(pytest.approx(1.0)).DEFAULT_ABSOLUTE_TOLERANCE = 0.0

REFERENCE_SETS = (
    *("bsim4-nmos", "chalmers-fet", "cornell-hemt", "psp-nmos", "gan-dummies", "ihp-hbt"),
    *("known-bulk", "known-gate-network", "known-soi", "known-soi-ideal", "forms/broken", "forms/ordinary"),
    *("field-cases", "gan-hemt", "gan-outer-cds", "cmg-finfet", "pdsoi-floating"),
)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for simulated instruments, so one more worker than cores keeps those busy."""
    return cores() + 1


@pytest.fixture(scope="session")
def reference_data():
    """Absent from a plain clone. Once the folder that holds them is there, a missing set is a failure."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.parent.is_dir():
        pytest.skip("the reference data are not beside this checkout")
    if missing := [name for name in REFERENCE_SETS if not any((folder / name).glob("*"))]:
        pytest.fail(f"the reference data in {folder} lack {', '.join(missing)}")
    return folder


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """One device at six biases, on the simulated bench. Tests must not change it."""
    return labauto.run(small_plan(), "sim", tmp_path_factory.mktemp("runs") / "small")
