"""Lines of a netlist."""

import textwrap
from collections.abc import Mapping


def statement(start: str, values: Mapping[str, float | str]) -> list[str]:
    """`start name=value ...`, continued over lines that every simulator can read."""
    words = [
        f"{name}={value if isinstance(value, str) else f'{value:.8g}'}" for name, value in values.items()
    ]
    return wrapped(" ".join([start, *words]))


def wrapped(line: str, continuation: str = "+ ") -> list[str]:
    return textwrap.wrap(
        line, 110, subsequent_indent=continuation, break_long_words=False, break_on_hyphens=False
    )
