"""Reads and writes the lines of a netlist."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping

from labauto.errors import InputError
from labauto.textfiles import one_line

__all__ = ["assignments", "plain_number", "statement", "statements", "wrapped"]

_FORMULA = r"[\w\s.+\-*/^(),<>=!?:&|]+"
_ASSIGNMENT = re.compile(
    rf"[\s,]*([a-z_]\w*)\s*=\s*('{_FORMULA}'|\{{{_FORMULA}\}}|[\w.+\-*/]+)(?![^\s,])", re.ASCII
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?(meg|[tgkmunpfa]?)[a-z]*", re.ASCII)
_SCALES = {"t": 12, "g": 9, "meg": 6, "k": 3, "": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "a": -18}


def plain_number(text: str) -> float | None:
    """As SPICE reads it: a unit after the scale, as in `300pF`, means nothing."""
    if not (found := _NUMBER.fullmatch(text.lower())):
        return None
    value = float(f"{found[1]}e{int(found[2] or 0) + _SCALES[found[3]]}")
    return value if math.isfinite(value) else None


def statements(text: str, lower: bool = True) -> Iterator[tuple[int, str]]:
    """With continuations joined, without comments, and each with its line's number."""
    start, parts, text = 0, [], text.lower() if lower else text
    for number, raw in enumerate(text.split("\n"), 1):
        line = re.split(r";|//|(?:^|\s)\$", raw, maxsplit=1)[0].strip()
        if line.startswith("+"):
            parts.append(line[1:])
        elif line and not line.startswith("*"):
            if parts:
                yield start, " ".join(parts).strip()
            start, parts = number, [line]
    if parts:
        yield start, " ".join(parts).strip()


def assignments(text: str, where: str) -> dict[str, str]:
    text, found, place = " ".join(text.split()), {}, 0
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    while match := _ASSIGNMENT.match(text, place):
        found[match[1]], place = match[2], match.end()
    if rest := text[place:].strip(" ,"):
        raise InputError(
            f"{where}: name=value is expected at '{one_line(rest)[:30]}'; put a formula in quotes"
        )
    return found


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
