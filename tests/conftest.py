from pathlib import Path

import pytest
from bench_data import small_plan
from hypothesis import settings

import labauto

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """One device at six biases, on the simulated bench. Tests must not change it."""
    return labauto.run(small_plan(), "sim", tmp_path_factory.mktemp("runs") / "small")
