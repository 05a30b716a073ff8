from dataclasses import replace

import numpy as np
import pytest
from bench_data import DEVICE, swept

from labauto.analysis.pipeline import Pipeline
from labauto.analysis.sanity_checks import already_deembedded, ports_swapped, swapped
from labauto.analysis.stages import prepare
from labauto.importing.importer import Importer
from labauto.plan.schema import AnalysisSettings
from labauto.pluginapi.registry import Registry
from labauto.testing import synthetic


@pytest.fixture(scope="module")
def pipeline():
    return Pipeline(AnalysisSettings(), Registry())


def read(folder, pipeline):
    devices, dummies = {}, {}
    for m in Importer([folder], pipeline.registry):
        if m.role == "device":
            devices.setdefault(m.device.name, []).append(m)
        else:
            dummies[m.role] = m
    return list(devices.values()), dummies


@pytest.mark.parametrize(
    "name",
    ["chalmers-fet", "cornell-hemt", "psp-nmos", "gan-dummies", "ihp-hbt", "known-bulk", "known-soi"],
)
def test_good_data_pass_and_swapped_data_do_not(reference_data, pipeline, name):
    devices, dummies = read(reference_data / name, pipeline)
    fixture = pipeline.fixture(dummies)
    for raw in devices:
        assert not ports_swapped(raw) and not already_deembedded(raw, fixture)
        if raw[0].device.name == "spar_vb":  # cold, so it has no gain either way
            continue
        backwards = [replace(m, s=swapped(m).s) for m in raw]
        assert "with --swap-ports" in ports_swapped(backwards)
        assert "without --swap-ports" in ports_swapped([swapped(m) for m in raw])
        assert not ports_swapped([swapped(m) for m in backwards])


def test_data_that_are_deembedded_already_are_flagged(reference_data, pipeline):
    devices, dummies = read(reference_data / "psp-nmos", pipeline)
    bare = [replace(m, labels={}) for m in prepare(pipeline, devices[0], dummies)[0].measurements]
    data, report = prepare(pipeline, bare, dummies)
    assert not data.measurements and "--deembedding none" in " ".join(c.message for c in report.checks)
    assert prepare(pipeline, bare, {})[0].measurements
    data, report = prepare(Pipeline(AnalysisSettings(deembedding="open-short"), Registry()), bare, dummies)
    assert data.measurements and "--deembedding none" in " ".join(c.message for c in report.checks)


def test_a_band_past_the_series_resonance_is_not_taken_for_that(pipeline):
    large = DEVICE.model_copy(update={"fingers": 160})
    traces = swept(frequency=np.linspace(40e9, 110e9, 51), device=large)
    assert not prepare(pipeline, traces[2:], {m.role: m for m in traces[:2]})[0].flagged


@pytest.mark.parametrize("vds", [0.0, None])
@pytest.mark.parametrize("error", [1.1, 1.7, 1.3 * np.exp(0.3j)])
@pytest.mark.parametrize("gds", [1e-6, 0.05])
def test_a_passive_device_is_not_called_swapped(pipeline, gds, error, vds):
    m = synthetic({"rg": 3, "cgs": 2e-13, "cgd": 2e-13, "gds": gds}, vds=vds, noise=2e-4)
    data, report = prepare(pipeline, [replace(m, s=m.s * [[1, 1], [1 / error, 1]])], {})
    assert data.measurements and "swap" not in " ".join(c.message for c in report.checks)


@pytest.mark.parametrize("gm", [2e-3, 0.1])
def test_a_swapped_transistor_is_noticed_even_if_s12_is_below_one(gm):
    m = synthetic({"cgs": gm * 2e-12, "cgd": gm * 5e-13, "gm": gm, "gds": gm / 10}, vds=1, noise=2e-4)
    assert "with --swap-ports" in ports_swapped([replace(m, s=swapped(m).s)])


def test_a_stored_one_path_trace_reaches_no_method(pipeline):
    good = swept()[-1]
    data, _ = prepare(pipeline, [good, replace(good, s=good.s * [1, 0])], {})
    assert data.measurements == [good] and "one-path" in data.flagged[0].flag
