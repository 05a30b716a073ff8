"""Temperature, polarity, multiplier and junction sizes, from the labels that an index or a file gives.

A label may hold anything, such as `hot`. What cannot be understood stays a label, and is no error.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from labauto.importing.conditions import kelvins_in
from labauto.tables import split_unit
from labauto.units import parse_number

JUNCTION_SIZES = ("drain_area", "source_area", "drain_perimeter", "source_perimeter")
FROM_LABELS = ("temperature", "polarity", "multiplier", *JUNCTION_SIZES)

_SIZES = dict(zip(("ad", "as", "pd", "ps"), JUNCTION_SIZES, strict=True))
_SIZES |= {key.replace("_", ""): key for key in JUNCTION_SIZES}
_SIZES |= dict.fromkeys(("w", "wg", "width", "wtot", "wtotal", "totalwidth"), "width")
_POLARITY = re.compile(r"([np])(?:[-_ ]?(?:mos(?:fet)?|fet|ch(?:annel)?|type))?")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}


def stated_by(labels: Mapping[str, str]) -> dict[str, Any]:
    """By the names of a Device's fields. `width` is that of all fingers, and `m` is SPICE's multiplier."""
    return dict(_stated(tuple(labels.items())))


@lru_cache(maxsize=256)  # the files of a lot share most of their labels
def _stated(labels: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    found: dict[str, Any] = {"temperature": kelvins_in(dict(labels))}
    for heading, text in labels:
        name, unit = split_unit(heading)
        word, text = _word(heading), text.strip()
        if word in ("type", "polarity"):
            # IC-CAP and EasyEXPERT write 1 and -1, but an index's `type` 1 may be any kind of device.
            if re.fullmatch(r"[-+]?1(\.0*)?", text) and name not in ("type", "Type"):
                found["polarity"] = "p" if text[0] == "-" else "n"
            elif match := _POLARITY.fullmatch(text.lower()):
                found["polarity"] = match[1]
        elif word in ("m", "mult", "multiplier") and re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", text):
            found["m" if word == "m" else "multiplier"] = int(float(text))
        elif key := _SIZES.get(word):
            found[key] = _size(text, unit, key.endswith("area"))
    return {key: value for key, value in found.items() if value}


def unread_width(labels: Mapping[str, str]) -> str:
    """The text of a total width that is given, but is not understood."""
    texts = [text for key, text in labels.items() if _SIZES.get(_word(key)) == "width"]
    return texts[0] if texts and "width" not in stated_by(labels) else ""


def _word(heading: str) -> str:
    return re.sub(r"^main\.|[\s_-]", "", split_unit(heading)[0].lower())


def _size(text: str, unit: str, area: bool) -> float | None:
    """With SPICE's suffix, as in `3.4p`, or with a unit, as in `3.4 um2`. A bare 3.4 is surely not in metres."""
    with suppress(ValueError):
        number, suffix = parse_number(re.sub(r"(?<=\d)p(?=\d)", ".", text))
        metres = re.fullmatch(r"(.?)m\^?[2²]" if area else r"(.)m", (suffix or unit).lower())
        if (scale := _PREFIXES.get(metres[1] if metres else suffix.lower())) is not None:
            size = float(f"{number * scale ** (2 if metres and area else 1):.12g}")
            return size if 0 < size < (1e-4 if area else 0.5) else None
    return None
