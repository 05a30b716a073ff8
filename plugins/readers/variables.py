"""From the named values in a file to a trace's bias, currents, geometry and labels."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import ValidationError

from labauto import Bias, DataFile, Device
from labauto.units import parse_number, parse_quantity

from .rows import Line
from .traces import references

READING = re.compile(r"([vi]_?[a-z]*?[12]?)(?:[_.]?(set|dc|bias|q|meas|measured))?(?:_([mun]?[va]))?")
# In order of preference. The voltages of terminals are against ground, not against the source.
_RELATIVE = {"vgs": ("vgs", "vbe", "v1"), "vds": ("vds", "vce", "v2"), "vbs": ("vbs",)}
_FET = {"vgs": ("vg", "vgate", "vgg"), "vds": ("vd", "vdrain", "vdd"), "vbs": ("vb", "vbulk", "vsub")}
_BIPOLAR = {"vgs": ("vb", "vbase"), "vds": ("vc", "vcollector"), "vbs": ("vsub",)}
_CURRENTS = {"ig": ("ig", "igs", "i1", "igate"), "id": ("id", "ids", "i2", "idrain", "ic")}
_GEOMETRY = {
    "gate_length": ("l", "lg", "lgate", "gatelength"),
    "finger_width": ("wf", "wfinger", "fingerwidth", "ugw"),
    "fingers": ("nf", "fingers", "nfingers", "ngf", "nof"),
    "fins": ("nfin", "nfins", "fins"),
}
_TOTAL_WIDTH = ("wtot", "wtotal", "totalwidth")
# The names of vendors and of their test systems.
_ALIASES = {"v_out": "vds", "v_in": "vgs", "i_out": "id", "i_in": "ig", "ivd": "id", "ivg": "ig"}
_ALIASES |= {"vg1": "vg", "vgs1": "vgs", "vd1": "vd", "vds1": "vds", "vd2": "vd", "vds2": "vds"}
_ALIASES |= {"ig1": "ig", "id1": "id", "id2": "id", "idsq": "id", "ice": "ic", "ivc": "ic", "ivb": "ib"}
_IN_MILLIAMPERES = ("i_out", "i_in")
DIMENSIONS = {name: key for key, names in _GEOMETRY.items() for name in names}
VOLTAGES = {"vs", "vsource", "ve", "vemitter"}.union(*_RELATIVE.values(), *_FET.values(), *_BIPOLAR.values())
CURRENTS = {"ib"}.union(*_CURRENTS.values())
REFERENCES = ("z0", "zo", "zref", "referenceimpedance")


@lru_cache(maxsize=1024)
def _device(*sizes: tuple[str, str]) -> Device:
    return Device.model_validate({"name": "device", **dict(sizes)})


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


class Reading(NamedTuple):
    name: str
    kind: str
    """Such as `set` or `meas`."""
    unit: str


@lru_cache(maxsize=1024)
def reading(name: str) -> Reading | None:
    """None for what is no voltage or current of a terminal."""
    if not (match := READING.fullmatch(name.lower())):
        return None
    word = _ALIASES.get(match[1], match[1].replace("_", ""))
    unit = match[3] or ("mA" if match[1] in _IN_MILLIAMPERES else "")
    return Reading(word, match[2] or "", unit) if word in VOLTAGES or word in CURRENTS else None


def meaning(name: str) -> str:
    """`vgs` for `Vgs_set`, and so on. Empty for what is no voltage or current of a terminal."""
    return found.name if (found := reading(name)) else ""


def geometry(
    file: DataFile, stated: dict[str, Line], total: tuple[str, ...] = (), parallel: bool = True
) -> Device:
    """`total` are names that mean the width of all fingers in this format.

    With `parallel`, the transistors that IC-CAP's M counts are taken as more fingers.
    """
    sizes: dict[str, str] = {}
    width, copies = None, 1
    for name, (line, text) in stated.items():
        owner, _, word = plain(name).rpartition(".")  # IC-CAP writes MAIN.L
        if owner not in ("", "main") or not text:
            continue
        key = DIMENSIONS.get(word)
        try:
            if key:
                _device((key, text := _whole(text) if key in ("fingers", "fins") else text))
                sizes[key] = text
            elif word in (*_TOTAL_WIDTH, *total) or (owner and word == "w"):
                key = "the total width"
                width = parse_quantity(text, "m")
            elif parallel and owner and word == "m" and _whole(text).isdigit():
                copies = max(int(_whole(text)), 1)
        except ValueError as error:
            cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
            doubt = f"{name} is not taken as {key}: {cause.removeprefix('Value error, ')}"
            if not any(doubt in said for said in file.warnings):
                file.warn(doubt, line)
    if fingers := _device(*sizes.items()).fingers:
        sizes["fingers"] = str(fingers * copies)
        if width and 0 < width / fingers <= 5e-3:
            sizes.setdefault("finger_width", f"{width / fingers:.12g}")
    return _device(*sizes.items())


def _whole(text: str) -> str:
    return re.sub(r"(?<=\d)\.0*$", "", text.strip())


def known(file: DataFile, stated: dict[str, Line]) -> dict[str, Any]:
    """What a Measurement takes besides its numbers."""
    if not stated:
        return {"device": _device()}
    values, labels = readings(file, stated)
    return {
        "device": geometry(file, stated),
        "bias": Bias(values.get("vgs"), values.get("vds"), values.get("vbs")),
        "id": values.get("id"),
        "ig": values.get("ig"),
        "labels": {name: text for name, text in labels.items() if plain(name) not in REFERENCES},
    }


def overlaid(comments: dict[str, Line], variables: dict[str, Line]) -> dict[str, Line]:
    """A variable belongs to its trace, so it overrides a comment on the same quantity."""

    def quantity_of(name: str) -> str:
        word = meaning(name)
        kinds = [key for names in (_RELATIVE, _FET, _CURRENTS) for key in names if word in names[key]]
        return kinds[0] if kinds else DIMENSIONS.get(plain(name), name)

    taken = set(map(quantity_of, variables))
    return {name: value for name, value in comments.items() if quantity_of(name) not in taken} | variables


def reference(file: DataFile, stated: dict[str, Line]) -> tuple[float, float]:
    for name, (line, text) in reversed(stated.items()):
        if plain(name) in REFERENCES:
            return references(file, [quantity(file, name, text, line, "Ohm")], line)
    return 50.0, 50.0


@lru_cache(maxsize=4096)  # the same biases come again on every die
def _quantity(text: str, unit: str, prefixed: str) -> float:
    number, suffix = parse_number(text)
    value = parse_quantity(text if suffix else f"{text} {prefixed or unit}", unit)
    return value if suffix or prefixed else number + 0.0  # with all its digits


def quantity(file: DataFile, name: str, text: str, line: int, unit: str, prefixed: str = "") -> float:
    try:
        return _quantity(text, unit, prefixed)
    except ValueError as error:
        raise file.error(f"{name}: {error}", line) from None


def readings(file: DataFile, stated: dict[str, Line]) -> tuple[dict[str, float], dict[str, str]]:
    """The bias and currents under labauto's names, and all the rest as labels."""
    # `ID` names something, unless it has a current's unit.
    named = [name for name, (_, text) in stated.items() if name != "ID" or re.search(r"\d ?[muµ]A$", text)]
    matches = [(found, name) for name in named if (found := reading(name))]
    # A set value names the bias point; a measured one differs a little at each.
    ranked = sorted(matches, key=lambda m: (m[0].kind != "set", m[0].kind.startswith("meas")))
    offered = {found.name: (name, found.unit) for found, name in reversed(ranked)}
    labels = {name: text for name, (_, text) in stated.items()}

    def take(names: tuple[str, ...]) -> float | None:
        for key in names:
            if key in offered:
                name, unit = offered[key]
                labels.pop(name, None)
                return quantity(
                    file, name, stated[name][1], stated[name][0], key[0].upper().replace("I", "A"), unit
                )
        return None

    bipolar = bool({"vc", "vce", "vcollector", "ic"} & set(offered))
    common = take(("ve", "vemitter") if bipolar else ("vs", "vsource")) or 0.0
    values = {key: take(names) for key, names in _RELATIVE.items()}
    for key, names in (_BIPOLAR if bipolar else _FET).items():
        if (volts := take(names)) is not None and values[key] is None:
            values[key] = round(volts - common, 12) + 0.0
    values["id"] = take(_CURRENTS["id"])
    values["ig"] = take(_CURRENTS["ig"] + (("ib",) if bipolar else ()))
    return {key: value for key, value in values.items() if value is not None}, labels
