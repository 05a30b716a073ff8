from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labauto import Bias, load_plan
from labauto.biasing import gate_off_voltage, ramp_levels, route


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(0.01, 1))
def test_a_ramp_ends_on_its_target_and_no_step_is_too_large(start, target, step):
    levels = [start, *ramp_levels(start, target, step)]
    assert levels[-1] == target
    assert all(abs(b - a) <= step + 1e-8 for a, b in pairwise(levels))
    assert len(levels) <= abs(target - start) / step + 2


@given(*[st.floats(0, 2)] * 4, st.sampled_from([1, -1]))
def test_no_corner_between_two_biases_is_hotter_than_both(g0, d0, g1, d1, sign):
    now = {"gate": sign * g0, "drain": sign * d0}
    for role, volts in route(Bias(sign * g0, sign * d0), Bias(sign * g1, sign * d1), 0):
        now[role] = volts
        assert any(abs(now["gate"]) <= g and abs(now["drain"]) <= d for g, d in ((g0, d0), (g1, d1)))
    assert (now["gate"], now["drain"]) == (sign * g1, sign * d1)


@pytest.mark.parametrize(
    ("vgs", "vds", "given_off", "expected"),
    [
        ([0.4, 1.2], [0, 1], None, 0),
        ([-0.4, -1.2], [0, -1], None, 0),
        ([-2, -1, 0.2], [-0.1, 3], None, -2),
        ([1.5, 0, -0.2], [0, -3], None, 1.5),
        ([-1, 0], [0, 3], -3, -3),
    ],
)
def test_the_gate_off_voltage(vgs, vds, given_off, expected):
    limit = {"min": -3, "max": 3, "compliance": "1 mA"}
    limits = {"vgs": {**limit, "off": given_off}, "vds": limit}
    plan = load_plan({"limits": limits, "devices": {"name": "a"}, "sweep": {"vgs": vgs, "vds": vds}})
    assert gate_off_voltage(plan) == expected
