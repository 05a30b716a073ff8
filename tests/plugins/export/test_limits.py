"""The models state their limits: in their headers, in Python and in the simulators."""

import re
import warnings

import numpy as np
import pytest
from bench_data import ELEMENTS, small_plan
from simulator_checks import require_ngspice, require_vacask

import labauto
from labauto import Law, ScalableModel
from labauto.simulators import ngspice, vacask
from labauto.simulators.process import Program

pytestmark = pytest.mark.xdist_group("limits")

INSTANCES = {
    "x1": "",
    "x2": "gate_length=250n vgs=0 vds=0",
    "x3": "gate_length=200",
    "x4": "gate_length=100n vgs=1",
    "x5": "vds=-0.1 vbs=-0.5",
    "x6": "nf=32",
    "x7": "w=100u",
    "x8": "nf=16 w=80u",
}
OUTSIDE = {("x3", "gate_length"), ("x4", "gate_length"), ("x4", "vgs"), ("x5", "vds"), ("x5", "vbs")}
OUTSIDE |= {("x6", "fingers"), ("x7", "finger_width")}


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    size = {"finger_width": "5 um", "fingers": 16}
    plan = small_plan(
        devices=[{"name": f"L{nm}", "gate_length": f"{nm} nm", **size} for nm in (110, 250)],
        sweep={"vgs": [0, 0.9], "vds": [0, 1.2]},
        methods=["joint-fit"],
        exports=["spice", "model", "scalable", "verilog-a"],
        options={"joint-fit": {"band": {"stop": "20 GHz"}}},
    )
    return labauto.run(plan, "sim", tmp_path_factory.mktemp("limits") / "run").folder / "export"


@pytest.fixture
def printed(monkeypatch):
    """What the simulators print."""
    texts, run = [], Program.run
    monkeypatch.setattr(Program, "run", lambda *arguments: texts.append(run(*arguments)) or texts[-1])
    return texts


def test_each_header_gives_the_fitted_band_and_warns_of_noise(exports):
    frequency = labauto.Run(exports.parent).measurements()[0].frequency
    assert frequency[-1] > 25e9
    band = [labauto.units.format_quantity(f, "Hz") for f in frequency[frequency <= 20e9][[0, -1]]]
    files = [path for path in exports.glob("*/*") if path.suffix != ".csv"]
    assert len(files) == 19
    for path in files:
        text = path.read_text(encoding="utf-8")
        assert f"frequencies from {band[0]} to {band[1]}" in text and "Not for noise analysis" in text, path


def test_ngspice_names_each_parameter_that_is_outside(exports, printed):
    require_ngspice()
    lines = [f"{name} in 0 0 0 fet {given}" for name, given in INSTANCES.items()]
    library = ngspice.read_library(exports / "scalable" / "model.lib")
    ngspice.run("\n".join([library, "v1 in 0 dc 0 ac 1", *lines]), ["ac lin 1 1e9 1e9"])
    assert set(re.findall(r"Warning: (x\d)\W(\w+)_is_outside_the_valid_range", printed[-1])) == OUTSIDE


def test_vacask_names_each_parameter_that_is_outside(exports, printed):
    require_vacask()
    osdi = vacask.compile_osdi(vacask.read_source(exports / "verilog-a" / "model.va"))
    lines = ['load "fet.osdi"', "model vsource vsource", "model rf fet", "v1 (in 0) vsource mag=1"]
    # At 200 m the matrix is singular, and VACASK stops before it has reached every instance.
    lines += [f"{name} (in 0 0 0) rf {given.replace('200', '1u')}" for name, given in INSTANCES.items()]
    vacask.run("\n".join(lines), ["ac values=[1e9]"], files={"fet.osdi": osdi})
    assert set(re.findall(r"(x\d): (\w+) = \S+ is outside the valid range", printed[-1])) == OUTSIDE
    assert "gate_length = 1e-06 is outside the valid range (110 nm to 250 nm)" in printed[-1]


MODEL = ScalableModel.of(
    [Law("gm", f"{ELEMENTS['gm']}*1e-7/gate_length", ranges={"gate_length": (1e-7, 5e-7), "vgs": (-1.2, 0)})]
)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"gate_length": 200}, r"gate_length = 200 m is outside .*100 nm to 500 nm.*in metres"),
        ({"vgs": np.array([[-1, 0.3]])}, "vgs = 0.3 V is outside"),
        ({"vgs": np.nan}, "vgs = nan"),
        ({"vbs": -0.5}, "not measured"),
        ({"nf": 32}, "fingers = 32 is outside .*not measured"),
        ({"L": 2e-7}, "L is ignored.*gate_length"),
    ],
)
def test_python_warns_outside_the_range(given, words):
    with pytest.warns(UserWarning, match=words) as caught:
        MODEL.at(**given)
    assert [warning.filename for warning in caught] == [__file__]


def test_python_is_quiet_inside_the_range_and_takes_units():
    with warnings.catch_warnings(action="error"):
        assert MODEL.at(gate_length="0.5 um", vgs=-0.4 * 3, vbs=0) == MODEL.at(gate_length=5e-7)
        MODEL.at(gate_length=200, warn=False)
    with pytest.raises(labauto.InputError, match="gate_length: 200 needs a unit"):
        MODEL.at(gate_length="200")
