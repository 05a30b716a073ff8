from copy import deepcopy
from random import Random

import numpy as np
import pytest

from labauto import Bias, Device, InstrumentError
from labauto.contracts import check_analyser, check_chuck, check_prober
from labauto.drivers import Analyser, Link, Prober, Stimulus
from labauto_instruments import labauto_drivers
from labauto_instruments.simulated import load_wafer
from labauto_instruments.simulated.analysers import ANALYSERS
from labauto_instruments.simulated.probers import PROBERS
from labauto_instruments.simulated.visa import resource_manager
from labauto_instruments.simulated.world import World

DEVICE = Device(name="m", gate_length=130e-9, finger_width=5e-6, fingers=16)
WAFER = load_wafer("bulk")
PLACES = [((0, 0), 0), ((0, 0), 2), ((-1, 3), 2)]
STIMULI = [
    Stimulus(1e8, 2e9, 21, spacing="log"),
    Stimulus(1e8, 3e9, 12, -25, 1000, "segments", ((1e8, 5e8, 5), (1e9, 3e9, 7))),
    Stimulus(2e9, 3e9, 11),
]


def each(kind):
    return pytest.mark.parametrize(
        "kind", [one for one in labauto_drivers() if issubclass(one, kind)], ids=lambda one: one.name
    )


def connect(kind, instrument, address="GPIB0::1::INSTR"):
    resource = resource_manager({address: instrument}).open_resource(
        address, read_termination=kind.read_termination, write_termination=kind.write_termination
    )
    return kind(Link(resource, kind.name))


def analyser(kind):
    world = World(WAFER, 5e-4, 0, False)
    world.move("m", "device", DEVICE)
    world.outputs["gate"].volts, world.outputs["drain"].volts = 0.9, 1.0
    instrument = ANALYSERS[kind.name](world, None, 0.0)
    instrument.calibrate(Stimulus(1e8, 3e9, 11), True)
    return connect(kind, instrument), instrument


def run_contract(driver, instrument, *, knows_truth=True):
    gate = instrument.world.outputs["gate"]
    check_analyser(
        driver,
        lambda: setattr(gate, "volts", 0.0),
        expected=(lambda f: WAFER.s(f, DEVICE, Bias(gate.volts, 1.0, 0.0))) if knows_truth else None,
        lose_correction=instrument.lose_correction,
        stimuli=STIMULI,
    )


@each(Analyser)
@pytest.mark.parametrize("averaging", [0, 1])
def test_every_analyser_keeps_the_contract(kind, averaging):
    driver, instrument = analyser(kind)
    instrument["averaging"], instrument["averages"] = averaging, 3
    assert "SIMULATED" in driver.identify()
    run_contract(driver, instrument)


@each(Analyser)
def test_every_analyser_keeps_the_contract_however_it_was_left(kind):
    for seed in range(4):
        driver, instrument = analyser(kind)
        instrument.leave_at_random(Random(f"{seed} {kind.name}"))
        run_contract(driver, instrument)
        assert instrument.strongest < -15


@each(Analyser)
def test_an_analyser_is_handed_back_as_it_was_found(kind):
    driver, instrument = analyser(kind)
    instrument.leave_at_random(Random(kind.name))

    def state():
        panel = [getattr(instrument, name, None) for name in ("traces", "selected")]
        chosen = [one for one in getattr(instrument, "_chosen", {}).values() if not one.startswith("FORM")]
        return deepcopy([{name: instrument[name] for name in instrument._properties}, panel, chosen])

    before = state()
    for _ in range(2):
        driver.acquire()
        driver.measure(driver.read_setup())
        driver.set_rf(False)
    assert state() != before
    driver.release()
    assert (state(), instrument.world.rf, driver.errors()) == (before, True, [])


@each(Analyser)
def test_an_analyser_works_after_a_program_that_never_released_it(kind):
    killed, instrument = analyser(kind)
    killed.acquire()
    run_contract(kind(killed.link), instrument)


@each(Analyser)
def test_a_wrong_command_is_an_error(kind):
    driver, _ = analyser(kind)
    driver.link.write("SENS1:FREQ:BEGIN 1E9")
    assert driver.errors()


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        (lambda traces: traces[-1].transpose(0, 2, 1), "exchanged"),
        (lambda traces: traces[0], "stale trace"),
        (lambda traces: traces[-2:][0], "stale trace"),
    ],
    ids=["exchanged", "frozen", "one behind"],
)
def test_the_contract_fails_a_broken_analyser(flaw, message):
    driver, instrument = analyser(next(one for one in labauto_drivers() if one.name == "keysight-pna"))
    measure, traces = driver.measure, []
    driver.measure = lambda setup: traces.append(measure(setup)) or flaw(traces)
    with pytest.raises(AssertionError, match=message):
        run_contract(driver, instrument, knows_truth=False)


@pytest.mark.parametrize("name", ["keysight-pna", "keysight-ena", "rs-znb"])
@pytest.mark.parametrize("dropped", ["FORM:DATA", "FORM:BORD"])
def test_data_are_wrong_unless_the_format_is_set(name, dropped):
    driver, instrument = analyser(next(one for one in labauto_drivers() if one.name == name))
    write = driver.link.write
    driver.link.write = lambda command: command.startswith(dropped) or write(command)
    with pytest.raises((AssertionError, InstrumentError)), np.errstate(all="ignore"):
        run_contract(driver, instrument)


def prober(kind, address="GPIB0::1::INSTR"):
    world, landed = World(WAFER, 0, 0, False), []
    instrument = PROBERS[kind.name](world, lambda *place: landed.append({p: p for p in PLACES}[place]))
    driver = connect(kind, instrument, address)
    driver.simulated = instrument
    return driver, world, lambda: landed[-1] if instrument.in_contact else None


@each(Prober)
def test_every_prober_keeps_the_contract(kind):
    driver, world, touching = prober(kind)
    assert "SIMULATED" in driver.identify()
    check_prober(driver, PLACES, touching=touching, missing=((9, 9), 0))
    actions = {event.action for event in world.record}
    assert {"separate", "contact"} <= actions and "scratch" not in actions


@each(Prober)
def test_a_move_in_contact_is_noted(kind):
    driver, world, _ = prober(kind)
    driver.identify()
    driver.move(*PLACES[1])
    assert world.record[-1].action == "scratch"


@each(Prober)
def test_the_contract_fails_a_prober_that_ignores_the_die(kind):
    driver, _, touching = prober(kind)
    move = driver.move
    driver.move = lambda die, site: move(None, site)
    with pytest.raises(AssertionError, match="after contact the probes touch"):
        check_prober(driver, PLACES, touching=touching)


VELOX = next(one for one in labauto_drivers() if one.name == "formfactor-velox")


def test_velox_registers_on_the_lan_and_again_on_a_new_connection():
    driver, _, touching = prober(VELOX, "TCPIP::prober::1412::SOCKET")
    assert driver.link.learn_identity(driver.identify) == "Velox 3.4.3"
    driver.simulated.connect()
    driver.link.mark_out_of_sync()
    driver.separate()
    check_prober(driver, PLACES, touching=touching, missing=((9, 9), 0))


def test_velox_is_understood_if_a_step_counts_subdies_from_one():
    driver, _, touching = prober(VELOX)
    driver.simulated.first_subdie = 1
    check_prober(driver, PLACES, touching=touching)


@each(Prober)
def test_a_slow_step_is_waited_for(kind):
    driver, _, touching = prober(kind)
    driver.simulated.step_time = 1800
    check_prober(driver, PLACES, touching=touching)


@each(Prober)
def test_a_step_with_no_reply_is_never_sent_again(kind):
    driver, world, touching = prober(kind)
    driver.options, driver.simulated.step_time = kind.Options(move_timeout=60), 100
    driver.link.learn_identity(driver.identify)

    def visit():
        driver.separate()
        driver.move(*PLACES[2])
        driver.contact()

    for message in ("no answer", "may still be moving"):
        with pytest.raises(InstrumentError, match=message):
            visit()
    assert touching() is None
    world.spend(40)
    visit()
    assert (driver.simulated.steps, touching()) == (1, PLACES[2])


@each(Prober)
def test_every_chuck_keeps_the_contract(kind, monkeypatch):
    driver, world, _ = prober(kind)
    simulated = {"wait": world.spend, "true": lambda: world.chuck.temperature(world.seconds), "timeout": 600}
    check_chuck(driver, [310, 295.5], refused=700, **simulated)
    assert "unsettled" not in [event.action for event in world.record]
    monkeypatch.setattr(kind, "read_temperature", lambda self: (world.chuck.target, False))
    with pytest.raises(AssertionError, match="not at the 310 K"):
        check_chuck(driver, [310, 295.5], **simulated)
