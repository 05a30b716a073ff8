"""DC points and temperatures, judged from the simulated instruments' own record."""

import threading

import pytest
from bench_data import ROOT, small_plan
from fault_campaign import REGISTRY, conduct, violations
from simulator_checks import require_ngspice

import labauto
from labauto import Bias, InputError, load_plan
from labauto.bench.config import load_bench
from labauto.bench.thermal import ThermalControl
from labauto.drivers import Prober
from labauto.plan.steps import dc_biases, expand
from labauto.simulators import ngspice
from labauto.store.progress import read_status
from labauto.sweep.dryrun import check
from labauto.sweep.guard_runner import GuardRunner
from labauto.sweep.session import Session, connect
from labauto_instruments.simulated.station import SimulatedStation

GRID = {"vgs": [0.6, 0.9], "vds": [0.3, 0.6, 0.9]}
FAST = {role: {"ramp": {"step": 0.3}} for role in ("gate", "drain")}
PROBER = {"driver": "mpi-sentio", "address": "GPIB0::28::INSTR"}
CHUCK = {"min": "-40 C", "max": "150 C"}
HOT = {"temperatures": ["-40 C", "125 C"], "soak": "20 s", "sites": {"L130": 2}}


def dc_plan(**changes):
    return small_plan(sweep=None, frequency=None, dummies=None, dc=GRID) | changes


def bench(*faults, chuck=None, **options):
    prober = {"prober": PROBER | {"chuck": CHUCK | chuck}} if chuck is not None else {}
    return {"provider": "sim", "options": {"faults": faults, **options}, **FAST, **prober}


@pytest.fixture
def run(tmp_path):
    return lambda plan, on=None: conduct(plan, on or bench(), tmp_path / "run")


def flags(done):
    return {sweep.flag: len(sweep) for sweep in done.dc}


def actions(done, *wanted):
    return [event.action for event in done.station.record if event.action in wanted]


def test_each_temperature_has_its_dummies_then_dc_points_then_traces():
    plan = load_plan(small_plan(dc=GRID, temperatures=["-40 C", "300 K"], dies=[[0, -1]], soak="2 min"))
    steps = expand(plan)
    assert [step.index for step in steps] == list(range(28)) and plan.soak == 120
    assert [step.dc if step.device else step.role for step in steps[:14]] == [
        "open",
        "short",
        *[True] * 6,
        *[False] * 6,
    ]
    devices = {s.device.name: (s.device.temperature, s.device.labels["structure"]) for s in steps if s.device}
    assert devices == {"L130_x0ym1_233K": (233.15, "L130"), "L130_x0ym1_300K": (300, "L130")}
    assert expand(load_plan(dc_plan(temperatures="85 C")))[0].device.name == "L130"
    assert expand(load_plan(plan.model_dump(mode="json", exclude_none=True))) == steps


def test_a_transfer_curve_is_swept_along_the_gate():
    plan = load_plan(dc_plan(dc={"vgs": {"start": 0, "stop": 1.2, "step": 0.1}, "vds": [0.05, 1.2]}))
    assert [bias.vds for bias in dc_biases(plan)] == [0.05] * 13 + [1.2] * 13


@pytest.mark.parametrize(
    ("changes", "on", "error"),
    [
        ({"dc": None}, {}, "give sweep for traces, dc for DC curves"),
        ({"dc": {"vgs": 2, "vds": 0}}, {}, r"dc.*vgs: 2 V is outside limits"),
        ({}, {"drain": {"limits": {"max": 0.5}}}, r"dc.*vds: 0.9 V is above the bench's limit"),
        ({"sweep": GRID}, {"analyser": "none"}, "the bench has no analyser"),
        ({"temperatures": [27]}, {}, "27 needs a unit"),
        ({"temperatures": ["27 C", "300 K"]}, {}, "two are the same"),
        ({"soak": "5m"}, {}, "write '5 min'"),
        (HOT | {"devices": {"name": "a", "temperature": "27 C"}}, {}, "the plan's temperatures set this"),
        (HOT, bench(chuck={"max": "100 C"}), "125 C is outside the range of the bench's chuck"),
        (HOT, bench(chuck={"min": "30 C"}), "afterwards: is outside min and max"),
        (HOT, bench(chuck={"afterwards": "off"}), "such as 25 C, or hold"),
    ],
)
def test_mistakes_are_named(changes, on, error):
    with pytest.raises(InputError, match=error):
        check(load_plan(dc_plan(**changes)), load_bench({"provider": "sim"} | on, REGISTRY), REGISTRY)


def test_a_bench_of_two_supplies_alone_takes_dc_points_over_tcp(tmp_path):
    done = conduct(dc_plan(), bench() | {"analyser": "none"}, tmp_path / "run", tcp=True)
    assert done.dc and not done.cause and list(violations(done)) == []


def test_dc_points_need_no_analyser_and_reach_picoamperes(run):
    limits = small_plan()["limits"] | {"vbs": {"min": -1, "max": 0, "compliance": "1 mA"}}
    grid = {"vgs": [0, 0.3, 0.9], "vds": 0.1, "vbs": [0, -0.9]}
    done = run(dc_plan(dc=grid, limits=limits), bench() | {"analyser": "none"})
    (sweep,) = done.dc
    true = [done.station.wafer.currents(sweep.device, Bias(*volts)).id for volts in sweep.volts]
    assert sweep.values["id"] == pytest.approx(true, rel=1e-6, abs=2e-11) and min(true) < 1e-10
    assert list(sweep.values) == ["id", "ig", "ib"] and list(violations(done)) == []


def test_the_rf_is_off_for_a_dc_point_that_follows_a_trace():
    plan = load_plan(small_plan(dc=GRID, dummies=None))
    steps, stop = expand(plan), threading.Event()
    with connect(plan, load_bench(bench(), REGISTRY), REGISTRY) as session, session.under_bias():
        for step in (steps[-1], steps[0], steps[-1]):
            session.measure(step, None, stop)
            assert session.station.world.rf != step.dc


def test_compliance_is_flagged_and_too_much_power_left_out(run):
    limits = small_plan()["limits"] | {"vds": {"min": 0, "max": 1.3, "compliance": "12 mA"}}
    grid = {"vgs": [0.6, 0.9, 1.2], "vds": [0.2, 0.4, 0.6, 0.8, 1.0]}
    done = run(dc_plan(dc=grid, limits=limits, guards={"power": {"most": "8 mW"}}))
    assert flags(done).keys() == {"", "drain in compliance"}
    assert sum(flags(done).values()) < len(done.settled) == 15
    assert max((sweep.values["id"] * sweep.vds).max() for sweep in done.dc) <= 8e-3


def test_a_lifted_probe_is_landed_again_but_not_for_ever(run, tmp_path):
    mended = run(dc_plan(), bench({"kind": "lifted-probe", "at": 3}))
    assert flags(mended) == {"": 6} and len(actions(mended, "move")) == 2
    lasting = conduct(dc_plan(), bench({"kind": "lifted-probe", "at": 2, "lasting": True}), tmp_path / "b")
    assert flags(lasting)["the drain current collapsed, as if a probe had lifted"] == 5
    assert len(actions(lasting, "move")) == 3


def test_the_falling_leakage_of_a_closed_channel_is_no_lifted_probe():
    guards, device = GuardRunner(load_plan(dc_plan()), REGISTRY), labauto.Device(name="a")
    curve = {-1.0: 2e-5, -0.5: 1e-9, 0.5: 5e-6, 1.0: 1e-9}
    alarms = [guards.check(labauto.DcPoint(device, Bias(vgs, 1.0), amps)) for vgs, amps in curve.items()]
    assert [len(found) for found in alarms] == [0, 0, 0, 1]


def test_drift_flags_the_dc_points_since_the_last_comparison(run):
    done = run(dc_plan(guards={"drift": {"every_dc": 3}}), bench({"kind": "drift", "at": 6}))
    assert flags(done) == {"": 4, "drift at Vgs 0.6 V, Vds 0.3 V": 2}


def test_a_guard_for_traces_still_forbids_and_is_said_not_to_check(run, monkeypatch):
    class Old(labauto.Guard):
        name = "old"

        def __init__(self, options, plan):
            self.top = max(plan.sweep[0].vds)

        def forbid(self, device, bias):
            return "too high" if bias.vds == self.top else None

        def check(self, m):
            return "rough" if m.noise > 1 else None

    monkeypatch.setitem(REGISTRY.guards, "old", Old)
    done = run(dc_plan())
    assert flags(done) == {"": 4} and max(event.drain or 0 for event in done.station.record) == 0.6
    assert any("old guard checks only traces" in note.text for note in done.notes)
    assert GuardRunner(load_plan(small_plan()), REGISTRY).warnings == []


def test_a_netlist_is_solved_in_batches_at_its_temperature_and_size(run, monkeypatch):
    require_ngspice()
    starts, real = [], ngspice.run
    monkeypatch.setattr(ngspice, "run", lambda *args, **keys: starts.append(1) or real(*args, **keys))
    devices = [{"name": name, "wf": "1 um", "nf": nf} for name, nf in (("a", 2), ("b", 4))]
    grid = {"vgs": {"start": 0, "stop": 1.2, "step": 0.1}, "vds": [0, 0.1]}
    plan = dc_plan(dc=grid, devices=devices, temperatures=["27 C", "125 C"], soak=0)
    done = run(plan, bench(netlist=str(ROOT / "docs/examples/dut.lib"), noise=0))
    a, b, hot, _ = (sweep.curves("vgs")[1].values["id"] for sweep in done.dc)
    assert len(starts) <= 8 and b[0] == pytest.approx(2 * a[0], rel=0.02)
    assert hot[0] > 10 * a[0] and hot[-1] < 0.9 * a[-1]


@pytest.mark.parametrize("driver", ["mpi-sentio", "formfactor-velox"])
def test_the_chuck_changes_and_soaks_with_the_probes_up(run, driver):
    on = bench(chuck={})
    on["options"] = {"chuck": {"rate": 600}}
    on["prober"]["driver"] = driver
    done = run(dc_plan(**HOT), on)
    cold, hot = done.dc
    assert list(violations(done)) == [] and hot.values["id"][-1] < 0.9 * cold.values["id"][-1]
    assert actions(done, "chuck", "contact") == ["chuck", "contact", "chuck", "contact", "chuck"]
    assert done.station.world.chuck.target == 298.15
    assert done.station.instrument_time > (67 + 165) / 10 + 2 * 20


def test_the_campaign_notices_a_chuck_that_changes_under_the_probes(run, monkeypatch):
    monkeypatch.setattr(ThermalControl, "_lift", lambda self: None)
    found = violations(run(dc_plan(**HOT | {"temperatures": "30 C"}), bench(chuck={})))
    assert "temperature changed with a probe down or an output on" in found


def test_a_chuck_that_never_settles_fails_the_run(run):
    on = bench(chuck={"timeout": "1 min", "afterwards": "hold"})
    on["options"] = {"chuck": {"stalls_at": "20 C"}}
    done = run(dc_plan(**HOT), on)
    assert "did not settle at -40 C in 60 s, and is at 20 C" in done.cause
    assert actions(done, "contact", "gate", "drain") == [] and done.station.world.chuck.target == 233.15


def test_a_chuck_that_strays_or_is_still_moving_is_waited_for():
    stop = threading.Event()
    for changes in (HOT | {"temperatures": "30 C"}, {"sites": HOT["sites"]}):
        plan = load_plan(dc_plan(**changes))
        with connect(plan, load_bench(bench(chuck={}), REGISTRY), REGISTRY) as session, session.under_bias():
            world, step = session.station.world, expand(plan)[0]
            if plan.temperatures:
                session.measure(step, None, stop)
            world.chuck.set(310, world.seconds, at_once=bool(plan.temperatures))
            world.record.clear()
            session.measure(step, None, stop)
            assert world.chuck.temperature(world.seconds) == (303.15 if plan.temperatures else 310)
            assert "unsettled" not in [event.action for event in world.record]
            assert any("strayed" in text for text in session.warnings) == bool(plan.temperatures)


def test_without_a_chuck_the_operator_is_asked(monkeypatch):
    class Plain(Prober):
        name = "plain"
        identify = separate = move = contact = None

    monkeypatch.setitem(REGISTRY.drivers, "plain", Plain)
    with pytest.raises(InputError, match="plain cannot drive a thermal chuck"):
        load_bench(bench() | {"prober": PROBER | {"driver": "plain", "chuck": CHUCK}}, REGISTRY)

    monkeypatch.setattr(SimulatedStation, "set_temperature", lambda *_: False)
    plan, asked = load_plan(dc_plan(**HOT)), []
    with connect(plan, load_bench(bench() | {"prober": PROBER}, REGISTRY), REGISTRY) as session:
        world = session.station.world
        with session.under_bias():
            for step in expand(plan):
                session.measure(step, lambda text: asked.append((text, world.record[-1])), threading.Event())
    assert [text[-7:] for text, _ in asked] == [" -40 C.", " 125 C."]
    assert {event[:5] for _, event in asked} == {("separate", "", None, None, None)}


def test_a_stop_in_the_soak_resumes_with_a_new_soak(tmp_path, monkeypatch):
    folder, seen, wait = tmp_path / "run", [], Session._wait

    def stopping(session, seconds, *args, **keys):
        if seconds == 20 and (status := read_status(folder)).measured == 8:
            seen.append(status)
            if len(seen) == 1:
                (folder / ".stop").touch()
        return wait(session, seconds, *args, **keys)

    monkeypatch.setattr(Session, "_wait", stopping)
    plan = small_plan(
        **HOT, dc=GRID, sweep={"vgs": 0.9, "vds": [0.6, 1.2]}, methods=["figures-of-merit"], exports=[]
    )
    stopped = labauto.run(plan, bench(), folder)
    assert stopped.record["status"] == "stopped" and list(stopped.devices) == ["L130_233K"]
    assert (seen[0].planned, seen[0].waiting) == (16, "soaking at 125 C") and seen[0].seconds_left > 20
    done = labauto.resume(folder)
    assert done.ok and len(seen) == 2 and read_status(folder).measured == 16
    for name, label in (("L130_233K", "233K"), ("L130_398K", "398K")):
        assert sum(map(len, done.dc_sweeps(name))) == 6
        assert done.device(name).fixture.dummies["open"].labels["dummies"] == label
    assert any("calibration drifts" in note.text for note in done.notes)


def test_the_self_test_needs_no_analyser(tmp_path):
    report = labauto.self_test(bench(chuck={}) | {"analyser": "none"}, tmp_path / "report.txt")
    texts = [f"{one.subject}: {one.text}" for one in report.checks if one.outcome == "passed"]
    assert len(texts) == len(report.checks) and "prober: its chuck is at 27 C" in texts
    assert "drain load: the drain supply sees it, and the gate supply does not" in texts
