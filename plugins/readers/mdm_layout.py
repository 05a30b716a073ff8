"""The layout of IC-CAP's measured data files: a header of sources and outputs, then a table for each outer step."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from labauto import DataFile
from labauto.twoport import Real

from .rows import Line, numbers, table

_SWEEPS = ("lin", "log", "list", "con", "sync", "lsync", "seg")
_SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_GROUND = ("ground", "gnd", "0")
_ELEMENTS = [f"({i},{j})" for i in "12" for j in "12"]


@dataclass(frozen=True)
class Signal:
    """An input or output: `vb V B GROUND SMU_B 0.015 LIN 1 0.68 1.04 37 0.01`. All in lower case."""

    line: int
    name: str
    mode: str
    words: list[str]

    def node(self, place: int) -> str:
        word = self.words[place] if place < len(self.words) else "ground"
        return "ground" if word in _GROUND else word

    @property
    def sweep(self) -> list[str]:
        start = next((i for i, word in enumerate(self.words) if word in _SWEEPS), None)
        return [""] if start is None else self.words[start:]

    @property
    def count(self) -> int | None:
        """The points that its sweep announces."""
        kind, *words = self.sweep
        place = {"lin": 3, "list": 1}.get(kind)
        if place and len(words) > place and re.fullmatch(r"[0-9]{1,9}", words[place]):
            return int(words[place])
        return 1 if kind in ("con", "sync", "lsync") else None

    @property
    def columns(self) -> list[str]:
        return [f"{part}:{self.name}{element}" for element in _ELEMENTS for part in "ri"]


@dataclass
class Header:
    inputs: list[Signal] = field(default_factory=list)
    outputs: list[Signal] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)


def read_header(file: DataFile, lines: Iterator[Line]) -> Header:
    header, section = Header(), ""
    for number, text in lines:
        name, *words = text.lower().split()
        if name == "end_header":
            return header
        if name in ("begin_header", "iccap_inputs", "iccap_outputs", "iccap_values", "user_inputs"):
            section = name
        elif section == "iccap_values":
            key, *value = text.split(maxsplit=1)
            header.labels[key] = "".join(value).strip('"').strip()
        elif section == "user_inputs":
            header.inputs.append(Signal(number, name, "user", words))
        elif section in ("iccap_inputs", "iccap_outputs") and words:
            signals = header.inputs if section == "iccap_inputs" else header.outputs
            signals.append(Signal(number, name, words[0], words[1:]))
        elif section:
            raise file.error(f"{text[:30]!r} is neither a section, an input nor an output", number)
    raise file.error("there is no END_HEADER; the file is cut off")


def spice_number(file: DataFile, word: str, line: int) -> float:
    """A number, which may have one of SPICE's suffixes."""
    digits = word.lower().rstrip("tgmekunpf")
    scale = _SCALES.get(word.lower()[len(digits) :])
    found = numbers(file, (line, digits if scale else word))
    if len(found) != 1:
        raise file.error(f"{word[:30]!r} is not a number", line)
    return found[0] * (scale or 1)


def celsius(labels: Mapping[str, str]) -> float | None:
    """IC-CAP's variable TEMP, which is in °C, in K."""
    for name, text in labels.items():
        if name.lower() in ("temp", "main.temp") and re.fullmatch(
            r"[-+]?\d+\.?\d*(e[-+]?\d+)?", text.lower()
        ):
            kelvins = round(float(text) + 273.15, 6)
            return kelvins if 0 < kelvins < 1000 else None
    return None


def blocks(
    file: DataFile, lines: Iterator[Line], header: Header
) -> Iterator[tuple[dict[str, Real], list[int], str]]:
    """Each block's columns, with the inputs that it holds still; its rows' lines; its inner sweep."""
    for begin, text in lines:
        if text.upper() != "BEGIN_DB":
            raise file.error(f"BEGIN_DB is expected, not {text[:30]!r}", begin)
        fixed: dict[str, float] = {}
        names: list[str] = []
        data: list[Line] = []
        for number, text in lines:
            if text.upper() == "END_DB":
                break
            if names:
                data.append((number, text))
                file.check_frequencies(len(data), number)
            elif text[0] == "#":
                names = text[1:].lower().split()
            elif len(words := text.lower().split()) == 3 and words[0] in ("iccap_var", "user_var"):
                fixed[words[1]] = spice_number(file, words[2], number)
            else:
                raise file.error(f"ICCAP_VAR or a # heading is expected, not {text[:30]!r}", number)
        else:
            raise file.error("this block has no END_DB; the file is cut off", begin)
        if not data or len(set(names)) < len(names):
            raise file.error("this block has no data, or two columns of one name", begin)
        rows, starts = table(file, data, len(names))
        columns = {name: np.full(len(rows), value) for name, value in fixed.items()}
        columns |= dict(zip(names, rows.T, strict=True))
        for signal in sorted(header.inputs, key=lambda signal: signal.sweep[0] == "sync"):
            kind, *words = signal.sweep
            if signal.name in columns:
                continue
            if kind == "con" and words:
                columns[signal.name] = np.full(len(rows), spice_number(file, words[0], signal.line))
            elif kind == "sync" and len(words) == 3 and words[2] in columns:
                ratio, offset = (spice_number(file, word, signal.line) for word in words[:2])
                columns[signal.name] = ratio * columns[words[2]] + offset
        yield columns, starts, names[0]


def check_count(file: DataFile, header: Header, rows: int) -> None:
    counts = [signal.count for signal in header.inputs]
    if None not in counts and rows != (expected := math.prod(count or 0 for count in counts)):
        file.warn(f"the header announces {expected} rows, but there are {rows}")
