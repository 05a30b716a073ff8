"""The many ways in which a table's header spells frequency and the parts of S11."""

import re
import unicodedata
from typing import NamedTuple

_FREQUENCY = re.compile(
    r"[\W_]*(?:(?:f|freq|frequency|frequenz|stimulus)[\W_]*(?:in\W+)?)?([kmgt]?hz)?[\W_]*"
)
_ELEMENT = re.compile(r"([syzh])[_ ]?[\[(]?([1-9])[,_ ]?([1-9])(?!\d)")
_PARTS = {
    "re": ("re", "real", "r"),
    "im": ("im", "imag", "imaginary", "i"),
    "deg": ("deg", "degree", "degrees", "°"),
    "rad": ("rad", "radian", "radians"),
    "db": ("db", "logmag", "log", "mlog", "logm", "magdb", "dbmag"),
    "angle": ("ang", "angle", "phase", "pha", "ph", "phas", "arg", "∠"),
    "mag": ("mag", "magnitude", "lin", "linear", "linmag", "mlin", "linm", "abs", "|"),
}
_FILLER = re.compile(r"(?:trc?|trace|ch)\d*|u|s|units?|ohms?|ω|in|of|part|unwrapped")


class Part(NamedTuple):
    letter: str
    element: str
    kind: str
    """A key of `_PARTS`; `complex` where the heading names none, and empty where it is not understood."""


def frequency_unit(heading: str) -> str | None:
    """In lower case; empty if the heading has none, and None if this is no frequency."""
    match = _FREQUENCY.fullmatch(heading[:60].lower())
    return (match[1] or "") if match and any(map(str.isalpha, heading)) else None


def part(heading: str) -> Part | None:
    text = unicodedata.normalize("NFKC", heading[:200].replace("º", "°")).lower()
    if not (match := _ELEMENT.search(text)):
        return None
    words = re.findall(r"[°∠|]|[^\W_]+", f"{text[: match.start()]} {text[match.end() :]}")
    words = [word for word in words if not _FILLER.fullmatch(word)]
    kinds = [kind for kind, names in _PARTS.items() if set(words) & set(names)]
    strange = set(words).difference(*_PARTS.values())
    # A unit settles what `Mag` and `Phase` leave open; any other pair is a contradiction.
    if strange or (len(kinds) > 1 and kinds not in (["deg", "angle"], ["rad", "angle"], ["db", "mag"])):
        return Part(match[1], match[2] + match[3], "")
    return Part(match[1], match[2] + match[3], kinds[0] if kinds else "complex")


def rejoined(cells: list[str]) -> list[str]:
    """Undoes the splitting of `S(1,1)` at its comma, and of `Freq (GHz)` at its space."""
    whole: list[str] = []
    for cell in cells:
        if whole and re.search(r"[(\[]\d$", whole[-1][-2:]) and re.match(r"\d[)\]]", cell):
            whole[-1] += f",{cell}"
        elif whole and re.fullmatch(r"[(\[]\w+[)\]]", cell):
            whole[-1] += f" {cell}"
        else:
            whole.append(cell)
    return whole
