import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labauto import DcSweep, Device


@given(st.permutations(range(12)))
def test_a_grid_in_any_order_gives_both_kinds_of_curve(order):
    vgs, vds = (axis.ravel()[order] for axis in np.meshgrid([0, 0.4, 0.8, 1.2], [0.05, 0.6, 1.2]))
    sweep = DcSweep(vgs, vds, 0, {"id": vgs * vds})
    transfer, output = sweep.curves("vgs"), sweep.curves("vds")
    assert [c.vds[0] for c in transfer] == [0.05, 0.6, 1.2] and len(output) == 4 and not sweep.curves("vbs")
    assert all(
        c.vgs.tolist() == [0, 0.4, 0.8, 1.2] and (c.values["id"] == c.vgs * c.vds).all() for c in transfer
    )


@pytest.mark.parametrize(
    "values", [{}, {"id": []}, {"id": [1], "ig": [1, 2]}, {"id": [np.nan]}, {"cgg": [1]}, {"c_g_gd": [1]}]
)
def test_bad_values_are_refused(values):
    with pytest.raises(ValueError):
        DcSweep(0, 0, 0, values)


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        *(("temperature", text, 300.15) for text in ("27 C", "27°C", "27 degC", "27 ℃", "300.15 K", 300.15)),
        ("temperature", "-40C", 233.15),
        *(("drain_area", text, 3.4e-12) for text in ("3.4 um2", "3.4 µm²", "3.4um^2", "3.4p", 3.4e-12)),
        ("drain_perimeter", "20.68 um", 20.68e-6),
    ],
)
def test_temperature_and_junction_sizes_as_typed(key, typed, meant):
    assert getattr(Device(name="d", **{key: typed}), key) == meant


@pytest.mark.parametrize("typed", [27, "27 F", "-300 C", "hot"])
def test_an_unclear_temperature_is_refused(typed):
    with pytest.raises(ValueError):
        Device(name="d", temperature=typed)
