import json
import signal
import threading
import time
from itertools import pairwise

import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from labauto import InputError, InstrumentError, load_plan
from labauto.bench.config import Bench, load_bench
from labauto.plan.steps import expand
from labauto.pluginapi.registry import Registry
from labauto.sweep.dryrun import check
from labauto.sweep.session import connect

REGISTRY = Registry()
SUPPLIES = ("gate", "drain", "bulk")
LIMIT = {"min": -4, "max": 4, "compliance": "200 mA"}
PLAN = {
    "frequency": {"start": "1 GHz", "stop": "20 GHz", "points": 11},
    "limits": {"vgs": {**LIMIT, "compliance": "1 mA"}, "vds": LIMIT},
    "dummies": {"open": {"site": "O"}, "short": {"site": "S"}, "thru": {"site": "T"}},
    "devices": [{"name": "a", "gate_length": "110 nm"}, {"name": "b 2/x"}],
    "sweep": {"vgs": [0, 0.9], "vds": [0.3, 1.2]},
}
KINDS = {
    "nmos": {},
    "pmos": {"sweep": {"vgs": [0, -0.9], "vds": [-0.3, -1.2]}, "frequency": None},
    "depletion": {"sweep": {"vgs": [-2, -0.5], "vds": [1, 3]}},
    "body": {"sweep": {**PLAN["sweep"], "vbs": [0, -1]}, "limits": {**PLAN["limits"], "vbs": LIMIT}},
}


class Rig:
    """A simulated bench that a test can tamper with before labauto connects, and inspect afterwards."""

    def __init__(self, monkeypatch, options=None, **plan):
        self.plan = load_plan({**PLAN, **plan})
        self.bench = load_bench({"provider": "sim", "options": options}, REGISTRY)
        self.station = self.bench.open(self.plan)
        self.instruments = self.station.instruments
        self.measurements = []
        monkeypatch.setattr(Bench, "open", lambda *_: self.station)

    def connect(self):
        return connect(self.plan, self.bench, REGISTRY)

    def run(self, after=lambda step: None, ask=None, stop=None):
        stop = stop or threading.Event()
        with self.connect() as self.session, self.session.under_bias():
            for step in expand(self.plan):
                if stop.is_set():
                    break
                self.measurements.append(self.session.measure(step, ask, stop))
                after(step)
        return len(self.measurements)

    def send(self, role, commands):
        self.instruments[role].write(commands.encode())

    def intercept(self, role, action):
        """Call `action` with each message, once the instrument has received it."""
        write = self.instruments[role].write
        self.instruments[role].write = lambda data: (write(data), action(data.decode()))

    def unplug(self, role):
        def fail(_):
            raise VisaIOError(StatusCode.error_no_listeners)

        self.instruments[role].write = fail

    def assert_safe(self, start=0, supplies=SUPPLIES):
        record = list(self.station.record)[start:]
        for before, after in pairwise(record):
            for role in supplies:
                assert abs((getattr(after, role) or 0) - (getattr(before, role) or 0)) <= 0.05 + 1e-9
        assert all(event[2:] == (None, None, None, False) for event in record if event.action == "move")
        assert all(
            event.gate is not None for event in record if event.drain is not None and "drain" in supplies
        )
        assert [getattr(record[-1], role) for role in supplies] == [None] * len(supplies)


@pytest.fixture
def make(monkeypatch):
    def make(options=None, **plan):
        monkeypatch.undo()
        return Rig(monkeypatch, options, **plan)

    return make


@pytest.mark.parametrize("kind", KINDS)
def test_each_trace_is_that_of_its_step_and_the_device_is_never_at_risk(make, kind):
    rig = make({"noise": 0}, **KINDS[kind])
    steps, wafer = expand(rig.plan), rig.station.wafer
    assert rig.run() == len(steps)
    for step, m in zip(steps, rig.measurements, strict=True):
        true = wafer.measure(m.frequency, step.device or step.role, step.bias, noise=0)
        assert np.allclose(m.s, true.s, atol=1e-6)
        assert (m.role, m.bias, m.device.name, m.flag) == (step.role, step.bias, step.site, "")
        currents = pytest.approx((true.id, true.ig), rel=1e-5, abs=1e-18) if step.device else (None, None)
        assert (m.id, m.ig) == currents
    last = rig.measurements[-1]
    assert abs(last.s[0, 1, 0]) > 1 > 10 * abs(last.s[0, 0, 1])
    assert last.id * last.bias.vds > 0
    rig.assert_safe()


def test_a_depletion_device_is_pinched_off_while_its_drain_is_switched(make):
    rig = make(sweep={"vgs": -0.5, "vds": 3}, limits={"vgs": {**LIMIT, "off": -3}, "vds": LIMIT})
    rig.run()
    record = rig.station.record
    assert {event.gate for event in record if event.action == "drain"} == {-3}
    assert {event.drain for event in record if event.gate is not None and event.gate > -0.5} == {None}
    assert not any(event.rf for event in record if event.action in SUPPLIES)


def test_connecting_switches_nothing_on_and_records_the_instruments(make):
    rig = make()
    with rig.connect() as session:
        described = json.loads(json.dumps(session.snapshot))["instruments"]
    assert not [event for event in rig.station.record if event.action in SUPPLIES]
    assert "8722ES" in described["analyser"]["identity"]
    assert described["analyser"]["settings"]["points"] == 11
    assert described["drain"]["settings"]["compliance"] == 0.2
    assert session.warnings == []


def test_outputs_found_live_are_ramped_down_even_if_the_analyser_is_missing(make):
    for missing in (False, True):
        rig = make()
        rig.send("gate", ":SOUR:VOLT:LEV -2;:OUTP ON")
        rig.send("drain", ":SOUR:VOLT:LEV 3;:OUTP ON")
        if missing:
            rig.unplug("analyser")
            with pytest.raises(InstrumentError, match=r"analyser \(agilent-8722es at GPIB0::16"):
                rig.run()
        else:
            with rig.connect() as session:
                assert "drain supply was found on at 3 V" in session.warnings[1]
        rig.assert_safe(start=1)
        assert {event.gate for event in rig.station.record if event.action == "drain"} == {-2}


def test_nothing_is_touched_under_a_live_current_source(make):
    rig = make()
    rig.send("gate", ":SOUR:VOLT:LEV 1;:OUTP ON")
    rig.send("drain", ":SOUR:FUNC CURR;:OUTP ON")
    with pytest.raises(InstrumentError, match="sourcing current"):
        rig.run()
    assert len(rig.station.record) == 2


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt, SystemExit])
def test_outputs_are_off_after_an_exception(make, failure):
    def fail(step):
        if step.bias.vgs:
            raise failure

    rig = make()
    with pytest.raises(failure):
        rig.run(after=fail)
    rig.assert_safe()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("first", range(1, 240, 17))
def test_signals_at_any_message_and_all_through_the_shutdown_leave_it_safe(make, number, first):
    rig, sent = make(dummies=None), []

    def interrupt(message):
        sent.append(message)
        if len(sent) >= first and rig.station.record:
            signal.raise_signal(number)

    for role in ("gate", "drain"):
        rig.intercept(role, interrupt)
    before = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt):
        rig.run()
    rig.assert_safe()
    assert signal.getsignal(number) == before


@pytest.mark.parametrize("dead", ["gate", "drain", "analyser"])
def test_one_dead_instrument_does_not_keep_the_others_on(make, dead):
    rig = make()
    message = "analyser" if dead == "analyser" else f"THE {dead.upper()} SUPPLY MAY STILL BE ON"
    with pytest.raises(InstrumentError, match=message):
        rig.run(after=lambda step: step.bias.vgs and rig.unplug(dead))
    rig.assert_safe(supplies=[role for role in SUPPLIES if role != dead])


def test_a_supply_that_is_not_where_it_was_put_is_put_right_and_reported(make):
    rig = make({"noise": 0})
    rig.run(after=lambda step: step.index == 3 and rig.send("gate", ":SOUR:VOLT:LEV 0.04"))
    assert "was set to 0 V but reports 0.04 V" in rig.session.warnings[0]
    m = rig.measurements[4]
    assert m.id == pytest.approx(rig.station.wafer.currents(m.device, m.bias).id, rel=1e-5)
    rig.assert_safe()


def test_stopping_from_another_thread_finishes_the_point(make):
    rig, stop = make(), threading.Event()
    thread = threading.Thread(target=rig.run, args=(lambda step: step.index == 5 and stop.set(), None, stop))
    thread.start()
    thread.join()
    assert len(rig.measurements) == 6
    rig.assert_safe()


def test_the_operator_is_asked_once_a_site_with_the_outputs_off(make):
    rig, asked = make(), []
    rig.station.move_probes = lambda *_: False
    rig.run(ask=lambda text: asked.append((text, rig.station.record[-1][2:])))
    assert [state for _, state in asked] == [(None, None, None, False)] * 5
    assert "short dummy (site S)" in asked[1][0]
    assert "device b 2/x" in asked[4][0]


def test_an_analyser_changed_during_a_probe_move_stops_the_run(make):
    rig = make()
    rig.station.move_probes = lambda *_: False
    with pytest.raises(InstrumentError, match=r"changed during the run.*to 10 GHz"):
        rig.run(ask=lambda _: rig.send("analyser", "STOP 10E9"))
    assert not rig.measurements


def test_a_point_in_compliance_is_labelled(make):
    rig = make(limits={"vgs": LIMIT, "vds": {**LIMIT, "compliance": "5 mA"}})
    rig.run()
    assert [m.labels.get("compliance") for m in rig.measurements[3:7]] == [None, None, "drain", "drain"]
    assert rig.measurements[6].id == 5e-3


def test_other_frequencies_than_the_calibrated_ones_are_refused_before_any_change(make):
    rig, sent = make({"calibration": {"start": "1 GHz", "stop": "18 GHz", "points": 11}}), []
    rig.intercept("analyser", sent.append)
    with pytest.raises(InputError, match=r"frequency: .*calibrated for 11 points from 1 GHz to 18 GHz"):
        rig.run()
    # Each port's power is read by choosing a parameter that it drives, and then the one that was shown.
    assert all(message.endswith("?;\n") for message in sent[1:])
    assert [message[:4] for message in sent if message.count(";") > 1] == ["S11;", "S22;", "S11;"]
    assert rig.instruments["analyser"]["correction"]


def test_an_uncalibrated_analyser_is_set_and_warned_of(make):
    rig = make({"calibrated": False, "calibration": {"start": "1 GHz", "stop": "18 GHz", "points": 3}})
    rig.run()
    assert np.array_equal(rig.measurements[0].frequency, np.linspace(1e9, 20e9, 11))
    assert "correction is off" in rig.session.warnings[0]


def test_another_power_than_the_calibrated_one_is_warned_of_and_undone(make):
    rig = make(analyser={"power": "-25 dBm"})
    analyser = rig.instruments["analyser"]
    analyser["power"] = -15
    with rig.connect() as session:
        assert analyser["power"] == -25
        assert "power is -25 dBm for this run but was -15 dBm" in session.warnings[0]
    assert analyser["power"] == -15


def test_time_is_accounted_for_and_spent_only_in_real_time(make, monkeypatch):
    for real_time in (False, True):
        options = {"sweep_time": "250 ms", "real_time": real_time}
        rig, slept = (
            make(options, dummies=None, settle=2, devices={"name": "a"}, sweep={"vgs": 0.5, "vds": 1}),
            [],
        )
        monkeypatch.setattr(time, "sleep", slept.append)
        monkeypatch.setattr(time, "thread_time", lambda: 0.0)  # computing would shorten the sleeps
        rig.run()
        # Each voltage is read on two steps and around the trace, each current after it, and Id before it.
        expected = 4 * 0.25 + 2 + 11 * 0.02 + 2 * 30 * 0.01  # sweeps, settling, readings, ramps
        assert rig.session.instrument_time == pytest.approx(expected)
        assert sum(slept) == pytest.approx(expected * real_time)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": {**PLAN["frequency"], "points": 200}}, r"frequency\.points: .*101, 201, 401"),
        ({"frequency": {**PLAN["frequency"], "stop": "67 GHz"}}, r"frequency\.stop: .*40\.05 GHz"),
        ({"analyser": {"power": "3 dBm"}}, r"analyser\.power: .*-5 dBm"),
        ({"analyser": {"if_bandwidth": 500}}, r"analyser\.if_bandwidth: .*300, 1000"),
        ({"sweep": {"vgs": 0, "vds": 3}}, r"sweep\.0\.vds: 3 V is above the bench's limit.*write 2 V"),
        ({"limits": {"vgs": {**LIMIT, "off": -4}, "vds": LIMIT}}, r"limits\.vgs\.off: -4 V is below"),
        (
            {"limits": {"vgs": LIMIT, "vds": {**LIMIT, "compliance": 0.6}}},
            r"vds\.compliance: .*500 mA or less",
        ),
        ({"limits": {"vgs": {**LIMIT, "compliance": 2}, "vds": LIMIT}}, r"vgs\.compliance: .*1\.05 A"),
        (KINDS["body"], r"sweep\.0\.vbs: the bench has no bulk supply"),
    ],
)
def test_the_dry_run_refuses_what_the_bench_cannot_do(change, message):
    source = {"driver": "keithley-2400"}
    bench = {
        "analyser": {"driver": "agilent-8722es", "address": "GPIB0::16"},
        "gate": {**source, "address": "GPIB0::24", "limits": {"min": -3}},
        "drain": {**source, "address": "GPIB0::25", "limits": {"max": 2, "compliance": 0.5}},
    }
    with pytest.raises(InputError, match=message):
        check(load_plan({**PLAN, **change}), load_bench(bench, REGISTRY), REGISTRY)


def test_the_dry_run_needs_no_bench():
    quick, slow = (
        check(load_plan({**PLAN, **KINDS["depletion"], "settle": s}), None, REGISTRY) for s in (0, 1)
    )
    assert (len(quick.steps), quick.gate_off) == (11, -2)
    assert slow.seconds - quick.seconds == pytest.approx(8)
    assert "limits.vgs.off" in quick.warnings[0]


def test_connect_takes_what_programs_have_built_for_it():
    from bench_data import small_plan

    import labauto
    from labauto.bench import load_bench
    from labauto.registry import Registry

    registry = Registry()
    with labauto.sweep.connect(
        labauto.load_plan(small_plan()), load_bench("sim", registry), registry
    ) as session:
        assert session.snapshot["simulated"]
