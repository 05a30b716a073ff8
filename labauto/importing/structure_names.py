"""What a name says besides its structure: the kind of measurement, the temperature and the polarity."""

import re
from typing import NamedTuple

_GAPS = "_- ,;.~"
_TEMPERATURE = re.compile(
    r"(?<![a-z\d.])(?P<key>t(?:emp)?[=_ ]?)?(?P<sign>m|n|neg|minus|(?<![a-z\d])-)?(?P<number>\d{1,3}(?:[p.]\d\d?)?)"
    r" ?(?P<degrees>°|deg_?)?(?P<unit>[ck])(?![a-z\d])",
    re.IGNORECASE,
)
_SETUP = re.compile(
    r"(?<![a-z\d])(?:i[dgb]s?[-_ ]?v[dgb]s?|(?:dc)?[ic][-_]?v|dc|transfer|output|gummel|c_?g(?:g|c|b|sd|dsb?|[ds])"
    r"|spar(?:am(?:eter)?s?)?|sp|rf)"
    r"(?:[-_ ](?:lin(?:ear)?|sat|vth|vbmin|vbmax|curves?|sweeps?|data|vb(?![a-z\d])))*(?![a-z\d])",
    re.IGNORECASE,
)
_POLARITY = re.compile(r"(?<![a-z])(?:[lhm]v_?)?([np])[-_]?(?:mos|fet|ch(?![a-z]))", re.IGNORECASE)
_MICRONS = re.compile(r"(?<![a-z\d])([wl])(\d{1,3})u(\d{1,3})(?![a-z\d])", re.IGNORECASE)
_MULTIPLIER = re.compile(r"\d[un]m?_m([1-9]\d{0,5})(?![a-z\d.])", re.IGNORECASE)


class StructureName(NamedTuple):
    structure: str
    """Empty where the name tells only the measurement, as `idvg_85C` does."""
    type: str = ""
    """The kind of device, such as `SG13_nmos`."""


def _temperature_match(name: str) -> re.Match[str] | None:
    # A small k is a thousand, and `_5K` or `_2C` more often a resistor or a place on the wafer.
    found = [
        m
        for m in _TEMPERATURE.finditer(name)
        if m["key"]
        or m["degrees"]
        or (m["unit"] == "K" and not m["sign"] and (_number(m) >= 60 or _number(m) in (4, 4.2)))
        or (m["unit"] in "Cc" and (_number(m) >= 10 or m["number"] == "0") and _number(m) <= 400)
    ]
    return found[0] if len(found) == 1 else None


def _number(match: re.Match[str]) -> float:
    return float(match["number"].lower().replace("p", "."))


def kelvins_by_name(*names: str) -> float | None:
    """From `_85C`, `_m40C` or `_300K` in the first of the names that has one."""
    for match in filter(None, map(_temperature_match, names)):
        degrees = -_number(match) if match["sign"] else _number(match)
        kelvins = round(degrees + 273.15 * (match["unit"] in "Cc"), 6)
        return kelvins if 0 < kelvins < 1000 else None
    return None


def polarity_by_name(*names: str) -> str | None:
    found = {letter.lower() for name in names for letter in _POLARITY.findall(name)}
    return found.pop() if len(found) == 1 else None


def _cut(name: str, match: re.Match[str]) -> str:
    before, after = name[: match.start()], name[match.end() :]
    return (
        (before.rstrip(_GAPS) + after if not before.endswith("(") else before + after.lstrip(_GAPS))
        .replace("()", "")
        .strip(_GAPS)
    )


def at_temperature(name: str, kelvins: float | None) -> str:
    return f"{name}_{kelvins:.{0 if kelvins >= 50 else 1}f}K" if kelvins else name


def without_temperature(path: str) -> str:
    """Of a name that may have folders in it."""
    parts = [_cut(part, match) if (match := _temperature_match(part)) else part for part in path.split("/")]
    return "/".join(filter(None, parts)) or "device"


def sizes_by_name(name: str) -> dict[str, float]:
    """As foundries write them: `W10u0_L0u13`, or a multiplier after the length, as in `l0p15u_m4`."""
    found: dict[str, float] = {
        "width" if key in "wW" else "gate_length": float(f"{whole}.{part}e-6")
        for key, whole, part in _MICRONS.findall(name)
    }
    if copies := _MULTIPLIER.search(name):
        found["multiplier"] = int(copies[1])
    return {key: value for key, value in found.items() if value}


def structure_name(name: str) -> StructureName:
    """What the files of one structure have in common. IC-CAP names them `lot~device~setup~temperature`."""
    parts = name.split("~")
    if len(parts) == 4 and all(parts) and re.fullmatch(r"[\d.p]+K", parts[3], re.IGNORECASE):
        return StructureName(parts[1], parts[0])
    if match := _temperature_match(name):
        name = _cut(name, match)
    while match := _SETUP.search(name):
        name = _cut(name, match)
    return StructureName(name)
