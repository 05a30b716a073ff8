from dataclasses import replace

import numpy as np
import pytest
import scattered_biases
from bench_data import small_plan
from hypothesis import given, settings
from hypothesis import strategies as st
from simulator_checks import require_ngspice, require_vacask

import labauto
from labauto import Bias, DcSweep, ScalableModel
from labauto.expressions import evaluate
from labauto.simulators import ngspice, vacask
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error
from labauto_plugins.scaling.dc_slopes import DcSlopes
from labauto_plugins.scaling.grid import Grid
from labauto_plugins.scaling.splines import Splines

pytestmark = pytest.mark.xdist_group("scattered")

FET, FREQUENCY = scattered_biases.built_in("bulk"), scattered_biases.FREQUENCY
VOLTS = np.linspace(0, 1.2, 25)


def extracted(folder, dc, exports):
    scattered_biases.write_files(folder / "files", FET, 50, dc)
    chosen = {"methods": ["element-scaling"], "exports": exports}
    return labauto.extract(folder / "files", folder / "run", circuit="bulk-rc", jobs=1, **chosen)


def s_of(run, biases):
    vgs, vds = np.array([bias[:2] for bias in biases]).T[:, :, None]
    elements = ScalableModel.of(run.findings().laws).at(vgs=vgs, vds=vds)
    return run.circuit.s(elements, np.tile(2 * np.pi * FREQUENCY, (len(biases), 1)))


def error(run):
    biases = scattered_biases.random_biases(FET, 100)
    return np.percentile(
        [fit_error(*pair) for pair in zip(s_of(run, biases), FET.s(biases), strict=True)], 95
    )


@pytest.fixture(scope="module")
def guided(tmp_path_factory):
    return extracted(tmp_path_factory.mktemp("guided"), True, ["scalable", "verilog-a"])


def test_scattered_biases_give_the_model_between_them_and_better_with_dc(guided, tmp_path):
    alone = extracted(tmp_path, False, [])
    assert error(guided) < 0.01 and error(guided) < error(alone) < 0.03
    assert "follows the DC curves" in ScalableModel.of(guided.findings().laws).notes[0]
    assert "for want of a DC grid" in ScalableModel.of(alone.findings().laws).notes[0]


def test_both_simulators_read_the_splines(guided):
    require_ngspice()
    require_vacask()
    biases, folder = [Bias(0.43, 0.07), Bias(1.2, 0.81)], guided.folder / "export"
    instances = [Instance("fet", {"vgs": vgs, "vds": vds}) for vgs, vds, _ in biases]
    library = ngspice.read_library(folder / "scalable" / "model.lib")
    osdi = vacask.compile_osdi(vacask.read_source(folder / "verilog-a" / "model.va"))
    for simulator, source in ((ngspice, library), (vacask, osdi)):
        assert fit_error(simulator.s_parameters(source, instances, FREQUENCY), s_of(guided, biases)) < 1e-6


@settings(max_examples=5)
@given(st.integers(0, 999), st.integers(2, 14), st.integers(2, 3))
def test_the_splines_meet_every_node_of_a_large_sweep(seed, columns, planes):
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(rng.uniform(0.3, 1, n)).round(3) - 1 for n in (12, columns, planes)]
    grid = Grid([Bias(g, d, b) for g in axes[0] for d in axes[1] for b in axes[2]])
    assert grid.shape == (12, columns, planes)
    table, splines = rng.normal(size=(grid.size, 2)), Splines(grid)
    formula, sums = splines.formula("x", table, np.full(grid.size, 1e3))
    known = dict(zip(Bias._fields, grid.volts.T, strict=True)) | {"log_length": 0.5}
    for name, term in (splines.terms | sums).items():
        known[name] = evaluate(term, known)
    assert evaluate(formula, known) == pytest.approx(table @ [1, 0.5], abs=0.01)


def sweep(vgs, vds, sign=1):
    vgs, vds = (axis.ravel() for axis in np.meshgrid(vgs, vds))
    return DcSweep(sign * vgs, sign * vds, 0, {"id": sign * np.logaddexp(0, 10 * vgs - 4) * np.tanh(4 * vds)})


@pytest.mark.parametrize("sign", [1, -1])
def test_the_slopes_need_no_full_grid(sign):
    full = sweep(VOLTS, VOLTS, sign)
    sweeps = [full.where(full.vgs * full.vds < 1.1), sweep(np.linspace(0, 1.2, 241), [0.025], sign)]
    volts = np.array([[0, 0, 0], [0.33, 0.21, 0], [0.8, 0.47, 0], [1.2, 0.3, 0], [0.5, 1.2, 0]])
    gate, drain = 10 * volts[:, 0] - 4, np.tanh(4 * volts[:, 1])
    true = np.array([10 * drain / (1 + np.exp(-gate)), 4 * np.logaddexp(0, gate) * (1 - drain**2)]).T
    assert DcSlopes.of(sweeps, sign * volts).at(sign * volts) == pytest.approx(true, rel=0.01, abs=0.01)


def test_a_compliance_leaves_the_dc_curves_in_use_and_its_hole_is_told(tmp_path):
    grid = {"start": 0, "stop": 1.2, "points": 9}
    plan = small_plan(
        sweep={"vgs": grid, "vds": grid}, adaptive={"tolerance": "5 %", "most_points": 20}, circuit="bulk-rc"
    )
    plan["devices"], plan["limits"]["vds"]["compliance"] = plan["devices"][:1], "10 mA"
    run = labauto.run(plan, "sim", tmp_path)
    (note,) = (note for note in ScalableModel.of(run.findings().laws).notes if "measured biases" in note)
    assert "follows the DC curves" in note and "as at Vgs 1.2 V, Vds 1.2 V, was not measured" in note
    found = run.results.set_index("parameter")
    assert 0.1 < found.value["filled_in"] < 0.4 and "filled in" in found.flag["filled_in"]
    assert "ends early" in found.flag["ion"]


@pytest.mark.parametrize(
    "useless",
    [
        sweep(VOLTS, [0.05, 1.2]),
        sweep(VOLTS, VOLTS / 2),
        replace(sweep(VOLTS, VOLTS), vbs=-1.0),
        replace(sweep(VOLTS, VOLTS), values={"id": np.zeros(625)}),
        replace(sweep(VOLTS, VOLTS), values={"c_g_ds": np.ones(625)}),
    ],
)
def test_curves_that_do_not_cover_the_traces_are_not_used(useless):
    assert DcSlopes.of([useless], np.array([[0, 0, 0], [1.2, 1.2, 0]])) is None
