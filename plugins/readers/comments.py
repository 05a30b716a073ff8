"""What the comments above the data say of bias, geometry and processing.

Comments are prose, so only plain statements count: a range, a limit or a calibration line gives nothing.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from labauto import DataFile
from labauto.units import parse_quantity

from .rows import Line
from .variables import CURRENTS, DIMENSIONS, REFERENCES, VOLTAGES, plain

_UNIT = r"(?:[fpnuμm]?(?:volts?|v|a|m)|[pnuμ]|ohms?|ω)"
_STATEMENT = re.compile(
    r"(?<![\w/])(?P<name>gate[ _]length|finger[ _]width|reference[ _]impedance|[vi]_?[a-z]+|[a-z]+0?)"
    rf"(?: ?[(\[](?P<heading>{_UNIT})[)\]])? *(?P<sign>[=:][,;\t]?|[,;\t ]) *"
    r"(?P<number>[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[+-]?\d+)?)"
    rf"(?:[ ,;\t]? *[(\[]?(?P<unit>{_UNIT})\b[)\]]?(?! *=))?(?!\w|[.,]\d)",
    re.IGNORECASE,
)
# More values, or a unit of something else.
_CONTINUED = re.compile(
    r"\s*(?:(?:to|and|[-~:,;/*x\t ]|\.\.+)\s*[+-]?\.?\d|[/%]|(?:[pnuμm]?h|db|mils?|points|steps)\b)", re.I
)
_QUALIFIED = re.compile(r"\b(?:max|min|start|stop|step|delta|limit|compliance)\w*\W*$", re.I)
_CALIBRATION = re.compile(r"\bcal\b|calib|calkit|correction|\b(?:solt|trl|lrr?m|iss|standards?)\b", re.I)
_NO_TRANSISTOR = re.compile(r"\b(?:thru|line|cable|offset|stub|pad|vth|vt)\b", re.I)
_DEEMBEDDED = re.compile(
    r"\bde[-_ ]?embedd?(?:ed\b|ing\W+(?:yes|true|done|applied|open\W+short)\b)|\b(?:after|with)\b.*\bde-?embedding",
    re.I,
)
_DENIED = re.compile(r"\b(?:not?|non|un|never|none|false|off|without|before|raw)\b|n't|[=:]\s*0\b", re.I)
_ELSEWHERE = re.compile(r"\b(?:be|if|for|fixtures?|cables?|probes?|adapters?|tees?|port ?\d)\b|\?", re.I)
_SIMULATED = re.compile(
    r"\W*(?:(?:(?:these |the )?data (?:are|is) )?simulated\b(?!\s*[=:]\s*(?:no|false|off|0))"
    r"|source\W+simulat(?:ion|ed)\W*$)(?!.*\b(?:measured|fixture)\b)",
    re.I,
)
_MAX_LENGTH = 500
_value = lru_cache(maxsize=1024)(parse_quantity)


def stated_in(file: DataFile, comments: Iterable[Line]) -> dict[str, Line]:
    """Values by name, as a file's variables would give them. What is stated in two ways is left out."""
    found: dict[str, tuple[int, str, object]] = {}
    disputed = set()
    for line, comment in comments:
        for name, text, value in _statements(comment[:_MAX_LENGTH]):
            if isinstance(value, ValueError):
                file.warn(f"the comment on {name} is not used: {value}", line)
            elif (first := found.setdefault(name, (line, text, value)))[2] != value and name not in disputed:
                file.warn(f"{name} is {text} here, but {first[1]} on line {first[0]}; neither is used", line)
                disputed.add(name)
    return {
        name: (line, text) for name, (line, text, _) in found.items() if name not in disputed and text != "no"
    }


@lru_cache(maxsize=1024)  # the files of a lot share most of their comments
def _statements(comment: str) -> tuple[tuple[str, str, object], ...]:
    text = unicodedata.normalize("NFKC", comment).replace("−", "-").replace("–", "-").replace('"', "")
    text = text.strip("!# \t")
    if text.startswith("FLAGGED"):  # our own exports' reasons quote other biases
        return ()
    found: list[tuple[str, str, object]] = []
    if _SIMULATED.match(text) and not _CALIBRATION.search(text):
        found.append(("simulated", "yes", True))
    for clause in re.split(r"[,;.] (?![^(]*\))", text) if "emb" in text.lower() else ():
        if _DEEMBEDDED.search(clause) and not _CALIBRATION.search(clause) and not _ELSEWHERE.search(clause):
            done = not _DENIED.search(clause)
            found.append(("deembedded", "yes" if done else "no", done))
    for match in _STATEMENT.finditer(text):
        name, unit = plain(match["name"]), match["unit"] or match["heading"] or ""
        if name in VOLTAGES:
            base = "V"
        elif name in CURRENTS and (unit or (name != "id" and "=" in match["sign"]) or "." in match["number"]):
            base = "A"  # `ID: 7` names something
        elif name in DIMENSIONS and not _CALIBRATION.search(text):
            name = DIMENSIONS[name]
            base = "" if name in ("fingers", "fins") else "m"
        elif name in REFERENCES and not _CALIBRATION.search(text):
            name, base = "Z0", "Ohm"
        else:
            continue
        before, after = text[: match.start()], text[match.end() :]
        if _CONTINUED.match(after) or _QUALIFIED.search(before):
            continue
        alone = not before and not after.strip(",;\t ")
        if not (unit or alone or match["sign"][0] in "=:") or _NO_TRANSISTOR.search(before):
            continue
        written = f"{match['number']} {unit}".strip()
        try:
            found.append((name, written, _value(written, base)))
        except ValueError as error:
            found.append((name, written, error))
    return tuple(found)
