"""Turns equations that are written with numpy into text, so that a model states them once."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Both SPICE and Verilog-A read these.
_FORMS = {
    np.add: "({} + {})",
    np.subtract: "({} - {})",
    np.multiply: "({}*{})",
    np.true_divide: "({}/{})",
    np.negative: "(-{})",
    np.power: "pow({}, {})",
    np.absolute: "abs({})",
    np.sqrt: "sqrt({})",
    np.exp: "exp({})",
    np.log: "ln({})",
    np.tanh: "tanh({})",
}
_WORTH_A_NAME = 55  # characters. A shorter part is repeated, as each name costs SPICE a node
_TINY = 1e-9  # a part with a smaller constant, such as a charge, would as a node make SPICE's matrix singular


def softplus(x: Any) -> Any:
    """ln(1 + exp(x)), which cannot overflow. Its slope is right at 0 too, whatever a simulator takes for abs'(0)."""
    if isinstance(
        x, Expression
    ):  # in one piece: as a node of its own, abs(x) could go negative in an iteration
        return Expression("(0.5*({} + abs({})) + ln(1 + exp(-abs({}))))", x, x, x)
    size = abs(x)
    return 0.5 * (x + size) + np.log(1 + np.exp(-size))


class Expression(NDArrayOperatorsMixin):
    def __init__(self, form: str, *operands: Any) -> None:
        self.form, self.operands = form, operands
        self.is_tiny: bool = any(
            one.is_tiny if isinstance(one, Expression) else 0 < abs(one) < _TINY for one in operands
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_: Any) -> "Expression":
        if ufunc not in _FORMS or method != "__call__":
            known = ", ".join(one.__name__ for one in _FORMS)
            raise TypeError(f"a model's equations cannot use {ufunc.__name__}, only {known}")
        return Expression(_FORMS[ufunc], *inputs)


def written(outputs: Sequence[Any], refer: Callable[[str], str]) -> tuple[dict[str, str], list[str]]:
    """The long parts that are used more than once, by name and in order, and the text of each output."""
    uses: Counter[int] = Counter()

    def count(part: Any) -> None:
        if isinstance(part, Expression):
            uses[id(part)] += 1
            for operand in part.operands if uses[id(part)] == 1 else ():
                count(operand)

    shared, texts = dict[str, str](), dict[int, str]()

    def text(part: Any) -> str:
        if not isinstance(part, Expression):
            number = repr(float(f"{part:.10g}"))
            return f"({number})" if number.startswith("-") else number
        if id(part) not in texts:
            own = part.form.format(*map(text, part.operands))
            if uses[id(part)] > 1 and len(own) > _WORTH_A_NAME and not part.is_tiny:
                name = f"n{len(shared) + 1}"
                shared[name], own = own, refer(name)
            texts[id(part)] = own
        return texts[id(part)]

    for output in outputs:
        count(output)
    found = [text(output) for output in outputs]
    return shared, found
