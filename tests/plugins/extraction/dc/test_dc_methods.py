"""The DC methods on a textbook transistor, on poor sweeps, and on bad structures."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from dc_data import DELTA_L, DIBL, GAMMA, SLOPE, VTH, drain_current, sweep, thermal
from hypothesis import given, settings
from hypothesis import strategies as st

from labauto import DcSweep, Device, DeviceData, NotApplicable, Result
from labauto.testing import run_method
from labauto_plugins.extraction import OnOff, Subthreshold, Threshold
from labauto_plugins.extraction.dc.shift_and_ratio import Channel, shift_and_ratio

METHODS = (Threshold, Subthreshold, OnOff)


def figures(data, methods=METHODS):
    """The first value of each. `run_method` would spend most of the time on finding the plugins."""
    sweeps = [data] if isinstance(data, DcSweep) else data
    with np.errstate(all="ignore"):
        found = [
            r for method in methods for r in method().extract(DeviceData(sweeps[0].device, [], dc=sweeps))
        ]
    return {r.parameter: r for r in reversed(found) if isinstance(r, Result)}


def test_options_choose_the_current_and_the_supply():
    data = sweep(vds=(0.05, 0.9, 1.2))
    vth = run_method("dc-threshold", data, options={"current": "1 uA"}).results[2]
    assert drain_current(vth.value, 0.05, 0, 200e-9) == pytest.approx(1e-6, rel=0.01)
    assert run_method("dc-on-off", data, options={"supply": 0.9}).results[0].bias == (0.9, 0.9, 0)
    with pytest.raises(NotApplicable, match="Vds = 1 V"):
        run_method("dc-on-off", data, options={"supply": 1})


@pytest.mark.parametrize("sign", [1, -1], ids=["nmos", "pmos"])
def test_the_figures_are_those_of_the_equations(sign):
    found = figures(sweep(sign=sign, vbs=(0, -0.5, -1), floor=1e-13))
    assert not [r for r in found.values() if r.flag]
    # The tangent touches a little above threshold, where the mobility has begun to fall.
    assert found["vth"].value == pytest.approx(sign * VTH, abs=0.025)
    assert drain_current(sign * found["vth_cc"].value, 0.05, 0, 200e-9) == pytest.approx(5e-6, rel=0.01)
    assert found["swing"].value == pytest.approx(np.log(10) * SLOPE * thermal(300.15), rel=0.01)
    assert found["gm_over_id"].value == pytest.approx(1 / (SLOPE * thermal(300.15)), rel=0.01)
    assert found["gamma"].value == pytest.approx(GAMMA, rel=0.01)
    assert found["ion"].value == pytest.approx(drain_current(1.2, 1.2, 0, 200e-9))
    assert found["ioff_per_width"].value == pytest.approx(drain_current(0, 1.2, 0, 200e-9) / 10e-6, rel=0.01)
    assert found["ion"].bias == (sign * 1.2, sign * 1.2, 0)


def test_a_clean_sweep_from_zero_in_uneven_steps_shows_no_noise():
    whole = sweep(span=(0, 1.2), vth=0.4)
    found = figures(whole.where((whole.vgs * 40).round() % 3 != 1))
    assert not (found["ioff"].flag or found["swing"].flag)


def test_dibl_needs_no_geometry():
    found = figures(replace(sweep(vds=(0.3, 1.2)), device=Device(name="bare")), METHODS[:1])
    assert "vth_cc" not in found
    assert found["dibl"].value == pytest.approx(DIBL, abs=0.002)


def test_a_depletion_device_is_off_at_its_lowest_gate_voltage():
    found = figures(sweep(vth=-1.0, span=(-1.6, 0.2)))
    assert found["vth"].value == pytest.approx(-1.0, abs=0.025)
    assert (found["ioff"].bias.vgs, found["ion"].bias.vgs) == (-1.6, 0.2)
    assert not (found["ioff"].flag or found["vth"].flag)


def test_files_of_one_output_curve_each_give_the_same():
    whole = sweep(vds=(0.05, 0.6, 1.2))
    assert figures(whole.curves("vds"), METHODS[:1]) == figures(whole, METHODS[:1])


@pytest.mark.parametrize(
    ("changes", "parameter", "words"),
    [
        ({"step": 0.2}, "vth", "too coarse"),
        ({"step": 0.2, "span": (0, 1.2), "vth": 0.3}, "swing", "too coarse"),
        ({"floor": 2e-8}, "swing", "noise floor"),
        ({"floor": 2e-8}, "ioff", "noise floor"),
        ({"span": (0.7, 1.2)}, "vth", "outside the sweep"),
        ({"span": (0.7, 1.2)}, "vth_cc", "outside the sweep"),
        ({"span": (0.3, 1.2)}, "ioff", "does not reach"),
        ({"span": (-0.2, 0.45)}, "vth", "still rises"),
        ({"vds": (1.2,)}, "vth", "too high for the linear region"),
        ({"vds": (0.05,)}, "ion", "too low for saturation"),
        ({"kelvin": 150}, "swing", "thermal limit"),
    ],
)
def test_a_poor_sweep_is_flagged(changes, parameter, words):
    assert words in figures(sweep(**changes))[parameter].flag


def test_a_bad_structure_has_every_value_flagged():
    good = sweep()
    noise = np.random.default_rng(0).normal(0, 1e-12, len(good))
    for values, words in (
        ({"id": noise}, "hardly any current"),
        ({"id": good.vds / 20 + noise}, "does not control"),
        ({**good.values, "ig": good.vgs * 1e-2}, "gate leaks"),
    ):
        assert all(words in r.flag for r in figures(replace(good, values=values)).values())


def test_junctions_and_capacitances_are_passed_over_quietly():
    junction = replace(sweep(), device=Device(name="diode", labels={"kind": "junction"}))
    assert figures(junction) == figures(DcSweep([0, 1], 0, 0, {"c_g_ds": [1e-12, 2e-12]})) == {}
    with pytest.raises(NotApplicable, match="gate voltages"):
        figures(sweep().curves("vds")[0])


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1e-13, -1e-12, 1e-9, 1e-6, -1e-6, 1e-3, 2e-3]), min_size=6, max_size=24))
def test_no_readings_make_a_method_fail(currents):
    count = len(currents) // 2
    volts = np.tile(np.linspace(-0.2, 1.2, count), 2), np.repeat([0.05, 1.2], count)
    data = DcSweep(*volts, 0, {"id": currents[: 2 * count]}, sweep().device)
    with suppress(NotApplicable):
        assert all(np.isfinite(r.value) or r.flag for r in figures(data).values())


def series(lengths, **per_length):
    sweeps = [
        sweep(nm * 1e-9, rsd=30, floor=1e-9, seed=nm, **{key: own[k] for key, own in per_length.items()})
        for k, nm in enumerate(lengths)
    ]
    return shift_and_ratio(Channel.of(own.device, [own]) for own in sweeps)


def test_series_resistance_and_length_come_back():
    found = series([130, 250, 500, 1000])
    assert (found.rsd.value, found.rsd.flag) == (pytest.approx(30, rel=0.02), "")
    assert (found.delta_l.value, found.delta_l.flag) == (pytest.approx(DELTA_L, abs=2e-9), "")


def test_halo_implants_cost_the_length_but_not_the_resistance():
    found = series([130, 250, 500, 1000], vth=[0.55, 0.45, 0.38, 0.33], mobility=[0.7, 0.8, 0.9, 1])
    assert (found.rsd.value, found.rsd.flag) == (pytest.approx(30, rel=0.02), "")
    assert "the threshold changes with the length" in found.delta_l.flag


def test_too_few_lengths_are_flagged_or_refused():
    assert "left over to check" in series([130, 500]).rsd.flag
    with pytest.raises(NotApplicable, match="differ by a third"):
        series([130, 135, 140])
