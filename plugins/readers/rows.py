"""Rows of numbers, as every format has them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
from pydantic_core import from_json

from labauto import DataFile
from labauto.twoport import Real

Line = tuple[int, str]
"""A line's number in the file, and its text without comment or margins."""

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SPELLINGS = str.maketrans({"D": "e", "d": "e", "−": "-", ";": " "})


def content_lines(file: DataFile) -> list[Line]:
    """The lines that hold more than a `!` comment."""
    stripped = [_without_comment(line) if "!" in line else line.strip() for line in file.text.split("\n")]
    return list(compress(enumerate(stripped, 1), stripped))


def _without_comment(line: str) -> str:
    end = line.find("!")
    while end >= 0 and line.count('"', 0, end) % 2 and (close := line.find('"', end)) > 0:
        end = line.find("!", close)
    return (line[:end] if end >= 0 else line).strip()


def numbers(file: DataFile, line: Line) -> list[float]:
    """With decimal points or commas, and the exponents of C or Fortran."""
    number, text = line
    words = text.translate(_SPELLINGS).split()
    # A comma separates numbers where it cannot be a decimal one.
    if "." in text or any(word.count(",") > 1 or word.endswith(",") for word in words):
        spaced = sum(not word.endswith(",") for word in words) > 1
        if "," in text and not spaced:
            words = [cell.strip() for cell in " ".join(words).rstrip(",").split(",")]
    else:
        words = [word.replace(",", ".") for word in words]
    values = [float(word) if _NUMBER.fullmatch(word) else math.nan for word in words]
    for place, value in enumerate(values):
        if not math.isfinite(value):
            written = text.split()[place] if len(text.split()) == len(words) else words[place]
            raise file.error(f"{written[:30]!r} is not a finite number", number)
    return values


def _plain_rows(texts: list[str]) -> Real:
    """Raises ValueError unless all lines hold equally many numbers in the usual spelling."""
    # Most of the time goes on converting digits, which the JSON parser does several times as fast as numpy.
    block = "\n".join(texts).encode()
    if not block.translate(None, b"0123456789.eE+- \t\n"):
        block = block.replace(b"\t", b" ")
        while b"  " in block:
            block = block.replace(b"  ", b" ")
        with suppress(ValueError):  # JSON has no `+1` or `.5`
            values = from_json(b"[" + block.replace(b" ", b",").replace(b"\n", b",null,") + b",null]")
            ends = slice(width := values.index(None), None, width + 1)
            if values[ends] == [None] * len(texts):
                del values[ends]
                return np.fromiter(values, float, len(values)).reshape(len(texts), width)
    return np.loadtxt(texts, comments=None, ndmin=2)


def table(file: DataFile, lines: Sequence[Line], width: int, wraps: bool = False) -> tuple[Real, list[int]]:
    """Rows of `width` numbers, and the line on which each starts. With `wraps` a row may span lines."""
    if not lines:
        raise file.error("there are no data")
    with suppress(ValueError, OverflowError):
        rows = _plain_rows([text for _, text in lines])
        if rows.shape[1] == width and np.isfinite(rows).all():
            return rows, [number for number, _ in lines]
    # The slow way reads rarer spellings, and can say what is wrong.
    values: list[float] = []
    starts: list[int] = []
    layouts: list[list[int]] = []
    for line in lines:
        found = numbers(file, line)
        if not found:
            continue
        if len(values) % width == 0:
            starts.append(line[0])
            layouts.append([])
        layouts[-1].append(len(found))
        values += found
        count = sum(layouts[-1])
        # Rows that wrap all wrap alike. Otherwise two short rows could pass for one.
        alike = layouts[-1] == layouts[0][: len(layouts[-1])] or count == len(found) == width
        if count > width or (count < width and not wraps) or not alike:
            count = layouts[-1][0] if len(layouts[-1]) == 2 and len(found) == width else count
            cut = "; the file is cut off" if line is lines[-1] and count < width else ""
            raise file.error(f"a row has {count} numbers where {width} are expected{cut}", starts[-1])
    if not values:
        raise file.error("there are no data", lines[0][0])
    if len(values) % width:
        raise file.error(
            f"the last row has {len(values) % width} of {width} numbers; it is cut off", starts[-1]
        )
    return np.reshape(values, (-1, width)), starts
