"""The distributed channel, the elements that are totals, and the floors that keep such circuits stable."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulator_checks import require_ngspice

from labauto import Law, Model, ScalableModel
from labauto.circuit import FET
from labauto.circuit.floors import corrected
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import s_to_y
from labauto_plugins.export.netlist import spice_lines
from labauto_plugins.extraction.joint.stability import instability

FREQUENCY = np.linspace(1e9, 40e9, 14)
OMEGA = 2 * np.pi * FREQUENCY
CORE = {"rg": 3, "rd": 5, "rs": 2, "lg": 2e-11, "ld": 2e-11, "ls": 4e-12, "gm": 0.06, "gds": 2e-3}
CORE |= {"cgs": 2e-13, "cgd": 3e-14, "cds": 4e-14, "cm": 6e-14, "cgs_outer": 4e-14, "cgd_outer": 2e-14}
ACCESS = CORE | {"cds_outer": 3.5e-14, "rs_outer": 0.2, "rd_outer": 0.6, "rs_rise": 0.5, "rd_rise": 1.0}
BODY = CORE | {
    "cjd": 2e-14,
    "cjs": 2e-14,
    "rbd": 20,
    "rbs": 20,
    "rbp": 300,
    "rbb": 200,
    "gbd": 1e-4,
    "gbs": 1e-4,
}
BODY |= {"cgbp": 8e-15, "csbp": 2e-14, "cdbp": 0.0, "gmb": 0.01, "cmb": 8e-15, "cmx": -2e-15, "cds": 1e-15}
MODELS = {
    "access": ACCESS,
    "access-lag": ACCESS | {"tau_ch": 6e-13},
    "body-lag": BODY | {"tau_ch": 1e-12},
    "body-two-lags": BODY | {"tau_ch": 1e-12, "tau_fast": 5e-13, "rg_ch": 2.0},
}


def test_the_channel_is_an_rc_line():
    resistance, capacitance = 100.0, 1e-12
    values = {"gds": 1 / resistance, "gm": 0, "cm": 0, "cgs": capacitance / 2, "cgd": capacitance / 2}
    values |= {"cds": -capacitance / 6, "tau_ch": 1.09 * resistance * capacitance / np.pi**2}
    omega = np.linspace(0.1, 2, 12) / values["tau_ch"]
    y, gamma = s_to_y(FET.s(values, omega)), np.sqrt(1j * omega * resistance * capacitance)
    assert y[:, 0, 0] == pytest.approx(2 * gamma * np.tanh(gamma / 2) / resistance, rel=0.03)
    assert y[:, 1, 1] == pytest.approx(gamma / np.tanh(gamma) / resistance, rel=0.03)


@pytest.mark.parametrize("values", MODELS.values(), ids=MODELS)
def test_the_derivatives_are_exact(values):
    circuit = FET.only(values)
    assert circuit.elements.keys() == values.keys()
    for name, slope in zip(values, circuit.linearise(values, OMEGA, list(values))[1], strict=True):
        step = 1e-4 * (abs(values[name]) or 1e-15)
        up, down = (circuit.s(values | {name: values[name] + sign * step}, OMEGA) for sign in (1, -1))
        np.testing.assert_allclose(slope * step, (up - down).reshape(-1, 4).T / 2, atol=1e-10)


@pytest.mark.parametrize("values", MODELS.values(), ids=MODELS)
def test_a_writer_that_looks_each_part_up_in_the_model_gets_the_same_circuit(values):
    require_ngspice()
    circuit, model = FET.only(values), Model(values)
    known = {name: model.elements[name] for part in circuit.parts() for name in part.elements[:3] if name}
    library = "\n".join([".subckt fet g d s b", *spice_lines(circuit, known), ".ends"])
    (simulated,) = ngspice.s_parameters(library, [Instance("fet")], FREQUENCY)
    np.testing.assert_allclose(simulated, circuit.s(values, OMEGA), atol=1e-6)
    assert list(model.elements) == list(values)
    with pytest.raises(KeyError):
        model.elements["rgp"]


@settings(max_examples=40)
@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6))
def test_a_model_on_its_floors_is_stable(kind, seed):
    rng, values = np.random.default_rng(seed), dict(MODELS[kind])
    for name in values.keys() & {"cds", "cgbp", "cmb", "cmx", "cgd_outer"}:
        values[name] = values[name] + 1e-14 * rng.standard_normal()
    values["cgd_outer"] = abs(values["cgd_outer"])
    assert not instability(FET, corrected(values))


def test_a_scalable_model_keeps_to_the_floors_wherever_its_laws_lead():
    formulas = {name: repr(float(value)) for name, value in ACCESS.items()} | {"cds": "4e-14 - 1e-13*vds"}
    model = ScalableModel.of(Law(name, formula, ranges={"vds": (0, 1)}) for name, formula in formulas.items())
    assert model.at(vds=0) == pytest.approx(ACCESS)
    assert instability(FET, ACCESS | {"cds": -6e-14}) and not instability(FET, model.at(vds=1))
