import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from labauto import Bias, Device, InputError
from labauto_instruments.simulated import load_wafer

F = np.linspace(0.2e9, 30e9, 21)
BULK, SOI = load_wafer("bulk"), load_wafer("soi")
GATE_NETWORK = load_wafer("bulk", {"gate_network": {"rgp": "3 Ohm", "cgp": "4 pF"}})
ON = Bias(0.9, 0.9)
COMMON = {"rg", "rd", "rs", "lg", "ld", "ls", "cgs", "cgd", "gm", "tau", "gds", "ri"}


def fet(length=130e-9, fingers=16):
    return Device(name="fet", gate_length=length, finger_width=5e-6, fingers=fingers)


def matrix(a, b, c, d):
    return np.stack(np.broadcast_arrays(a, b, c, d), -1).reshape(-1, 2, 2)


def test_each_wafer_has_the_elements_of_its_circuit():
    assert set(BULK.elements(fet(), ON)) == COMMON | {"cjd", "rbk", "cbk"}
    assert set(SOI.elements(fet(), ON)) == COMMON | {"cds", "tau_ds"}
    assert set(GATE_NETWORK.elements(fet(), ON)) == COMMON | {"cjd", "rbk", "cbk", "rgp", "cgp"}


@pytest.mark.parametrize("wafer", [BULK, SOI, GATE_NETWORK], ids=["bulk", "soi", "gate-network"])
@pytest.mark.parametrize("bias", [ON, Bias(0, 0.6), Bias(1.2, 0)], ids=str)
def test_open_short_leaves_exactly_the_shells(wafer, bias):
    e, jw, inv = wafer.elements(fet(), bias), 2j * np.pi * F, np.linalg.inv
    lag, ygd = 1 + jw * e["ri"] * e["cgs"], jw * e["cgd"]
    yds = e["gds"] / (1 + jw * e.get("tau_ds", 0)) + jw * e.get("cds", 0)
    y = matrix(jw * e["cgs"] / lag + ygd, -ygd, e["gm"] * np.exp(-jw * e["tau"]) / lag - ygd, yds + ygd)
    y = inv(inv(y) + (e["rs"] + jw * e["ls"])[:, None, None])
    if "cjd" in e:
        y[:, 1, 1] += 1 / (1 / (jw * e["cjd"]) + 1 / (1 / e["rbk"] + jw * e["cbk"]))
    gate = e["rg"] + jw * e["lg"] + (1 / (1 / e["rgp"] + jw * e["cgp"]) if "rgp" in e else 0)
    expected = skrf.network.z2s(inv(y) + matrix(gate, 0, 0, e["rd"] + jw * e["ld"]))

    traces = wafer.s(F, fet(), bias), wafer.dummy_s(F, "open"), wafer.dummy_s(F, "short")
    dut, open_, short = map(skrf.network.s2y, traces)
    assert abs(skrf.network.z2s(inv(dut - open_) - inv(short - open_)) - expected).max() < 1e-8
    assert abs(wafer.s(F, fet(), bias, pads=False) - expected).max() < 1e-8
    assert abs(traces[0] - expected).max() > 0.05


@given(
    st.sampled_from(["n", "p"]),
    st.floats(0.3, 1.5),
    st.floats(-0.5, 1.5),
    st.floats(-1.2, 0.3),
    st.floats(50e-9, 2e-6),
)
def test_the_slopes_of_the_dc_current_are_y_at_low_frequency(polarity, vgs, vds, vbs, length):
    wafer, sign, h = BULK.model_copy(update={"polarity": polarity}), 1 if polarity == "n" else -1, 1e-6
    vgs, vds, vbs, device = sign * vgs, sign * vds, sign * vbs, fet(length)

    def slope(g, d):
        above, below = (wafer.currents(device, Bias(vgs + k * g, vds + k * d, vbs)).id for k in (h, -h))
        return (above - below) / (2 * h)

    y = skrf.network.s2y(wafer.s([1e3], device, Bias(vgs, vds, vbs), pads=False))[0].real
    assert y[1] == pytest.approx([slope(1, 0), slope(0, 1)], rel=2e-3, abs=1e-9)


@given(st.floats(-210, 210), st.floats(-210, 210), st.floats(-210, 210), st.floats(5e-9, 1e-3))
def test_any_bias_gives_a_finite_device(vgs, vds, vbs, length):
    bias = Bias(vgs, vds, vbs)
    e = BULK.elements(fet(length), bias)
    assert np.isfinite(BULK.s(F, fet(length), bias)).all()
    assert min(value for name, value in e.items() if name not in ("gm", "gds")) >= 0


@pytest.mark.parametrize("vgs", [0, 0.5, 1.2])
def test_a_cold_device_is_symmetric(vgs):
    e = BULK.elements(fet(), Bias(vgs, 0))
    assert e["gm"] == 0
    assert e["cgs"] == e["cgd"]
    assert e["ri"] < 25


def test_the_elmore_factor_is_about_five_in_saturation():
    e = BULK.elements(fet(500e-9), ON)
    assert 1 / (e["ri"] * e["gm"]) == pytest.approx(5, rel=0.05)


def test_trends():
    base = BULK.elements(fet(), Bias(0.9, 0.6, 0))

    def ratios(device, *bias):
        return {name: value / base[name] for name, value in BULK.elements(device, Bias(*bias)).items()}

    drain, body = ratios(fet(), 0.9, 1.2, 0), ratios(fet(), 0.9, 0.6, -0.6)
    longer, wider = ratios(fet(260e-9), 0.9, 0.6, 0), ratios(fet(fingers=32), 0.9, 0.6, 0)
    gate = ratios(fet(), 0, 0.6, 0)
    assert drain["cjd"] == pytest.approx(body["cjd"])
    assert drain["cjd"] < drain["cbk"] < 1 < drain["rbk"] < longer["rbk"]
    assert body["cbk"] > 1 > body["gm"]
    assert (longer["cjd"], longer["cbk"]) == pytest.approx((1, 0.5))
    assert (gate["cjd"], gate["rbk"], gate["cbk"]) == (1, 1, 1)
    assert [wider[name] for name in ("gm", "cgs", "cjd", "rs", "rg")] == pytest.approx([2, 2, 2, 0.5, 0.5])
    assert SOI.elements(fet(), Bias(0.9, 0.05))["tau_ds"] > 2 * SOI.elements(fet(), ON)["tau_ds"]


def test_noise_is_seeded_and_on_dummies_too():
    f = np.linspace(1e9, 30e9, 801)
    first, again, other = (BULK.measure(f, "open", seed=seed).s for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert (first - BULK.dummy_s(f, "open")).real.std() == pytest.approx(5e-4, rel=0.05)


def test_overrides_change_only_what_they_name():
    wafer = load_wafer("bulk", {"substrate": {"rbk": "1 kOhm"}, "fixed": {"ri": 0}})
    changed, usual = wafer.elements(fet(), ON), BULK.elements(fet(), ON)
    assert {name for name in usual if usual[name] != changed[name]} == {"rbk", "ri"}
    with pytest.raises(InputError, match=r"substrate\.rbkk: unknown key; did you mean 'rbk'"):
        load_wafer("bulk", {"substrate": {"rbkk": 1}})
