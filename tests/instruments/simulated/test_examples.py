import math

import pytest
from bench_data import cli, small_plan

import labauto
from labauto import Bias, Device
from labauto_instruments.simulated import load_wafer

EXAMPLES = {
    "substrate-length": ("bulk-150nm", "y22_error_rc_direct", {"cjd", "rbk", "cbk"}),
    "substrate-vbs": ("high-resistivity", "rds_flatness_rc", {"cjd", "rbk", "cbk"}),
    "soi-delay": ("soi-140nm", "z22_error_no_delay", {"tau_ds", "rg", "rd", "rs"}),
    "gate-network": ("bulk-70nm", "re_z11_error_no_gate_network", {"rg", "rgp", "cgp"}),
}
ANY, ON = Device(name="a"), Bias(1.0, 1.0, 0.0)


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_recovers_its_wafer(example, tmp_path):
    name, comparison, subject = EXAMPLES[example]
    run, wafer = labauto.demo(tmp_path / "run", example=example), load_wafer(name)
    assert run.ok and run.simulated
    assert [note.text for note in run.notes if note.level != "info"] == []
    for device in run.devices.values():
        findings, found = run.findings(device.name), set()
        assert comparison in {r.parameter for r in findings.results}
        for m in run.measurements(device.name):
            for element, truth in wafer.elements(device, m.bias).items():
                r = findings.find(element, m, method="joint-fit")
                if not r.flag and (element != "tau" or m.bias.vds):  # without gm, its delay means nothing
                    found.add(element)
                    assert abs(r.value - truth) <= 5 * r.stderr + 0.01 * abs(truth), (device.name, r, truth)
        assert subject <= found


def test_the_wafers_have_the_papers_values():
    soi, gate = (load_wafer(name).elements(ANY, ON) for name in ("soi-140nm", "bulk-70nm"))
    assert [soi[n] for n in ("rg", "rd", "rs")] == pytest.approx([5.3, 1.2, 0.7], rel=1e-4)
    assert [soi[n] * 1e12 for n in ("lg", "ld", "ls")] == pytest.approx([4.8, 1.2, 1.1])
    assert [gate["rg"], gate["rgp"], gate["cgp"] * 1e12] == pytest.approx([4.4, 4.5, 5.3])
    e = load_wafer("high-resistivity").elements(ANY, Bias(2, 3, 0))
    assert 1 / (2 * math.pi * e["rbk"] * (e["cjd"] + e["cbk"])) == pytest.approx(2e9, rel=0.1)


@pytest.mark.parametrize("overrides", [{}, {"fixed": {"rs": 9}}])
def test_a_twin_has_source_and_drain_exchanged(overrides):
    wafer, twin = load_wafer("bulk", overrides), Device(name="b", twin_of="a")
    one, other = wafer.elements(ANY, ON), wafer.elements(twin, ON)
    assert [one[n] for n in ("rs", "rd", "ls", "ld")] == [other[n] for n in ("rd", "rs", "ld", "ls")]
    assert wafer.currents(twin, ON).id < wafer.currents(ANY, ON).id  # more of it lies in the source


def test_a_twin_takes_the_geometry_of_its_original(tmp_path):
    devices = [{"name": "a", "gate_length": "500 nm", "fingers": 4}, {"name": "b", "twin_of": "a"}]
    plan = small_plan(devices=devices, sweep={"vgs": 0.9, "vds": 1.2}, methods=[], exports=[])
    one, other = labauto.run(plan, "sim", tmp_path / "run").measurements(raw=True)[-2:]
    assert other.id == pytest.approx(one.id, rel=0.03)


@pytest.mark.parametrize("example", ["demo", "substrate-vbs"])
def test_init_copies_a_plan_and_its_bench(example, tmp_path):
    assert "bench.yaml --out" in cli("init", "lab", "--example", example, cwd=tmp_path).text.replace(
        "\n", " "
    )
    assert labauto.load_plan(tmp_path / "lab/plan.yaml").name == example
    assert labauto.check(tmp_path / "lab/plan.yaml", tmp_path / "lab/bench.yaml").warnings == []
    assert ("high-resistivity" in (tmp_path / "lab/bench.yaml").read_text("utf-8")) == (example != "demo")


@pytest.mark.parametrize("command", [["demo"], ["init", "lab"]])
def test_an_unknown_example_lists_the_names_and_writes_nothing(command, tmp_path):
    done = cli(*command, "--example", "nope", cwd=tmp_path)
    assert done.returncode and all(name in done.text for name in (*EXAMPLES, "finfet"))
    assert not list(tmp_path.iterdir())
