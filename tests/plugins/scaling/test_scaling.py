import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from bench_data import small_plan
from hypothesis import given
from hypothesis import strategies as st
from lots import BIASES, write_s2p
from simulator_checks import require_ngspice

import labauto
from labauto import Bias, Device, ScalableModel
from labauto.expressions import evaluate
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error, z_to_s
from labauto_instruments.simulated import load_wafer
from labauto_plugins.scaling.family import family
from labauto_plugins.scaling.grid import Grid

WAFER, FREQUENCY = load_wafer(), np.linspace(0.2e9, 30e9, 51)
SCALING = {"methods": ["element-scaling"], "exports": ["scalable"]}


def devices(*sizes):
    return [
        {"name": f"D{n}", "gate_length": length, "finger_width": width, "fingers": count}
        for n, (length, width, count) in enumerate(sizes)
    ]


def coefficients(run):
    return {r.parameter: r for r in run.findings().results}


def simulated(run, length, biases, frequency):
    require_ngspice()
    library = ngspice.read_library(run.folder / "export" / "scalable" / "model.lib")
    instances = [Instance("fet", {"gate_length": length, "vgs": b.vgs, "vds": b.vds}) for b in biases]
    return ngspice.s_parameters(library, instances, frequency)


@pytest.fixture(scope="module")
def lengths_run(tmp_path_factory):
    sizes = [(nm * 1e-9, 5e-6, 16) for nm in (110, 150, 350, 500)]
    sweep = {"vgs": [0, 0.5, 0.7, 0.9, 1.1], "vds": {"start": 0, "stop": 1.2, "step": 0.3}}
    return labauto.run(
        small_plan(devices=devices(*sizes), sweep=sweep, **SCALING), "sim", tmp_path_factory.mktemp("lengths")
    )


@given(st.integers(0, 999), st.integers(1, 4), st.integers(2, 5))
def test_the_formula_meets_every_node_and_stays_between_neighbours(seed, rows, columns):
    rng = np.random.default_rng(seed)
    vgs, vds = (np.cumsum(rng.uniform(0.1, 1, n)).round(3) - 1 for n in (rows, columns))
    biases = [Bias(float(g), float(d)) for g in vgs for d in vds]
    grid, table = Grid(biases), rng.normal(size=(len(biases), 1))
    formula, sums = grid.formula("x", table)

    def at(g, d):
        known = {"vgs": g, "vds": d}
        for name, term in (grid.terms | sums).items():
            known[name] = evaluate(term, known)
        return evaluate(formula, known)

    for bias in biases:
        assert at(*bias[:2]) == pytest.approx(table[grid.node(bias), 0], abs=1e-4)
    assert table[:2].min() - 1e-4 <= at(vgs[0], vds[:2].mean()) <= table[:2].max() + 1e-4


def test_one_bad_contact_does_not_spoil_the_laws(tmp_path):
    files, bad = tmp_path / "files", Bias(0.9, 0.6)
    files.mkdir()
    for seed, (nm, bias) in enumerate(product((150, 180, 220), BIASES)):
        m = WAFER.measure(FREQUENCY, Device(name="n", gate_length=nm * 1e-9), bias, seed=seed, pads=False)
        s = z_to_s(m.z + np.diag([0, 40])) if (nm, bias) == (180, bad) else m.s
        write_s2p(files / f"L{nm}n_Vg{bias.vgs}_Vd{bias.vds}.s2p", replace(m, s=s))
    run = labauto.extract(files, tmp_path / "run", circuit="bulk-rc", jobs=1, **SCALING)
    elements = ScalableModel.of(run.findings().laws).at(gate_length=180e-9, vgs=0.9, vds=0.6)
    true = WAFER.s(FREQUENCY, Device(name="n", gate_length=180e-9), bad, pads=False)
    assert fit_error(run.circuit.s(elements, 2 * np.pi * FREQUENCY), true) < 0.03


@pytest.mark.xdist_group("lengths")
def test_the_substrate_laws_return_the_wafers_values(lengths_run):
    found, true = coefficients(lengths_run), WAFER.substrate
    for name, value in {
        "cjd_0": true.cjd,
        "cjd_pb": true.pb,
        "cjd_mj": true.mj,
        "cbk_length_power": -1,
    }.items():
        assert not found[name].flag and abs(found[name].value - value) < 4 * found[name].stderr, name
    assert found["cjd_length_power"].flag == "undetermined"
    assert all(0 < found[f"{name}_left_out_error"].value < 0.1 for name in ("cjd", "rbk", "cbk", "rg"))
    assert found["left_out_fit_error"].value < found["left_out_worst_fit_error"].value < 0.05


@pytest.mark.xdist_group("lengths")
def test_predicts_a_new_length_between_biases(lengths_run):
    biases = [
        Bias(0.6, 0.45),
        Bias(0.6, 1.05),
        Bias(0.8, 0.75),
        Bias(0.8, 1.05),
        Bias(1.0, 0.75),
        Bias(1.0, 1.05),
    ]
    for bias, s in zip(biases, simulated(lengths_run, 250e-9, biases, FREQUENCY), strict=True):
        assert (
            fit_error(s, WAFER.s(FREQUENCY, Device(name="new", gate_length=250e-9), bias, pads=False)) < 0.03
        ), bias


def test_pmos_with_vbs_and_one_length(tmp_path):
    limits = {name: {"min": -2, "max": 2, "compliance": "0.2 A"} for name in ("vgs", "vds", "vbs")}
    sweep = {"vgs": [0, -0.7, -1.0], "vds": [0, -0.6, -1.2], "vbs": [0, 1]}
    run = labauto.run(small_plan(limits=limits, sweep=sweep, **SCALING), "sim", tmp_path)
    found = coefficients(run)
    assert (
        abs(found["cjd_mj"].value - WAFER.substrate.mj) < 4 * found["cjd_mj"].stderr
        and found["cbk_per_vbs"].value > 0
    )
    assert run.results.query("parameter == 'scalable_fit_error'").value.max() < 0.01
    text = (tmp_path / "export" / "scalable" / "model.lib").read_text(encoding="ascii")
    assert (
        "one gate length, so no scaling" in text
        and "Valid for vbs from 0 to 1 V" in text
        and "SIMULATED" in text
    )


def test_one_bias_scales_over_length_alone(tmp_path):
    plan = small_plan(
        devices=devices((1.3e-7, 5e-6, 16), (2.5e-7, 5e-6, 16)), sweep={"vgs": 0.9, "vds": 1.2}, **SCALING
    )
    run = labauto.run(plan, "sim", tmp_path)
    model = ScalableModel.of(run.findings().laws)
    assert (
        "one bias" in model.notes[0] and "rs" in model.flags and "left_out_fit_error" not in coefficients(run)
    )
    assert run.results.query("parameter == 'scalable_fit_error'").value.max() < 0.02


def test_width_and_finger_count_are_parameters_where_they_vary(tmp_path):
    sizes = [
        (1.3e-7, 5e-6, 16),
        (2.5e-7, 5e-6, 16),
        (1.3e-7, 10e-6, 8),
        (1.3e-7, 2.5e-6, 32),
        (2.5e-7, 10e-6, 16),
    ]
    run = labauto.run(small_plan(devices=devices(*sizes), **SCALING), "sim", tmp_path)
    sheet, model = coefficients(run)["rg_sheet"], ScalableModel.of(run.findings().laws)
    assert not sheet.flag and abs(sheet.value - WAFER.leads.gate_sheet) < 4 * sheet.stderr
    assert "16 fingers of 5 um by default, and 3 more layouts" in model.notes[0]
    true = WAFER.elements(Device(name="new", gate_length=180e-9), Bias(0.9, 1.2))["rg"]
    assert model.at(gate_length=180e-9)["rg"] == pytest.approx(true, rel=0.02)
    assert model.ranges["fingers"] == (8, 32) and model.at(nf=12, w="96 um") == pytest.approx(
        model.at(fingers=12, finger_width=8e-6), rel=1e-9, abs=0
    )
    require_ngspice()
    library = ngspice.read_library(tmp_path / "export" / "scalable" / "model.lib")
    for layout, (width, count) in [
        ({}, (5e-6, 16)),
        ({"nf": 32}, (5e-6, 32)),
        ({"nf": 12, "w": 96e-6}, (8e-6, 12)),
        ({"fingers": 20, "finger_width": 3e-6}, (3e-6, 20)),
    ]:
        instance = Instance("fet", {"gate_length": 130e-9, "vgs": 0.9, "vds": 1.2, **layout})
        device = Device(name="new", gate_length=130e-9, finger_width=width, fingers=count)
        (s,) = ngspice.s_parameters(library, [instance], FREQUENCY)
        assert fit_error(s, WAFER.s(FREQUENCY, device, Bias(0.9, 1.2), pads=False)) < 0.01, layout


def test_a_plugins_law_takes_precedence(small_run, tmp_path):
    source = """
import labauto
class Mine(labauto.RunMethod):
    name, priority = "my-rd", 50
    def extract(self, run):
        yield labauto.Law("rd", "2.5 + 0*gate_length")
@labauto.hookimpl
def labauto_methods():
    return [Mine]
"""
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    run = labauto.extract(
        small_run.folder,
        tmp_path / "r",
        plugins=tmp_path / "mine.py",
        methods=["my-rd"],
        exports=["scalable"],
    )
    assert ScalableModel.of(run.findings().laws).at()["rd"] == 2.5


def test_predicts_a_reference_device_left_out(reference_data, tmp_path):
    require_ngspice()
    name, most = "known-bulk", 0.03
    shutil.copytree(reference_data / name, tmp_path / "in", copy_function=shutil.copyfile)
    (tmp_path / "in").chmod(0o700)
    index = pd.read_csv(tmp_path / "in" / "index.csv")
    index[index.device != "L250"].to_csv(tmp_path / "in" / "index.csv", index=False)
    run = labauto.extract(tmp_path / "in", tmp_path / "run", **SCALING)
    every = labauto.extract(reference_data / name, tmp_path / "all", methods=[], exports=[]).measurements(
        "L250"
    )
    saturated = [m for m in every if m.bias.vgs >= 0.6 and m.bias.vds >= 0.6]
    found = simulated(run, 250e-9, [m.bias for m in saturated], saturated[0].frequency)
    assert (
        len(saturated) >= 9 and max(fit_error(s, m.s) for s, m in zip(found, saturated, strict=True)) < most
    )


@pytest.mark.parametrize("other", [{"fins": 8}, {"gate_contacts": 2}, {"fin_spacing": "30 nm"}])
def test_devices_with_other_fins_are_kept_apart(other, tmp_path):
    drawn = [d | {"fins": 4} for d in devices((110e-9, 5e-6, 16), (250e-9, 5e-6, 16))]
    drawn += [drawn[0] | other | {"name": "long", "gate_length": 500e-9}]
    drawn += [drawn[0] | other | {"name": "wide", "fingers": 8}]
    plan = small_plan(devices=drawn, methods=["joint-fit", "layout-scaling"], exports=[])
    run = labauto.run(plan, "sim", tmp_path / "run")
    assert [device.name for device in family(run).devices] == ["D0", "D1"]
    assert any("among devices with the same fins" in note.text for note in run.notes)


def test_only_a_device_with_another_circuit_is_fitted_again(tmp_path):
    files = tmp_path / "files"
    files.mkdir()
    wafers = {110: WAFER, 150: WAFER, 200: WAFER, 260: load_wafer("floating-body")}
    for seed, (nm, bias) in enumerate(product(wafers, BIASES)):
        device = Device(name="n", gate_length=nm * 1e-9)
        m = wafers[nm].measure(FREQUENCY, device, bias, seed=seed, pads=False)
        write_s2p(files / f"L{nm}n_Vg{bias.vgs}_Vd{bias.vds}.s2p", m)
    run = labauto.extract(files, tmp_path / "run", jobs=1, **SCALING)
    usual = run.findings("L110n").models[0].elements.keys()
    assert run.ok and {model.device for model in run.findings().models} == {"L260n"}
    assert set(ScalableModel.of(run.findings().laws).elements) == usual


def test_a_floating_body_has_statistics_and_a_layout_law(tmp_path):
    drawn = devices(*[(1.3e-7, 5e-6, 16)] * 3, (1.3e-7, 10e-6, 8))
    for device in drawn[:3]:
        device["labels"] = {"structure": "fet"}
    methods = ["statistics", "layout-scaling", "element-scaling"]
    plan = small_plan(devices=drawn, circuit="bulk-body", methods=methods, exports=[])
    run = labauto.run(plan, {"provider": "sim", "options": {"wafer": "floating-body"}}, tmp_path)
    found = coefficients(run)
    own = np.mean([run.findings(name).models[0].elements["rg"] for name in ("D0", "D1", "D2")])
    assert run.ok and found["rg_mean"].value == pytest.approx(own) and {"gmb_std", "rg_sheet"} <= found.keys()
    assert ScalableModel.of(run.findings().laws).at()["rg"] == pytest.approx(own, rel=0.05)
