import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labauto.expressions import evaluate, names, render

formulas = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "3e-2"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-({})".format),
        inner.map("log(1 + abs({}))".format),
        st.tuples(inner, inner).map(lambda pair: "(1 + abs({}))**min({}, 2)".format(*pair)),
    ),
    max_leaves=8,
)
PYTHON = {"a": 1.7, "b": -0.3, "log": math.log}


@given(formulas)
def test_evaluation_and_each_dialect_agree_with_python(formula):
    try:
        expected = pytest.approx(eval(formula, dict(PYTHON)))
    except (ZeroDivisionError, OverflowError):
        return
    assert evaluate(formula, PYTHON) == expected
    assert eval(render(formula, "spice"), PYTHON | {"log": None, "log10": math.log10, "pwr": pow}) == expected
    assert eval(render(formula, "verilog-a"), PYTHON | {"log": None, "ln": math.log}) == expected


@pytest.mark.parametrize(
    "text", ["__import__('os')", "a.b", "a[0]", "'x'", "a if b else 1", "exp(1, 2)", "1 +", "1e999", "a % 2"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="formula"):
        names(text)
