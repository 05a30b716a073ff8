"""What a name says besides its structure: the kind of measurement, the temperature and the polarity."""

import re
from typing import NamedTuple

_GAPS = "_- ,;.~"
_TEMPERATURE = re.compile(
    r"(?<![a-z\d.])(?P<key>t(?:emp)?(?: ?= ?|[_ ])?)?(?P<sign>m|n|neg|minus|−|(?<![a-z\d])-|(?(key)-|(?!)))?"
    r"(?P<number>\d{1,3}(?:[p.]\d\d?)?) ?(?P<degrees>°|deg_?)?(?P<unit>[ck])(?![a-z\d])",
    re.IGNORECASE,
)
_COLDEST = 80  # degrees Celsius below zero, which few chucks pass
_ROOM = (20, 30)  # degrees Celsius that are seldom meant as negative
# EasyEXPERT's `title [target(count) remarks; time]`, a Keithley 4200's `test#instance@site`, and any time stamp.
_STAMP = (
    r"\d{1,4}[-_.]?\d\d?[-_.]?\d{1,4}"
    r"(?:[ T]|_(?=\d\d[-_.]\d\d[-_.]\d))\d\d?[-_.:]\d\d[-_.:]\d\d(?:\.\d+)?(?: ?[AP]M)?"
)
_RECORD = re.compile(rf"(?P<title>.*?)[ _]?\[(?P<target>[^\[\]]*?)\(\d+\)(?P<remarks>.*?)[;_ ]+{_STAMP}\]")
# A date without a time is no stamp: it often names a sample, or a step of its ageing.
_YEAR_FIRST = re.compile(
    r"(?<!\d)(20\d\d)([-_.]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])"
    r"[-_ T]?([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d)s?)?(?![A-Za-z\d])"
)
_TIME = re.compile(rf"(?<!\d){_STAMP}|(?<![a-z\d])\d\d?h\d\dm(?:\d\ds)?(?![a-z\d])")
# Without a site, `#2` numbers a device, unless it follows a test's name.
_INSTANCE = re.compile(r"#\d+@(\d*)(?![a-z\d])")
_ANY_SHEET = re.compile(
    r"(sheet|tabelle|feuil|hoja|data|run|append|cycle|sweep|test|meas\w*?)?[ _]?\d*", re.I
)
_SETUP = re.compile(
    r"(?<![a-z\d])(?:i[dgb]s?[-_ ]?v[dgb]s?|v[dg]s?[-_ ]?i[dg]s?|vt(?:lin|sat)|subvt|iv(?:g|ds)"
    r"|(?:dc)?[ic][-_]?v|dc|transfer|output|gummel|c_?g(?:g|c|b|sd|dsb?|[ds])"
    r"|spar(?:am(?:eter)?s?)?|sp|rf|lin(?:ear)?|sat)(?:lin|sat)?"
    r"(?:[-_ ](?:lin(?:ear)?|sat|vth|vbmin|vbmax|curves?|sweeps?|data|vb(?![a-z\d])))*(?:#\d+)?(?![a-z\d])",
    re.IGNORECASE,
)
_POLARITY = re.compile(r"(?<![a-z])(?:[lhm]v_?)?([np])[-_]?(?:mos|fet|ch(?![a-z]))", re.IGNORECASE)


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


def temperature_by_name(*names: str) -> tuple[float | None, str]:
    """In kelvins, from `_85C`, `_m40C` or `_300K` in the first of the names that has one; and any doubt of its sign."""
    for match in filter(None, map(_temperature_match, names)):
        size, celsius = _number(match), match["unit"] in "Cc"
        negative, doubtful = bool(match["sign"]), False
        if match["sign"] == "-" and (match["key"] or " ")[-1].isalpha():  # `T-40C`, but also `T-125C`
            negative, doubtful = celsius and size <= _COLDEST, celsius and size > 0
        elif not match["key"] and match.string[: match.start()].endswith("-"):  # `nmos-40C`
            doubtful = celsius and 0 < size <= _COLDEST and not _ROOM[0] <= size <= _ROOM[1]
        degrees = -size if negative else size
        kelvins = round(degrees + 273.15 * celsius, 6)
        doubt = (
            f"'{match[0]}' is read as {degrees:g} C, though the dash may be a sign or a separator" * doubtful
        )
        return (kelvins, doubt) if 0 < kelvins < 1000 else (None, "")
    return None, ""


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


def structure_name(name: str) -> StructureName:
    """What the files of one structure have in common. IC-CAP names them `lot~device~setup~temperature`."""
    parts = name.split("~")
    if len(parts) == 4 and all(parts) and re.fullmatch(r"[\d.p]+K", parts[3], re.IGNORECASE):
        return StructureName(parts[1], parts[0])
    if record := _RECORD.fullmatch(name):
        name = record["target"].strip() or "_".join(
            filter(None, [record["title"], record["remarks"].strip(_GAPS)])
        )
    if match := _temperature_match(name):
        name = _cut(name, match)
    while match := _INSTANCE.search(name):
        site = "" if match[1] in (None, "", "1") else f"site{match[1]}"
        name = "_".join(filter(None, [_cut(name, match), site]))
    while match := _TIME.search(name) or _YEAR_FIRST.search(name) or _SETUP.search(name):
        name = _cut(name, match)
    return StructureName(name)


def measured_by_name(name: str) -> str:
    """A time stamp in ISO's form, if the name has one whose order of day and month is certain."""
    if not (match := _YEAR_FIRST.search(name)):
        return ""
    year, _, month, day, *time = match.groups("00")
    return f"{year}-{month}-{day}T{':'.join(time)}"


def structure_of_sheet(name: str) -> str:
    """Empty for a workbook's sheet whose name only counts it, or tells the measurement."""
    structure = structure_name(name).structure
    return "" if _ANY_SHEET.fullmatch(structure) else structure
