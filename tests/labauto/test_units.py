import pytest
from hypothesis import given
from hypothesis import strategies as st

from labauto.units import format_estimate, format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("130 nm", "m", 1.3e-7),
        ("0.13µm", "m", 1.3e-7),
        ("0,13 μm", "m", 1.3e-7),
        ("130n", "m", 1.3e-7),
        ("1.3e-7", "m", 1.3e-7),
        ("2 mm", "m", 2e-3),
        ("0.2 ghz", "Hz", 2e8),
        ("200 mhz", "Hz", 2e8),
        ("3 KHz", "Hz", 3e3),
        ("−0,5 V", "V", -0.5),
        ("900mV", "V", 0.9),
        ("100 uA", "A", 1e-4),
        ("1.2 kΩ", "Ohm", 1200),
        ("20 fF", "F", 2e-14),
        ("-20 dBm", "dBm", -20),
    ],
)
def test_reads_what_people_type(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "remedy"),
    [
        (130, "m", "130 nm"),
        ("30", "Hz", "30 GHz"),
        ("100", "A", "100 mA"),
        ("1,200 mV", "V", "ambiguous"),
        ("5 MV", "V", "5 mV"),
        ("1 mA", "V", "not in V"),
        ("nan", "V", "not a number"),
        ("1e999", "V", "finite"),
        ([1], "V", "one value"),
    ],
)
def test_refuses_with_a_remedy(text, unit, remedy):
    with pytest.raises(ValueError, match=remedy):
        parse_quantity(text, unit)


@given(st.floats(1e-15, 900), st.sampled_from(["V", "A", "F", "s", "Ohm", "m"]))
def test_reads_back_what_it_prints(value, unit):
    assert parse_quantity(format_quantity(value, unit, 12), unit) == pytest.approx(value, rel=1e-10, abs=0)


@given(st.text("0123456789.,eE+- mVGµ", max_size=8))
def test_any_text_is_a_number_or_a_value_error(text):
    try:
        assert isinstance(parse_quantity(text, "V"), float)
    except ValueError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("value", "stderr", "unit", "shown"),
    [
        (6.6821, 0.0054, "Ohm", "6.682 ± 0.005 Ohm"),
        (5.586e-14, 1.2e-17, "F", "55.860 ± 0.012 fF"),
        (0, 1.8, "Ohm", "0.0 ± 1.8 Ohm"),
    ],
)
def test_an_estimate_shows_the_digits_that_its_error_leaves(value, stderr, unit, shown):
    assert format_estimate(value, stderr, unit) == shown
