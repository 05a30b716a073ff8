"""What tells the technology, what `auto` makes of it, and what it does where circuits disagree."""

from dataclasses import replace

import numpy as np
import pytest
from bench_data import BIASES, DEVICE, swept

from labauto import Bias, DcSweep, Device
from labauto.circuit import FET
from labauto.testing import run_method
from labauto.twoport import fit_error
from labauto_instruments.simulated import load_wafer
from labauto_plugins.circuits import NAMED
from labauto_plugins.extraction.joint.comparison import disagreement
from labauto_plugins.extraction.joint.fits import Fitter
from labauto_plugins.extraction.joint.priors import Priors
from labauto_plugins.extraction.shared.technology import evidence

FREQUENCY = np.linspace(0.5e9, 30e9, 40)
HEMT = Device(name="H", gate_length=250e-9, finger_width=50e-6, fingers=2)
GAN_BIASES = [Bias(vgs, vds) for vgs in (-5, -2.4, -1.5, -0.5) for vds in (0, 6, 20)]


def bare(wafer, biases, device=DEVICE):
    wafer = load_wafer(wafer) if isinstance(wafer, str) else wafer
    return [wafer.measure(FREQUENCY, device, bias, seed=n, pads=False) for n, bias in enumerate(biases)]


def test_the_evidence_names_the_technology():
    assert evidence(bare("gan-access", GAN_BIASES, HEMT))[::3] == ("hemt", True)
    assert evidence(bare("bulk", BIASES)).technology == "mosfet"
    pmos = bare(load_wafer("bulk", {"polarity": "p"}), [Bias(-b.vgs, -b.vds) for b in BIASES])
    assert evidence(pmos).technology == "mosfet"


def test_a_hemt_that_is_off_at_zero_is_known_by_its_gate_current():
    wafer = load_wafer("gan-access", {"channel": {"threshold": 0.2}})
    traces = [replace(m, ig=None) for m in bare(wafer, [Bias(0, 3), Bias(0.5, 3), Bias(0.7, 3)], HEMT)]
    assert evidence(traces).technology is None
    diode = DcSweep(np.array([0.5, 0.7, 0.9]), 0, 0, {"ig": np.array([1e-8, 1e-6, 1e-4])}, HEMT)
    assert evidence(traces, [diode]).technology == "hemt"


def test_the_wafer_with_access_regions_agrees_with_the_circuit_maths():
    wafer, bias = load_wafer("gan-access", {"channel": {"gm_delay": 0, "elmore": 1e12}}), Bias(-1, 10)
    elements = wafer.elements(HEMT, bias)
    plain = {name: value for name, value in elements.items() if name not in ("ri", "rgd", "tau")}
    assert elements["rs_rise"] > 0.1
    assert fit_error(FET.s(plain, 2 * np.pi * FREQUENCY), wafer.s(FREQUENCY, HEMT, bias, pads=False)) < 1e-6
    step = 1e-4
    slope = (wafer.currents(HEMT, Bias(-1 + step, 10)).id - wafer.currents(HEMT, bias).id) / step
    low = wafer.measure(np.array([1e5, 2e5]), HEMT, bias, noise=0, pads=False)
    assert low.y[0, 1, 0].real == pytest.approx(slope, rel=1e-3)


def test_a_hemt_with_access_regions_gets_its_whole_resistances_and_no_pads():
    wafer = load_wafer("gan-access")
    found = run_method("joint-fit", swept(wafer, GAN_BIASES, frequency=FREQUENCY, device=HEMT))
    truth, model = wafer.elements(HEMT, GAN_BIASES[-1]), found.models[-1]
    assert model.circuit.startswith("hemt-access") and not model.elements.keys() & {"cpg", "cjd"}
    assert [model.elements[name] for name in ("rs", "rd")] == pytest.approx([truth["rs"], truth["rd"]], abs=1)
    for name in ("gm", "cgs", "cgd", "cds"):
        assert model.elements[name] == pytest.approx(truth[name], rel=0.1)


def test_a_stated_technology_is_obeyed_and_listed():
    traces = swept(frequency=FREQUENCY)
    found = run_method("joint-fit", traces, options={"technology": "hemt"})
    assert "cjd" not in found.models[0].elements
    assert [check.about for check in found.checks if check.name == "technology"] == ["assumption"]


def test_a_disagreement_beyond_chance_is_measured_and_one_within_it_is_not():
    traces = bare("bulk", BIASES)
    fitter = Fitter(traces, {}, Priors(traces))
    best = fitter.afresh(NAMED["bulk-rc"])
    column = best.problem.names.index("rg")

    def with_rg(factor):
        return replace(best, x=best.x * np.where(np.arange(best.x.shape[1]) == column, factor, 1))

    assert disagreement(best, [with_rg(1.3)], lambda _: False) == {"rg": pytest.approx(0.3, rel=0.01)}
    assert not disagreement(best, [with_rg(1.001)], lambda _: False)
    assert not disagreement(best, [with_rg(1.3)], lambda _: True)
