"""What the joint fit says of the dummies, of the user's settings, and of sources that disagree."""

from dataclasses import replace

import numpy as np
import pytest
from bench_data import BIASES, DEVICE, swept

import labauto
from labauto.testing import run_method
from labauto_instruments.simulated import load_wafer

FREQUENCY = np.linspace(0.5e9, 30e9, 40)
TRACES = swept(frequency=FREQUENCY)
TRUTH = load_wafer().elements(DEVICE, BIASES[-1])


def fitted(traces=TRACES, circuit="bulk-rc", **options):
    found = run_method("joint-fit", traces, circuit=circuit, options=options)
    return found, [check for check in found.checks if check.status != "good"]


def dummies_with(**more):
    wafer = load_wafer()
    pads = wafer.pads.model_copy(update={name: getattr(wafer.pads, name) + own for name, own in more.items()})
    return swept(wafer.model_copy(update={"pads": pads}), [], frequency=FREQUENCY)


def with_short(**more):
    return dummies_with(**more)[1]


@pytest.mark.parametrize(
    ("more", "place"), [({"l_ground": 12e-12}, "source"), ({"l1": 25e-12}, "gate"), ({"r2": 5.0}, "drain")]
)
def test_a_short_that_removes_too_much_is_named_first(more, place):
    found, faults = fitted([TRACES[0], with_short(**more), *TRACES[2:]])
    assert faults[0].name == "short-removes-too-much" and place in faults[0].message
    assert all(r.flag for r in found.results if r.parameter in ("cjd", "rg"))


def test_an_open_that_removes_too_much_is_named_first():
    found, faults = fitted([dummies_with(c1=20e-15, c2=20e-15)[0], *TRACES[1:]], circuit="auto")
    assert faults[0].name == "open-removes-too-much"
    assert found.require("rg").flag


def test_a_dummy_that_is_not_reciprocal_doubts_the_calibration():
    skewed = replace(TRACES[1], s=TRACES[1].s + np.array([[0, 0.015], [-0.015, 0]]))
    dummies = {"open": TRACES[0].network, "short": skewed.network}
    run = labauto.extract([m.network for m in TRACES[2:]], **dummies, methods=["figures-of-merit"], jobs=1)
    assert run.checks.check[0] == "dummy-reciprocity" and run.verdict == "doubtful"


def test_a_copy_of_a_device_that_needs_another_circuit_is_doubted():
    networks = []
    for name, wafer in (("a", "bulk"), ("b", "bulk"), ("odd", "soi")):
        own = load_wafer(wafer).model_copy(update={"pads": load_wafer().pads})
        traces = swept(own, frequency=FREQUENCY, device=DEVICE.model_copy(update={"name": name}))
        networks += [m.network for m in traces[2:]]
    dummies = {"open": TRACES[0].network, "short": TRACES[1].network}
    checks = labauto.extract(networks, **dummies, methods=["joint-fit"], exports=[], jobs=1).checks
    own = checks[checks.check == "own-circuit"]
    assert own[["device", "status"]].values.tolist() == [["odd", "doubtful"]]


def test_a_silicon_body_under_a_gate_that_must_be_pinched_off_is_doubted():
    biases = [labauto.Bias(vgs, 10.0) for vgs in (-5.0, -2.0, -1.0, 0.0)]
    found, faults = fitted(swept("gan-hemt", biases, frequency=FREQUENCY), circuit="bulk-body")
    assert "silicon-body" in [check.name for check in faults] and found.require("rs").flag


def test_a_device_that_shares_that_short_is_doubted_too():
    roomy = load_wafer("bulk", {"leads": {"lg": "60 pH"}})
    other = swept(roomy, frequency=FREQUENCY, device=DEVICE.model_copy(update={"name": "other"}))[2:]
    dummies = {"open": TRACES[0].network, "short": with_short(l1=25e-12).network}
    networks = [m.network for m in (*TRACES[2:], *other)]
    run = labauto.extract(networks, **dummies, circuit="bulk-rc", methods=["joint-fit"], exports=[], jobs=1)
    assert "which shares it" in run.findings("other").require("lg").flag


def test_settings_that_suit_the_data_are_stated_and_cost_nothing():
    found, faults = fitted(
        fix={"rs": TRUTH["rs"]},
        bounds={"rd": {"max": 6}},
        band={"stop": "25 GHz"},
        series_resistance=TRUTH["rs"] + TRUTH["rd"],
    )
    stated = {check.name for check in found.checks if check.about == "assumption"}
    assert not faults and stated == {
        "fixed-element",
        "bounded-element",
        "given-series-resistance",
        "fitted-band",
    }
    assert {r.parameter for r in found.results if r.assumed} == {"rs"} == set(found.models[-1].assumed)


@pytest.mark.parametrize(
    ("settings", "remedy", "moved"),
    [
        ({"fix": {"rs": 5}}, "fix.rs", "gm"),
        ({"bounds": {"rg": {"max": 2}}}, "bounds.rg", "rg"),
        ({"series_resistance": 9, "series_resistance_error": 0.02}, "series_resistance", "rs"),
        ({"band": {"stop": "3 GHz"}}, "band", "rg"),
        ({"circuit": "soi"}, "auto", "rd"),
    ],
)
def test_a_setting_that_spoils_the_fit_is_pointed_at(settings, remedy, moved):
    found, faults = fitted(**settings)
    assert (faults[0].name, faults[0].about) == ("setting", "assumption") and remedy in faults[0].remedy
    assert moved in faults[0].concerns and all(r.flag for r in found.results if r.parameter == moved)


def test_a_ripple_that_passes_for_noise_is_found():
    ripple = 0.01 * np.exp(-2j * np.pi * FREQUENCY * 0.55e-9)[:, None, None] * np.eye(2)
    found, faults = fitted([*TRACES[:2], *(replace(m, s=m.s + ripple) for m in TRACES[2:])])
    assert faults[0].name == "shared-residual" and "in every trace" in found.require("rg").flag


def test_currents_of_the_wrong_sign_are_no_dispersion():
    biases = [labauto.Bias(vgs, 1.2) for vgs in (0.0, 0.8, 1.0, 1.2)]
    traces = [replace(m, id=m.id and -m.id) for m in swept(biases=biases, frequency=FREQUENCY)]
    assert "dc-currents" in [check.name for check in fitted(traces)[1]]


def test_a_hemt_that_a_silicon_body_fits_is_flagged(reference_data):
    run = labauto.extract(
        reference_data / "gan-hemt", methods=["joint-fit"], circuit="bulk-body", exports=[], jobs=1
    )
    assert "series-resistance" in set(run.checks.check) and "dummies-do-harm" not in set(run.checks.check)
    assert all({"gm", "rs", "rd"} <= set(names.split()) for names in run.elements.flagged)
