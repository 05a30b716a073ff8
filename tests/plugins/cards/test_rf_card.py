from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from simulator_checks import require_ngspice

import labauto
from labauto import Bias, Card, Device, Measurement, Model
from labauto.compact import BiasPoints, OperatingPoints
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error
from labauto_plugins.bsim4 import fitted
from labauto_plugins.cards import results, rf_network, rf_results, rf_start
from labauto_plugins.cards.models.bsim4 import Bsim4
from labauto_plugins.cards.netlist import subcircuit
from labauto_plugins.cards.options import CardOptions
from labauto_plugins.cards.problem import Evaluator
from labauto_plugins.cards.rf_bias import settled
from labauto_plugins.cards.structures import Structure, completed

FREQUENCY = np.linspace(1e9, 30e9, 12)
LAYOUT = {"gate_length": 150e-9, "finger_width": 4e-6, "fingers": 16}
DEVICE = Device(name="L150", **LAYOUT)
DIFFUSION = 450e-9
CORE = {"toxe": 2.6e-9, "toxm": 2.6e-9, "vth0": 0.4, "u0": 0.03, "rdsw": 80, "lpe0": 0, "dvt0": 0.5}
ELEMENTS = {
    "rg": 12,
    "rs": 1.5,
    "rd": 3,
    "rb": 150,
    "rgp": 6,
    "rdb": 90,
    "lg": 2e-11,
    "ld": 1e-11,
    "ls": 3e-12,
}
ELEMENTS |= {"cgs": 5e-15, "cgd": 3e-15, "cds": 8e-15, "cb": 2e-14, "cgp": 2e-12, "cdb": 1e-14}
ELEMENTS |= {"csb": 2e-14, "rsb": 200, "rbd": 70, "rbs": 110, "rdsb": 300}
ELEMENTS |= {"cpg": 2e-14, "cpd": 1.5e-14, "cpgd": 2e-15}


def card_with(elements, polarity="n"):
    network = {"diffusion": DIFFUSION, **LAYOUT} | {f"rf_{name}": value for name, value in elements.items()}
    return Card("bsim4", polarity, CORE | {"vth0": 0.4 if polarity == "n" else -0.4}, network=network)


def library(card):
    require_ngspice()
    return "\n".join([*subcircuit(card, Bsim4()), ""])


def some_elements(seed):
    """All for seed 0, and otherwise a random half, since an absent one changes the netlist's nodes."""
    rng = np.random.default_rng(seed)
    return {name: value for name, value in ELEMENTS.items() if not seed or rng.random() < 0.5}


@pytest.mark.parametrize("seed", range(6))
def test_the_netlist_is_the_network_that_was_fitted_at_another_layout(seed):
    sign = -1 if seed % 2 else 1
    card = card_with(some_elements(seed) | {"rg_l": -0.4, "rs_nf": -0.8}, "n" if sign > 0 else "p")
    device = completed(Device(name="other", gate_length=220e-9, finger_width=6e-6, fingers=21), DIFFUSION)
    volts = sign * np.array([[1.2, 0.2, 0], [0.8, 1.1, -0.4], [0, 0, 0]])
    size = {"w": 21 * 6e-6, "l": 220e-9, "nf": 21}
    simulated = ngspice.s_parameters(
        library(card), [Instance("fet", size, bias) for bias in volts], FREQUENCY
    )
    with ThreadPoolExecutor(1) as pool:
        evaluator = Evaluator(Bsim4(), card, {}, pool, 1, 60)
        (core,) = settled(evaluator, {}, [(Structure(device, []), BiasPoints(device, volts, True))])
    for k, s in enumerate(simulated):
        own = rf_network.s_parameters(card.network, device, core, np.full(len(s), k), 2 * np.pi * FREQUENCY)
        assert fit_error(own, s) < 5e-4


def test_the_network_is_passive_and_a_multiplier_puts_whole_transistors_in_parallel():
    network, omega, owner = card_with(ELEMENTS).network, 2 * np.pi * FREQUENCY, np.zeros(len(FREQUENCY), int)

    def s_of(copies):
        resistors = copies * 0.01 * np.eye(3)[None]
        core = OperatingPoints(np.zeros((1, 3)), resistors, 1e-12 * resistors)
        device = DEVICE.model_copy(update={"multiplier": copies})
        return rf_network.s_parameters(network, device, core, owner, omega)

    assert np.linalg.svd(s_of(1), compute_uv=False).max() < 1
    assert labauto.twoport.s_to_y(s_of(3)) == pytest.approx(3 * labauto.twoport.s_to_y(s_of(1)))


def test_a_transient_settles_after_a_step():
    circuit = "vin in 0 pulse(0 1.2 20p 5p)\nrin in g 50\nvdd vdd 0 1.2\nrload vdd d 50\nx1 g d 0 0 fet\n"
    (plot,) = ngspice.run(circuit + library(card_with(ELEMENTS)), ["tran 1p 1n"])
    late = plot["v(d)"][plot["time"] > 0.7e-9]
    assert plot["v(d)"][0] > 1.1 and 0 < late.mean() < 0.7 and np.ptp(late) < 1e-4


def test_starts_leave_the_core_some_of_the_on_resistance():
    s = labauto.twoport.y_to_s(1j * FREQUENCY[:, None, None] * 6e-13 * np.eye(2))
    trace = Measurement(FREQUENCY, s, DEVICE, Bias(1.2, 0.1), id=0.01)
    structure = Structure(
        DEVICE, [labauto.DcSweep.of([trace])], [trace], [Model({"rs": 8, "rd": 8, "rg": 5})]
    )
    starts = {p.name: p.start for p in rf_start.parameters([structure])}
    assert starts["rf_rg"] == 5 and 0 < starts["rf_rs"] + starts["rf_rd"] < 10
    assert not rf_start.parameters([replace(structure, traces=())])


def test_a_poor_fit_and_a_hemt_are_flagged():
    trace = Measurement(FREQUENCY, np.ones((12, 2, 2)), DEVICE, Bias(0, 1))
    card, structure = replace(card_with({}), devices=["L150"]), Structure(DEVICE, [], [trace])
    traces = {structure: [1.01 * trace.s]}
    good = list(rf_results.checks(card, traces))
    assert not results.flag(good) and "only 1 Vgs" in good[-1].message
    assert rf_results.with_band(card, traces).ranges["frequency"] == (1e9, 30e9)
    assert (
        results.flag(list(rf_results.checks(card, {structure: [1.2 * trace.s]}))) == "the model does not fit"
    )
    hemt = replace(structure, models=[Model({}, circuit="hemt + rgd")])
    (named,) = (check for check in rf_results.checks(card, {hemt: [trace.s]}) if check.status != "good")
    assert named.device == "L150" and "suit a HEMT" in results.flag([named])


@pytest.fixture(scope="module")
def traces():
    text = library(card_with({name: ELEMENTS[name] for name in ("rg", "rs", "rd", "rb", "lg")}))
    biases = [Bias(vgs, vds) for vgs in (0.3, 0.6, 0.9, 1.2) for vds in (0.1, 0.5, 1.2)]
    lines = [
        f"x{k} g{k} d{k} 0 0 fet\nvg{k} g{k} 0 {b.vgs}\nvd{k} d{k} 0 {b.vds}" for k, b in enumerate(biases)
    ]
    (plot,) = ngspice.run("\n".join([*lines, text]), ["op"])
    every = ngspice.s_parameters(text, [Instance("fet", bias=bias) for bias in biases], FREQUENCY)
    return [
        Measurement(FREQUENCY, s, DEVICE, bias, id=-plot[f"i(vd{k})"][0], labels={"deembedded": "yes"})
        for k, (bias, s) in enumerate(zip(biases, every, strict=True))
    ]


def errors_in_ngspice(path, name, traces):
    instances = [Instance(name, bias=m.bias) for m in traces]
    every = ngspice.s_parameters(ngspice.read_library(path), instances, FREQUENCY)
    return [fit_error(s, m.s) for s, m in zip(every, traces, strict=True)]


def test_the_exported_card_gives_the_traces_back_with_the_errors_that_it_states(traces, tmp_path):
    settings = {"methods": ["card-fit"], "exports": ["card"], "options": {"card-fit": {"iterations": 1}}}
    run = labauto.extract([m.network for m in traces], tmp_path / "run", circuit="bulk-rc", **settings)
    errors = errors_in_ngspice(run.folder / "export" / "card" / "model.lib", "fet", traces)
    stated = run.results.query("method == 'card-fit' and parameter == 'fit_error'").sort_values(
        ["vgs", "vds"]
    )
    assert np.median(errors) < 0.02 and list(stated.value) == pytest.approx(errors, abs=5e-4)
    worst = {check.name: check for check in run.findings().checks if check.card == "fet"}
    assert {"gm-error", "gds-error", "cgg-error", "ft-error"} <= worst.keys()
    assert worst["fit-error"].value == pytest.approx(max(errors), abs=5e-4)
    assert run.findings().require("median_fit_error").value == pytest.approx(np.median(errors), abs=5e-4)


def test_bsim4_macro_fits_a_card_if_it_is_given_none(traces, tmp_path, monkeypatch):
    monkeypatch.setattr(fitted, "CardOptions", lambda: CardOptions(iterations=1))  # to keep the test short
    run = labauto.extract([m.network for m in traces], tmp_path / "run", methods=[], exports=["bsim4-macro"])
    path = run.folder / "export" / "bsim4-macro" / "L150.lib"
    assert "EXAMPLE" not in path.read_text() and np.median(errors_in_ngspice(path, "fet_L150", traces)) < 0.02


def test_traces_without_any_current_are_refused_with_the_cause(traces, tmp_path):
    run = labauto.extract([replace(m, id=None).network for m in traces[:1]], tmp_path, methods=["card-fit"])
    assert not run.findings().cards and any("needs drain currents" in note.text for note in run.notes)
