"""The joint fit on transistors that are not its own circuits, and on data with the flaws of measured ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import random_hemts
import real_transistors
from bench_data import DEVICE, against_truth, swept
from random_bsim4 import transistor
from simulator_checks import require_ngspice

import labauto
from labauto import Bias
from labauto.circuit import FET
from labauto.data.doubts import has_own_flag
from labauto.kit import Flag
from labauto.testing import run_method, synthetic
from labauto.twoport import fit_error
from labauto_instruments.simulated import load_wafer

GRID = [Bias(vgs, vds) for vgs in (0.0, 0.7, 0.8, 0.9, 1.0) for vds in (0.0, 0.8, 1.0, 1.2)]


def assert_quotable(results, truth, circuit="bulk-body"):
    table = real_transistors.scores(results, truth)
    assert table[table.parameter.isin(real_transistors.QUOTED)].groupby("parameter").right.mean().min() >= 0.9
    assert table.wrong.sum() <= 0.02 * table.unflagged.sum()
    joint = results[results.method == "joint-fit"]
    assert joint[joint.parameter == "fit_error"].value.median() < 0.0025
    assert {note.partition(":")[0] for note in joint[joint.parameter == "circuit"].note} == {circuit}
    assert (joint[joint.parameter == "gds"].value >= 0).all()


@pytest.mark.parametrize(
    ("seed", "lengths", "changes"),
    [(2000, 1, {}), (2001, 3, {}), (2002, 1, {"rbodymod": 0})],
    ids=["nmos", "pmos-family", "grounded-body"],
)
def test_bsim4_devices_give_values_to_quote(tmp_path, seed, lengths, changes):
    require_ngspice()
    truth = real_transistors.write_folder(tmp_path / "data", *transistor(seed, lengths, **changes))
    results = labauto.extract(
        tmp_path / "data", tmp_path / "run", methods=["joint-fit"], exports=[], jobs=1
    ).results
    assert_quotable(results, truth)
    assert len(results[results.parameter == "gmb"]) == len(truth)


@pytest.mark.parametrize(
    ("name", "circuit"),
    [
        ("psp-nmos", "bulk-nqs"),
        ("bsim4-nmos", "bulk-body"),
        ("gan-hemt", "hemt-access - tau_ch"),
        ("gan-outer-cds", "hemt-access - tau_ch"),
        ("pdsoi-floating", "bulk-junctions"),
    ],
)
def test_the_reference_devices_give_values_to_quote(reference_data, name, circuit):
    run = labauto.extract(reference_data / name, methods=["joint-fit"], exports=[], jobs=1)
    assert_quotable(run.results, pd.read_csv(reference_data / f"{name}.truth.csv"), circuit)
    assert run.verdict == "good"
    heated = any("self-heating" in message for message in run.checks.message)
    assert heated == (name == "gan-hemt")


def test_a_finfet_gets_no_body_and_is_stable(reference_data):
    run = labauto.extract(reference_data / "cmg-finfet", methods=["joint-fit"], exports=[], jobs=1)
    table = real_transistors.scores(run.results, pd.read_csv(reference_data / "cmg-finfet.truth.csv"))
    assert table[table.parameter.isin(real_transistors.QUOTED)].right.all()
    assert run.verdict == "good" and "gmb" not in run.elements


def test_a_hemt_from_its_physics_gives_values_to_quote(tmp_path):
    truth = real_transistors.write_folder(tmp_path / "data", *random_hemts.transistor(8))
    run = labauto.extract(tmp_path / "data", methods=["joint-fit"], exports=[], jobs=1)
    table = real_transistors.scores(run.results, truth)
    assert table.right.mean() > 0.85 and not table.wrong.any()
    cold = run.elements.query("vds == 0").merge(truth, on=["vgs", "vds"], suffixes=("", "_true")).iloc[0]
    assert cold.cgs == pytest.approx(cold.cgs_true, rel=0.05) and cold.cgs_outer > cold.cgs / 2


def test_a_gate_resistance_that_follows_the_channel_is_told_from_rg(tmp_path):
    require_ngspice()
    truth = real_transistors.write_folder(tmp_path / "data", *transistor(1200, rgatemod=2, rshg=1e-3))
    results = labauto.extract(tmp_path / "data", methods=["joint-fit"], exports=[], jobs=1).results
    assert_quotable(results, truth, "bulk-body + rg_ch")


def test_a_measured_hemt(reference_data, tmp_path):
    run = labauto.extract(
        reference_data / "chalmers-fet", tmp_path, methods=["cold-fet", "joint-fit"], exports=[]
    )
    found, table = run.findings("FP1"), run.results.query("method == 'joint-fit'")
    assert [found.require(name, method="cold-fet").value for name in ("rs", "rd")] == pytest.approx(
        [4, 6], abs=0.5
    )
    elements = found.models[0].elements
    assert elements["rs"] + elements["rd"] > 5 and not elements.keys() & {"cjd", "cdb"}
    saturated = table[table.parameter.isin(["gm", "cgs", "cgd"]) & (table.vds > 0) & (table.vgs > -3.6)]
    assert len(saturated) > 150 and (saturated.flag == "").mean() > 0.8
    plain, corrected = (table[table.parameter == name] for name in ("fit_error", "fit_error_corrected"))
    assert (
        len(plain) == 79 and plain.value.median() < 0.014 and plain.value.max() < 0.02 and not any(plain.flag)
    )
    assert corrected.value.median() < plain.value.median() / 3


def named(found, name):
    return next((check for check in found.checks if check.name == name), None)


def miscalibrated(traces, size=0.006):
    """Behind an error box at each port, whose terms ripple as a line of about 1 cm makes them."""
    f = traces[0].frequency

    def term(*delays):
        return size * np.exp(-2j * np.pi * f[:, None] * np.array(delays) * 1e-12)[:, :, None] * np.eye(2)

    directivity, match, tracking = term(70, 95), term(110, 60), np.eye(2) + term(85, 120) / 2
    return [
        replace(m, s=directivity + tracking @ m.s @ np.linalg.inv(np.eye(2) - match @ m.s) @ tracking)
        for m in traces
    ]


def test_a_calibration_error_is_shown_and_kept_out_of_the_elements():
    traces = miscalibrated(
        [
            load_wafer().measure(swept()[0].frequency, DEVICE, b, seed=n, pads=False)
            for n, b in enumerate(GRID)
        ]
    )
    found = run_method("joint-fit", traces, circuit="bulk-rc")
    assert "calibration" in named(found, "shared-residual").message and found.curves
    assert named(found, "shared-residual").value == found.require("shared_residual").value
    for number, m in enumerate(traces, 1):
        at = replace(m, number=number)
        alone = fit_error(FET.s(found.model(at).elements, m.omega), m.s)
        assert found.require("fit_error", at).value == pytest.approx(alone)
        assert found.require("fit_error_corrected", at).value < alone / 3
    # The gain of the cold traces casts doubt on every value; the fit's own flags come before that.
    pairs = against_truth(found, "bulk", GRID)
    trusted = [(r, truth) for r, truth in pairs if not has_own_flag(r) and r.stderr]
    assert {"rg", "cgs", "cgd", "gm", "gds", "cjd"} <= {r.parameter for r, _ in trusted}
    assert np.mean([abs(r.value - truth) < 3 * r.stderr for r, truth in trusted]) > 0.95


def test_noise_alone_is_no_shared_residual():
    assert not run_method("joint-fit", swept(biases=GRID), circuit="bulk-rc").find("shared_residual")


def test_a_difference_from_the_dc_currents_is_reported_and_not_fitted_away():
    traces = swept(biases=GRID)
    agreeing = run_method("joint-fit", traces, circuit="bulk-rc")
    assert abs(agreeing.require("gm_dispersion").value) < 0.02 and not named(agreeing, "gm-dispersion")
    heated = run_method("joint-fit", [replace(m, id=m.id and 0.8 * m.id) for m in traces], circuit="bulk-rc")
    assert heated.require("gm_dispersion").value == pytest.approx(0.2, abs=0.02)
    assert "self-heating" in named(heated, "gm-dispersion").message
    assert {check.status for check in heated.checks} == {"good"}
    assert [m.elements for m in heated.models] == [m.elements for m in agreeing.models]


def test_scattered_traces_are_compared_with_the_dc_curves_and_not_with_each_other():
    traces = swept(biases=[*GRID[:4], *(Bias(vgs, 1.2) for vgs in (0.45, 0.5, 1.15))])
    assert not run_method("joint-fit", traces, circuit="bulk-rc").find("gm_dispersion")
    device, vgs = traces[-1].device, np.linspace(0, 1.3, 27)
    current = np.array([load_wafer().currents(device, Bias(volts, 1.2)).id for volts in vgs])
    for factor in (1, 0.8):
        curve = labauto.DcSweep(vgs, 1.2, 0, {"id": factor * current}, device)
        found = run_method("joint-fit", [*traces, curve], circuit="bulk-rc")
        assert found.require("gm_dispersion").value == pytest.approx(1 - factor, abs=0.02)
        assert bool(named(found, "gm-dispersion")) == (factor < 1)


def test_a_negligible_element_is_called_that():
    rs = run_method("joint-fit", swept(load_wafer("bulk", {"leads": {"rs": 0}})), circuit="bulk-rc").require(
        "rs"
    )
    assert (rs.flag, rs.note) == ("", "negligible") and rs.value < 3 * rs.stderr < 0.5


def test_what_is_undetermined_comes_with_a_remedy():
    found = run_method("joint-fit", swept(biases=[Bias(1.0, 1.2)]), circuit="bulk-rc")
    advice = named(found, "undetermined").remedy
    assert (
        named(found, "undetermined").status == "doubtful"
        and "rs" in found.require("undetermined_elements").note
    )
    assert Flag.UNDETERMINED in found.require("rs").flag_kinds
    assert "rs" in advice and "Vds = 0" in advice and "channel off" in advice


def test_gds_is_negative_only_where_the_data_are():
    elements = {"rg": 5, "cgs": 8e-14, "cgd": 2e-14, "cds": 2e-14, "gm": 0.03}
    traces = [
        synthetic(elements | {"gds": g}, vgs=n, vds=1, noise=1e-3, seed=n)
        for n, g in enumerate([-1e-3] + [0] * 7)
    ]
    gds = [r for r in run_method("joint-fit", traces, circuit="soi").results if r.parameter == "gds"]
    assert gds[0].value == pytest.approx(-1e-3, rel=0.05) and gds[0].flag
    assert min(r.value for r in gds[1:]) == 0


def test_a_pole_below_the_band_is_not_chosen_and_is_flagged_if_named():
    hidden = {
        "rg": 5,
        "rgp": 2e4,
        "cgp": 4e-13,
        "cgs": 8e-14,
        "cgd": 2e-14,
        "cjd": 3e-14,
        "rbk": 200,
        "cbk": 1e-14,
        "gds": 2e-3,
    }
    traces = [
        synthetic(hidden | {"gm": gm}, vgs=n, vds=1, noise=5e-4, seed=n)
        for n, gm in enumerate((0, 0.02, 0.04))
    ]
    assert "rgp" not in run_method("joint-fit", traces).models[0].elements
    named = run_method(
        "joint-fit",
        traces,
        circuit="bulk-gate-network",
        options={"fix": {"rgp": 2e4}, "bounds": {"cgp": {"min": "0.3 pF"}}},
    )
    assert "below the band" in named.require("cgp").flag
