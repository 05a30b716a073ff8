"""The built-in choosers, driven as a sweep drives them. Most leave out the joint fit, which takes the time."""

from dataclasses import replace

import numpy as np
import pytest
from adaptive_sweep import Bench, Truth, extracted, grid, pipeline, steer
from random_bsim4 import FREQUENCY
from scattered_biases import built_in

from labauto import Bias, DeviceData, SweepState
from labauto_instruments.simulated import load_wafer
from labauto_plugins.adaptive.choosers import LeastSure, Precision
from labauto_plugins.adaptive.progress import Progress, as_rows

FET = built_in("bulk")
VOLTS = np.linspace(0, 1.2, 13)
GRID = grid(VOLTS, VOLTS)


def quick(bench, **more):
    return steer(bench, joint_fit=False, **{"tolerance": 0.03} | more)


@pytest.fixture(scope="module")
def plain():
    return quick(Bench(FET, allowed=GRID))


def test_the_scalable_model_is_as_good_as_claimed_and_both_goals_are_served(tmp_path):
    bench = Bench(FET)
    done = steer(bench, tolerance=0.02, precision={"cjd": 0.05})
    assert done.choice.reached and len(done.raw) < 60
    assert "had not seen" in done.choice.stop and "cjd is known to" in done.choice.stop
    assert "No scalable model" not in done.choice.stop
    true = np.percentile(Truth(FET).errors(extracted(tmp_path, bench, done.raw, True)), 95)
    assert true < 1.5 * done.choice.error <= 0.03


def test_the_parasitics_come_first_and_unseen_biases_last(plain):
    first = [m.bias for m in plain.raw[:9]]
    assert sum(bias.vds == 0 for bias in first) == 4 and sum(bias.vgs == 0 for bias in first) == 3
    assert all("has not seen" in reason for reason in plain.reasons[-6:])
    assert len({m.bias for m in plain.raw}) == len(plain.raw) < 60
    assert plain.choice.reached and plain.choice.expected.keys() == set(GRID)


def test_a_pmos_gets_the_mirrored_biases(plain):
    def mirrored(biases):
        return [Bias(-bias.vgs + 0.0, -bias.vds + 0.0) for bias in biases]

    fet = FET._replace(s=lambda at: FET.s(mirrored(at)), currents=lambda at: -FET.currents(mirrored(at)))
    done = quick(Bench(fet, allowed=mirrored(GRID)))
    assert done.choice.reached
    assert mirrored(m.bias for m in done.raw[:9]) == [m.bias for m in plain.raw[:9]]


def test_a_later_device_is_predicted_better_from_its_first_traces(plain):
    wafer, device = load_wafer(), FET.device.model_copy(update={"name": "next"})
    other = wafer.on_die((1, 2))
    fet = FET._replace(
        device=device,
        s=lambda at: np.array([other.s(FREQUENCY, device, bias, pads=False) for bias in at]),
        currents=lambda at: np.array([other.currents(device, bias).id for bias in at]),
    )
    bench = Bench(fet, allowed=GRID)
    fixture = pipeline().fixture(bench.dummies)
    every = [fixture.remove(m) for m in bench.traces(GRID)]
    first = {m.bias for m in plain.raw[:12]}
    data = DeviceData(device, [m for m in every if m.bias in first], dc=bench.dc)

    def miss(earlier):
        progress = Progress(state := SweepState(data, GRID, earlier=earlier))
        progress.update(state)
        return np.linalg.norm(progress.process.mean - as_rows(every))

    assert miss([plain.data]) < 0.8 * miss([])


def test_a_tolerance_below_the_noise_is_explained():
    done = quick(Bench(FET, noise=0.01, allowed=GRID), tolerance=0.002)
    assert not done.choice.reached and "because the noise alone" in done.choice.stop
    assert len(done.raw) < 60


def test_a_tolerance_below_the_misfit_is_explained():
    def rippled(m):
        return replace(m, s=m.s + 0.03 * np.exp(2j * np.pi * m.frequency / 9e9)[:, None, None])

    done = steer(Bench(FET, allowed=GRID), rippled, tolerance=0.01)
    assert not done.choice.reached and "the circuit's own misfit" in done.choice.stop
    assert len(done.raw) < 60


def test_steps_that_are_too_coarse_for_the_device_are_named(plain):
    done = quick(Bench(built_in("gan-hemt"), allowed=grid(np.linspace(-4, 0.8, 13), np.linspace(0, 12, 13))))
    assert "their steps are coarse" in done.choice.stop and "coarse" not in plain.choice.stop


def test_a_flagged_region_is_given_up():
    def flagged(m):
        return replace(m, flag="oscillates") if m.bias.vgs > 0.65 and m.bias.vds > 0.65 else m

    done = quick(Bench(FET, allowed=GRID), spoil=flagged)
    assert len(done.data.flagged) <= 12 and "among flagged ones" in done.choice.stop  # of 36


def test_only_flagged_traces_end_it_early():
    done = quick(Bench(FET, allowed=GRID), spoil=lambda m: replace(m, flag="no contact"))
    assert "flagged" in done.choice.stop and not done.choice.reached and len(done.raw) < 15


@pytest.mark.parametrize(
    "allowed",
    [
        [Bias(0.9, 1.2)],
        grid([0, 1.2], [0, 1.2]),
        grid(VOLTS, [1.2]),
        [*grid(VOLTS, [0]), *grid(VOLTS[4:], VOLTS[3::2])],
        [bias._replace(vbs=vbs) for bias in grid(VOLTS[::2], VOLTS[::3]) for vbs in (0.0, -1.0)],
    ],
    ids=["one", "four", "a line", "two grids", "vbs"],
)
def test_any_set_of_biases(allowed):
    done = quick(Bench(FET, allowed=allowed), tolerance=0.1)
    biases = [m.bias for m in done.raw]
    assert set(biases) <= set(allowed) and len(set(biases)) == len(biases)
    assert done.choice.reached or len(biases) == len(allowed)
    assert {bias.vbs for bias in biases} == {bias.vbs for bias in allowed}


@pytest.mark.parametrize("kept", [0.0, 0.7])
def test_missing_and_noisy_dc_points(kept):
    bench, rng = Bench(FET, allowed=GRID), np.random.default_rng(0)
    noisy = replace(bench.dc[0], values={"id": bench.dc[0].values["id"] * rng.normal(1, 0.01, len(GRID))})
    bench.dc = [noisy.where(rng.random(len(GRID)) < kept)] if kept else []
    done = quick(bench, tolerance=0.1)
    assert done.choice.reached and len(done.raw) < 90


def test_repeats_shrink_an_error_at_the_bias_that_is_named():
    options = {"at": {"vgs": 0.8, "vds": 1.0}}
    done = steer(Bench(FET, allowed=GRID), options=options, precision={"rs": 0.025, "gm": 0.02})
    assert done.choice.reached and "at Vgs 0.8 V, Vds 1 V" in done.choice.stop
    assert any("shrinks the error of rs" in reason for reason in done.reasons)


def test_a_precision_out_of_reach_is_told_early():
    done = steer(Bench(FET, allowed=GRID), precision={"rg": 1e-5, "tau_ds": 0.1})
    assert not done.choice.reached and len(done.raw) < 15
    assert "will not bring it to 0.001 %" in done.choice.stop
    assert "tau_ds is not in the circuit" in done.choice.stop


def test_what_is_no_element_is_named():
    state = SweepState(DeviceData(FET.device, []), GRID, precision={"ft": 0.01})
    for chooser in (LeastSure(), Precision()):
        assert "ft is none of them" in chooser.choose(state).stop
