"""The fit itself, mostly on a textbook transistor in NumPy, which is also a user's own compact model."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulator_checks import require_ngspice

import labauto
from labauto import Card, DcSweep, Device, InputError
from labauto.compact import BiasPoints, Parameter
from labauto_plugins.cards import accuracy
from labauto_plugins.cards.models.bsim4 import Bsim4
from labauto_plugins.cards.mos import errors, first_look, slopes, targets
from labauto_plugins.cards.options import CardOptions, steered
from labauto_plugins.cards.problem import position, value_at
from labauto_plugins.cards.structures import Structure, completed, subcircuit_names
from labauto_plugins.cards.targets import metered, noise

PLUGIN = """
import os
import numpy as np
import labauto
from labauto.compact import CompactModel, OperatingPoints, Parameter

def drain(p, sign, device, vgs, vds):
    vth, slope = p["vth"] + p.get("lvth", 0) / device.gate_length, 2 * p["n"] * 0.026
    forward, reverse = (np.logaddexp(0, (sign * vgs - vth - p["n"] * v) / slope) ** 2 for v in (0, sign * vds))
    gain = p["beta"] * device.finger_width / device.gate_length * (1 + p["clm"] * sign * vds)
    return sign * gain * slope**2 / 2 / p["n"] * (forward - reverse)

class Textbook(CompactModel):
    name = "textbook"
    calls = 0

    def parameters(self, process):
        return [
            Parameter("vth", process.threshold, -0.5, 1.5, "threshold"),
            Parameter("beta", 1e-4, 1e-5, 1e-2, "linear", log=True),
            Parameter("n", 1.5, 1, 2.5, "threshold"),
            Parameter("clm", 0.05, 0, 0.5, "saturation"),
            Parameter("unseen", 3, 0, 10, "saturation"),
            Parameter("lvth", 0, -1e-7, 1e-7, "threshold", scales="vth", weight=lambda d, _: 1 / d.gate_length),
        ]

    def evaluate(self, cards, points, time_limit):
        Textbook.calls += 1
        if os.environ.get("FLAKY") and Textbook.calls in (2, 3, 8, 9, 10, 11):
            raise labauto.LabautoError("the simulator hung")
        sign = 1 if cards[0].polarity == "n" else -1
        return [
            [OperatingPoints(np.outer(drain(c.parameters, sign, p.device, *p.volts.T[:2]), [0, 1, 0]),
                             *[np.zeros((len(p.volts), 3, 3))] * 2) for p in points]
            for c in cards
        ]

    def netlist(self, card):
        return [".model core textbook"]

@labauto.hookimpl
def labauto_compact_models():
    return [Textbook]
"""
TRUE = {"vth": 0.45, "beta": 3e-4, "n": 1.3, "clm": 0.1, "lvth": 1e-8}
GRID = [(g, d) for d in (0.05, 0.6, 1.2) for g in np.linspace(0, 1.2, 13)]


def fit(tmp_path, devices, biases=GRID, **options):
    """Each device is its name, its gate length, its sign and a factor on its current."""
    (tmp_path / "textbook.py").write_text(PLUGIN, encoding="utf-8")
    exec(PLUGIN, model := {})
    rng = np.random.default_rng(0)
    with (tmp_path / "iv.csv").open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["device", "gate_length", "finger_width", "fingers", "vgs", "vds", "id"])
        for name, length, sign, factor in devices:
            device = Device(name=name, gate_length=length, finger_width=2e-6)
            for vgs, vds in sign * np.array(biases):
                current = (
                    factor * model["drain"](TRUE, sign, device, vgs, vds) + 2e-10 * rng.standard_normal()
                )
                rows.writerow([name, length, 2e-6, 1, f"{vgs:.3f}", f"{vds:.3f}", current])
    options = {"card-fit": {"model": "textbook", **options}}
    plugins = [tmp_path / "textbook.py"]
    return labauto.extract(tmp_path / "iv.csv", methods=["card-fit"], plugins=plugins, options=options)


def lengths(count, sign=1):
    return [(f"{'n' if sign > 0 else 'p'}{k}", 2e-7 * 1.6**k, sign, 1) for k in range(count)]


def assert_true(card, names=TRUE):
    assert {name: card.parameters[name] for name in names} == pytest.approx(
        {k: TRUE[k] for k in names}, rel=0.02
    )


def test_it_finds_what_the_data_determine_despite_noise_and_failing_trials(tmp_path, monkeypatch):
    monkeypatch.setenv("FLAKY", "1")
    run = fit(tmp_path, lengths(3))
    (card,) = run.findings().cards
    assert_true(card)
    assert set(card.fitted) == set(TRUE) and card.parameters["unseen"] == 3
    assert {"simulator-failures", "current-error", "slope-error"} <= set(
        run.checks.query("status == 'good'").check
    )


def test_a_bad_structure_is_named_and_does_not_bend_the_card(tmp_path):
    run = fit(tmp_path, [*lengths(5), ("cracked", 3e-7, 1, 0.5)], leave_out="n2")
    (card,) = run.findings().cards
    assert_true(card)
    (named,) = run.results.query("parameter == 'card_fit'").itertuples()
    assert named.device == "cracked" and "bad structure" in named.flag
    assert set(card.devices) == {"n0", "n1", "n3", "n4"} and "doubted" not in card.flag
    assert (run.verdict, run.checks.device[0]) == ("doubtful", "cracked")
    assert run.results.query("parameter == 'on_error' and device == 'n2'").value.item() < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gate_capacitance_out_of_proportion_to_the_area_shows_a_wrong_size(sign):
    def structure(name, stated, true, top=1.2):
        device = Device(name=name, gate_length=stated, finger_width=1e-5)
        drive = np.linspace(-1.2, top, 49)
        gate = 1e-5 * (6e-10 + 0.012 * true / (1 + np.exp((0.4 - drive) / 0.05)))
        return Structure(device, [DcSweep(sign * drive, 0 * drive, 0 * drive, {"c_g_ds": gate}, device)])

    sound = [structure(f"good{k}", length, length) for k, length in enumerate((6e-8, 2.5e-7, 1e-6, 1e-5))]
    sound.append(structure("never inverted", 1e-6, 1e-6, top=0.2))
    wrong = [structure("shorter", 5e-7, 1.3e-7), structure("longer", 2.5e-7, 1e-5)]
    assert list(first_look.wrongly_sized(sound + wrong, sign)) == wrong


@pytest.mark.parametrize(
    "option", [{"bounds": {"vth0": "0.2:0.6"}}, {"fix": {"vth0": 0.4}}, {"fix": {"toxe": 8}}]
)
def test_a_value_of_the_wrong_sign_or_size_is_refused(option):
    offered = [
        Parameter("vth0", -0.45, -1.15, 0.25, "threshold"),
        Parameter("toxe", 3e-9, 2e-9, 4e-9, "oxide", log=True),
    ]
    with pytest.raises(InputError, match="is far from"):
        steered(offered, {}, CardOptions(**option))
    found, _ = steered(offered, {}, CardOptions(fix={"vth0": -1.5}, bounds={"toxe": "8n:9n"}))
    assert [p.start for p in found.values()] == [-1.5, 8e-9]


def test_a_dead_device_does_not_widen_the_range(tmp_path):
    run = fit(tmp_path, [*lengths(2), ("dead", 5e-6, 1, 0)])
    (card,) = run.findings().cards
    assert card.ranges["gate_length"][1] < 1e-6 and "doubted" not in card.flag
    assert list(run.checks.query("status != 'good' and about == 'data'").check) == ["dead-device"]


def test_if_all_devices_are_doubted_they_are_fitted_and_the_card_is_flagged(tmp_path):
    run = fit(tmp_path, [("a", 5e-7, 1, 1), ("b", 5e-7, 1, 3)])
    (card,) = run.findings().cards
    assert run.ok and len(card.devices) == 2 and "doubted" in card.flag
    assert run.checks.check[0] == "peers-disagree"


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"fix": {"n": 2.4}}, "card-fix"), ({"bounds": {"beta": ":1e-4"}}, "card-bounds")],
)
def test_a_setting_that_spoils_the_fit_is_named_first(tmp_path, options, cause):
    run = fit(tmp_path, lengths(1), **options)
    assert run.checks.check[0] == cause and run.findings().cards[0].flag


@pytest.mark.parametrize(("extra", "noise"), [(0, 0.003), (0.02, 0)])
def test_an_error_in_gds_is_found_beside_a_good_current_and_noise_is_none(extra, noise):
    vgs, vds = (axis.ravel() for axis in np.meshgrid([0.6, 0.9, 1.2], np.linspace(0.05, 1.2, 47)))
    true = 1e-3 * (vgs - 0.4) * np.tanh(vds / 0.1) * (1 + 0.05 * vds)
    device = Device(name="d", gate_length=1e-6, finger_width=1e-5)
    sweep = DcSweep(vgs, vds, 0, {"id": true * np.random.default_rng(0).normal(1, noise, len(true))}, device)
    s, comparison = Structure(device, [sweep]), [(sweep, {"id": true * (1 + extra * vds)})]
    found = {
        c.name: c
        for c in accuracy.checks({s: dict([*errors.errors(s, comparison), *slopes.errors(s, comparison)])})
    }
    assert found["current-error"].status == "good"
    assert found["slope-error"].status == ("doubtful" if extra else "good")
    assert not extra or (found["slope-error"].bias.vds > 0.4 and "% in gds" in found["slope-error"].message)


@given(st.sets(st.tuples(st.text("lLvV_1 нН低高", max_size=3), st.sampled_from("np")), min_size=1))
def test_no_two_cards_share_a_name(keys):
    names = subcircuit_names(list(keys))
    assert len(set(names.values())) == len(keys) and names == subcircuit_names(sorted(keys))
    assert all(re.fullmatch("fet[a-z0-9_]*", name) for name in names.values())


def test_polarities_are_fitted_apart(tmp_path):
    run = fit(tmp_path, [*lengths(2), *lengths(2, -1)])
    cards = run.findings().cards
    assert list(run.results.query("parameter == 'vth' and method == 'card-fit'").card) == [
        "fet_nmos",
        "fet_pmos",
    ]
    assert [(card.name, card.polarity) for card in cards] == [("fet_nmos", "n"), ("fet_pmos", "p")]
    for card in cards:
        assert_true(card)


def test_little_data_give_few_parameters_and_say_so(tmp_path):
    (card,) = fit(tmp_path, lengths(1), [(g, 0.05) for g in (0.8, 1.0, 1.2)]).findings().cards
    assert 1 <= len(card.fitted) <= 2 and "lvth" not in card.parameters and "too little data" in card.flag


def test_the_user_can_start_fix_and_bound(tmp_path):
    (tmp_path / "mine.lib").write_text(".model mine textbook unseen=7 own=2\n", encoding="utf-8")
    run = fit(tmp_path, lengths(2), start=tmp_path / "mine.lib", fix={"N": 1.3}, bounds={"clm": ":0.08"})
    (card,) = run.findings().cards
    assert [card.parameters[name] for name in ("unseen", "own", "n")] == [
        7,
        2,
        1.3,
    ] and "n" not in card.fitted
    assert card.parameters["clm"] == pytest.approx(0.08, abs=1e-4)
    assert run.results.query("parameter == 'clm'").flag.item() == "at a bound"
    assert run.findings().require("n").assumed
    assert {"card-fix", "card-bounds", "card-start"} <= set(run.checks.query("status == 'good'").check)


def test_a_misspelt_fixed_parameter_is_refused(tmp_path):
    require_ngspice()
    with pytest.raises(InputError, match=r"bsim4 has no parameter vtho0$"):
        fit(tmp_path, lengths(1), model="bsim4", fix={"vtho0": 0.4, "xl": 0})


@given(st.floats(1e-20, 1e20), st.floats(1.5, 1e6), st.floats(0, 1), st.booleans())
def test_positions_and_values_are_inverse(low, ratio, place, log):
    p = Parameter("p", low, low, low * ratio, "linear", log=log)
    assert position(p, value_at(p, place)) == pytest.approx(place, abs=1e-9)


@given(st.integers(1, 30), st.integers(2, 40), st.integers(30, 300), st.integers(0, 99))
def test_thinning_keeps_about_the_count_and_only_measured_points(curves, length, count, seed):
    given = [DcSweep(np.arange(length), k, 0, {"id": np.arange(length) + 100.0 * k}) for k in range(curves)]
    kept = DcSweep.joined(targets.thinned(given, count, np.random.default_rng(seed)))
    assert (kept.values["id"] == kept.vgs + 100 * kept.vds).all()
    assert min(count, curves * length) / 4 <= len(kept) <= 1.3 * count


@pytest.mark.parametrize("sigma", [1e-12, 1e-9])
def test_the_noise_floor_is_found(sigma):
    vgs = np.linspace(-0.6, 1, 400)
    current = np.minimum(1e-12 * 10 ** (vgs / 0.07), 1e-4) + sigma * np.random.default_rng(1).normal(size=400)
    assert 0.6 < noise(DcSweep(vgs, 0.1, 0, {"id": current}), "id") / sigma < 1.6


@pytest.mark.parametrize("extra", [{}, {"prt": 300}])
def test_cards_and_sizes_in_one_start_of_ngspice_equal_those_alone(extra):
    require_ngspice()
    base = Card("bsim4", "n", {"toxe": 3e-9, "vth0": 0.4, "u0": 0.03, "cgso": 1e-10} | extra)
    cards = [
        base,
        *(replace(base, parameters=base.parameters | one) for one in ({"u0": 0.04}, {"toxe": 2e-9})),
    ]
    volts = np.random.default_rng(0).uniform([0, 0, -1], [1.2, 1.2, 0], (9, 3))
    sizes = [Device(name="d", gate_length=size, finger_width=size, temperature=350) for size in (2e-7, 2e-6)]
    points = [
        BiasPoints(completed(d, 3e-7), volts[k:], bool(k % 2)) for k, d in enumerate([*sizes, sizes[1]])
    ]
    together = Bsim4().evaluate(cards, points, 60)[-1]
    for own, found in zip(points, together, strict=True):
        ((alone,),) = Bsim4().evaluate(cards[-1:], [replace(own, small_signal=True)], 60)
        assert found.current == pytest.approx(alone.current, rel=1e-4, abs=1e-14)
    # A meter between the gate and all else reads the gate's own capacitance.
    assert metered(alone, "c_g_dsb") == pytest.approx(alone.capacitance[:, 0, 0])


def test_a_start_card_in_microns_gives_the_same_currents(tmp_path):
    require_ngspice()
    typed = {"toxe": 3e-9, "vth0": 0.4, "lvth0": 0.02, "u0": 300, "pu0": 5, "lint": 1e-8, "wr": 0.9}
    text = " ".join(f"{name}={value}" for name, value in typed.items())
    (tmp_path / "mine.lib").write_text(f".model mine nmos level=54 {text}\n", encoding="utf-8")
    read = {**Bsim4().read(tmp_path / "mine.lib", "n"), "binunit": 2}
    device = completed(Device(name="d", gate_length=2e-7, finger_width=1e-6), 3e-7)
    points = [BiasPoints(device, np.array([[0.8, 0.5, 0], [0.5, 0.1, -1]]))]
    (ours,), (theirs,) = Bsim4().evaluate([Card("bsim4", "n", own) for own in (read, typed)], points, 60)
    assert ours.current[:, 1] == pytest.approx(theirs.current[:, 1], rel=1e-9)
