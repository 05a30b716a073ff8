"""The SPICE and Verilog-A writers, against the circuit's own algebra."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from bench_data import ELEMENTS, FREQUENCY
from hypothesis import given
from hypothesis import strategies as st
from simulator_checks import require_ngspice, require_vacask

from labauto import Bias, Device, DeviceData, DeviceExporter, Findings, Law, Measurement, NotApplicable
from labauto.circuit import FET
from labauto.data.results import Outcome
from labauto.simulators import ngspice, vacask
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error, s_to_y
from labauto_plugins.export.modules import Module, delay_order
from labauto_plugins.export.netlist import spice_lines
from labauto_plugins.export.scalable import complete_model
from labauto_plugins.export.substrate import Substrate

OMEGA = 2 * np.pi * FREQUENCY
TYPICAL = {"Ohm": 9.0, "H": 1e-11, "F": 2e-14, "S": 1e-4, "s": 2e-12}
USUAL = {name: TYPICAL[element.unit] for name, element in FET.elements.items()} | ELEMENTS
EVERY, BODY, ELECTRODE = (
    {name: USUAL[name] for name in replace(circuit, alternatives=()).elements}
    for circuit in (FET, *FET.alternatives[:2])
)
CASES = {
    "every element": EVERY,
    "zeros": EVERY | dict.fromkeys(("rg", "rs", "ri", "rgp", "ls", "tau", "tau_ds", "cm", "gds", "cds"), 0.0),
    "negative": EVERY | {"ri": -1.0, "rd": -1e-3, "tau": -1e-12, "cds": -2e-15, "gm": -0.01, "ld": -1e-12},
    "long delay": EVERY | {"tau": 3e-11},
    "floating body": BODY | {"gmb": 0.01, "rbp": 200.0, "cdbp": -1e-15, "cmx": -5e-15},
    "floating body with zeros": BODY | dict.fromkeys(("gm", "gmb", "cmb", "cmx", "csbp", "gbd", "rbs"), 0.0),
    "inner drain capacitance": ELECTRODE,
    "intrinsic": {name: ELEMENTS[name] for name in ("cgs", "cgd", "gm", "gds")},
}


@pytest.mark.parametrize("values", CASES.values(), ids=CASES)
@pytest.mark.parametrize("parameters", [False, True])
def test_spice_equals_the_circuit(values, parameters):
    require_ngspice()
    head = [f".param {name}={value}" for name, value in values.items()] if parameters else []
    body = spice_lines(FET.only(values), {name: name for name in values} if parameters else values)
    library = "\n".join([".subckt fet g d s b", *head, *body, ".ends"])
    (s,) = ngspice.s_parameters(library, [Instance("fet")], FREQUENCY)
    assert fit_error(s, FET.s(values, OMEGA)) < 1e-7


@pytest.mark.parametrize("values", CASES.values(), ids=CASES)
def test_verilog_a_equals_the_circuit(values):
    require_vacask()
    module = Module("fet", "gdsb", {})
    for name, value in values.items():
        module.let(name, repr(value))
    module.add(FET.only(values), delay_order(OMEGA[-1] * abs(values.get("tau", 0))))
    (s,) = vacask.s_parameters(vacask.compile_osdi(module.text()), [Instance("fet")], FREQUENCY)
    assert fit_error(s, FET.s(values, OMEGA)) < 1e-7


def substrate_laws(sign=""):
    ranges = {"vds": (-1.2, 0) if sign else (0, 1.2), "vbs": (0, 0.5) if sign else (-0.5, 0)}
    formulas = {
        "cjd": f"6e-14/max(1 + ({sign}vds - {sign}vbs)/0.7, 0.05)**0.4*gate_length/1e-6",
        "rbk": f"250*exp(0.2*({sign}vds - 2*{sign}vbs))",
        "cbk": "2e-14*exp(0.1*vds)",
    }
    return [Law(name, formula, ranges=ranges) for name, formula in formulas.items()]


@pytest.mark.parametrize("sign", ["", "-"], ids=["n-channel", "p-channel"])
def test_the_substrate_follows_its_laws_into_forward_bias(sign):
    require_vacask()
    substrate = Substrate(FET, substrate_laws(sign))
    osdi = vacask.compile_osdi(substrate.text(False))
    errors = [fit_error(s.simulated, s.expected) for s in substrate.simulate(osdi, FREQUENCY, 60)]
    assert len(errors) == 15 and max(errors) < 1e-8

    reverse = np.array([-2, -0.7, -0.666, -0.664, -0.3, 5])
    instances = [Instance("substrate", {}, (0, -v if sign else v), "dsb") for v in reverse]
    y = s_to_y(vacask.s_parameters(osdi, instances, np.array([1e6])))[:, 0, 1, 1]
    expected = 6e-14 / np.maximum(1 + reverse / 0.7, 0.05) ** 0.4
    np.testing.assert_allclose(y.imag / (2e6 * np.pi), expected, rtol=1e-5)


@pytest.mark.parametrize("sign", ["", "-"], ids=["n-channel", "p-channel"])
def test_a_floating_body_has_both_junctions_and_a_pin_for_the_core(sign):
    require_vacask()
    source = Law("cjs", f"8e-14/max(1 + (-({sign}vbs))/0.8, 0.05)**0.3")
    laws = [substrate_laws(sign)[0], source, *(Law(name, repr(value)) for name, value in BODY.items())]
    substrate = Substrate(FET, laws)
    assert set(substrate.model.elements) == {"cjd", "cjs", "rbs", "rbd", "rbp", "rbb", "gbd", "gbs"}
    text = substrate.text(False)
    assert "module substrate(d, s, b, bp);" in text
    found = list(substrate.simulate(vacask.compile_osdi(text), FREQUENCY, 60))
    assert len(found) == 15 and found[0].expected.shape == (len(FREQUENCY), 2, 2)
    assert max(fit_error(s.simulated, s.expected) for s in found) < 1e-8


def test_the_junction_takes_the_integral_of_its_capacitance():
    require_vacask()
    circuit = """load "sub.osdi"
model vsource vsource
model network substrate
v1 (d 0) vsource type="pulse" val0=-1 val1=1.2 delay=10p rise=1n width=5n
x1 (d 0 0) network gate_length=2u"""
    files = {"sub.osdi": vacask.compile_osdi(Substrate(FET, substrate_laws()).text(False))}
    (plot,) = vacask.run(circuit, ["tran step=1p stop=2n maxstep=1p"], files=files)
    v = np.linspace(-1, 1.2, 5001)
    charge = np.trapezoid(12e-14 / np.maximum(1 + v / 0.7, 0.05) ** 0.4, v)
    assert -np.trapezoid(plot["v1:flow(br)"], plot["time"]) / charge == pytest.approx(1, rel=1e-3)


def test_laws_that_make_no_module_are_refused():
    with pytest.raises(NotApplicable, match="no substrate"):
        Substrate(FET, [Law("rg", "5")])
    with pytest.raises(NotApplicable, match="not that of a junction"):
        Substrate(FET, [Law("cjd", "1e-14*exp(-vds)")])
    with pytest.raises(NotApplicable, match="only for cjd rbk cbk"):
        complete_model(SimpleNamespace(circuit=FET), Findings([Outcome("x", laws=tuple(substrate_laws()))]))


@given(
    st.sets(
        st.lists(st.sampled_from(["a", "A", "_", "2", "-", "_vgs1", "_take2"]), min_size=1, max_size=3).map(
            "".join
        )
    )
)
def test_no_two_files_differ_only_in_case(names):
    stems = []
    for name in names | {"A", "A_2", "A_vgs1", "A_take2", "hemt", "HEMT"}:
        m = Measurement([1e9], np.zeros((1, 2, 2)), Device(name=name))
        data = DeviceData(m.device, [m, m, replace(m, bias=Bias(1.0))])
        stems += [stem.lower() for stem, _ in DeviceExporter.named(data)]
    assert len(set(stems)) == len(stems)
