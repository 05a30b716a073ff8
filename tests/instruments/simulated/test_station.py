import subprocess
import sys

import numpy as np
import pytest
import pyvisa

from labauto import Bias, load_plan
from labauto.bench.config import load_bench
from labauto.pluginapi.registry import Registry
from labauto.sweep.dryrun import check

REGISTRY = Registry()
SIM = REGISTRY.benches["sim"]
PLAN = load_plan(SIM.templates()["plan.yaml"])


@pytest.fixture
def station():
    options = {"noise": 0, "sweep_time": "3 s", "real_time": False}
    station = load_bench({"provider": "sim", "options": options}, REGISTRY).open(PLAN)
    yield station
    station.close()


def talk(station, address):
    return station.resource_manager.open_resource(f"GPIB0::{address}::INSTR", write_termination="\n")


@pytest.mark.parametrize(("form", "kind", "big"), [(2, "f", True), (3, "d", True), (5, "f", False)])
def test_pyvisa_reads_the_trace_that_was_latched_by_the_sweep(station, form, kind, big):
    analyser, gate, drain = (talk(station, address) for address in (16, 24, 25))
    station.move_probes("a", "device", PLAN.devices[0])
    gate.write(":SOUR:VOLT:LEV 0.9;:OUTP ON")
    drain.write(":SENS:CURR:PROT 0.1;:SENS:CURR:RANG 0.1;:SOUR:VOLT:LEV 0.6;:OUTP ON")
    analyser.timeout = 4000
    assert analyser.query("S21;OPC?;SING;") == "1\n"
    gate.write(":OUTP OFF")
    values = analyser.query_binary_values(
        f"FORM{form};OUTPDATA;", kind, big, np.array, header_fmt="hp", expect_termination=False
    )
    expected = station.wafer.s(np.linspace(0.2e9, 30e9, 201), PLAN.devices[0], Bias(0.9, 0.6))[:, 1, 0]
    assert np.allclose(values[::2] + 1j * values[1::2], expected, atol=1e-6)
    assert station.instrument_time == 3


def test_a_slow_sweep_times_out_and_its_reply_comes_late(station):
    analyser = talk(station, 16)
    analyser.timeout = 2000
    with pytest.raises(pyvisa.VisaIOError):
        analyser.query("OPC?;SING;")
    assert analyser.read() == "1\n"


def test_the_analyser_has_the_traps_of_a_real_one(station):
    analyser = talk(station, 16)
    assert float(analyser.query("STAR?;POIN?;")) == 201
    assert analyser.query("POIN 200;OUTPERRO;").startswith("33,")
    assert analyser.query("POIN 201;POWE -30;CORR?;") == "1\n"
    assert analyser.query("POIN 101;CORR?;") == "0\n"


def test_a_supply_does_not_read_with_its_output_off(station):
    gate = talk(station, 24)
    with pytest.raises(pyvisa.VisaIOError):
        gate.query(":READ?")
    assert gate.query(":SYST:ERR?").startswith("+803")


def test_the_templates_and_the_demo_pass_the_dry_run():
    bench = load_bench(SIM.templates()["bench.yaml"], REGISTRY)
    assert not bench.simulated
    for path in (SIM.templates()["plan.yaml"], SIM.examples()["demo"]):
        assert check(load_plan(path), bench, REGISTRY).warnings == []


def test_pyvisa_and_scipy_are_not_imported_until_a_bench_is_opened():
    code = "import sys, labauto.sweep, labauto.bench.config as b, labauto.pluginapi.registry as r; "
    code += "b.load_bench('sim', r.Registry()); sys.exit('pyvisa' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
