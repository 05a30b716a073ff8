"""A user's description of their file names, such as `{device}/vg{vgs}_vd{vds:mV}`."""

import re
from difflib import get_close_matches
from pathlib import Path

from labauto.data.measurement import FIN_DIMENSIONS
from labauto.errors import InputError
from labauto.importing.bias_names import decimal
from labauto.importing.filename_parser import ParsedName
from labauto.importing.index_csv import column_name
from labauto.units import parse_number, parse_quantity

_UNITS = dict.fromkeys(("vgs", "vds", "vbs"), "V") | {"id": "A", "ig": "A"}
_UNITS |= dict.fromkeys(("gate_length", "finger_width", *FIN_DIMENSIONS), "m")
_UNITS |= dict.fromkeys(("fingers", "fins", "gate_contacts"), "")
_SYMBOLS = {"gate_length": "L", "finger_width": "Wf", "fingers": "nf", "x": "x", "y": "y"}
_NUMBER = r"(?:[-−+mnp]|neg|minus)?(?:\d+(?:[p.,v]\d+)?(?:e[-+mp]\d\d)?|\.\d+)"
_MAX_FREE_FIELDS = 5  # in one name; each multiplies the ways to match it


class Pattern:
    def __init__(self, text: str) -> None:
        self.text = text
        self._fields: list[tuple[str, float, str]] = []  # name, and the factor and unit of a bare number
        pieces = re.split(r"(\{[^{}]*\}|\*+)", text.strip().replace("\\", "/").removeprefix("./"))
        if re.search(r"[{}]", "".join(pieces[::2])):
            raise self._error("a brace lacks its partner")
        if any(not between for between in pieces[2:-1:2]):
            raise self._error("two fields need some text between them")
        forms = [self._field(piece) if i % 2 else re.escape(piece) for i, piece in enumerate(pieces)]
        if not any(name for name, _, _ in self._fields):
            raise self._error("it has no field")
        if any(part.count("[^|]") > _MAX_FREE_FIELDS for part in "".join(forms).split("/")):
            raise self._error(f"one name can have only {_MAX_FREE_FIELDS} fields of free text")
        self.depth = "".join(pieces[::2]).count("/")
        """How many folders it describes."""
        self._form = re.compile("".join(forms).replace("[^|]", "[^/]"), re.IGNORECASE)

    def _error(self, cause: str) -> InputError:
        return InputError(
            f"pattern '{self.text}': {cause}; write it like '{{device}}_vg{{vgs}}_vd{{vds:mV}}'"
        )

    def _field(self, piece: str) -> str:
        if piece.startswith("*"):
            self._fields.append(("", 1, ""))
            return "([^|]*?)"
        written, _, unit = (part.strip() for part in piece[1:-1].partition(":"))
        name, factor = column_name(written), 1.0
        if not written.isidentifier() or name in ("file", "open", "short", "twin_of"):
            raise self._error(f"{piece} is not a field")
        if name in (other for other, _, _ in self._fields):
            raise self._error(f"{name} is given twice")
        known = [*_UNITS, "device"]
        if name not in known and (close := get_close_matches(name.lower(), known, n=1, cutoff=0.82)):
            raise self._error(f"{piece} is not known; did you mean {{{close[0]}}}")
        if name == "temperature" and unit.lstrip("°").upper() in ("C", "K"):
            self._fields.append((name, 1, unit.lstrip("°").upper()))
            return "([^|]+?)"
        if unit and not _UNITS.get(name):
            raise self._error(f"{name} takes no unit")
        try:
            if unit[:1].isdigit():
                factor, unit = parse_number(unit)
            if unit:
                parse_quantity(f"1 {unit}", _UNITS[name])
        except ValueError:
            raise self._error(f"the unit in {piece} is not one of {name}") from None
        self._fields.append((name, factor, unit))
        if name not in _UNITS:
            return "([^|]+?)"
        return rf"({_NUMBER}(?:[mnuµμ]?{_UNITS[name]}|[mnuµμ])??)" if _UNITS[name] else r"(\d+)"

    def read(self, path: Path) -> ParsedName | None:
        """None if the end of `path` does not match, with or without its suffix."""
        folders = path.parts[-1 - self.depth : -1]
        tails = ("/".join([*folders, name]) for name in (path.stem, path.name))
        match = next(filter(None, map(self._form.fullmatch, tails)), None)
        if not match:
            return None
        reading, own = ParsedName(""), []
        for (name, factor, unit), text in zip(self._fields, match.groups(), strict=True):
            if name in _UNITS:
                try:
                    reading.values[name] = _value(text, factor, unit, _UNITS[name])
                except ValueError as error:
                    reading.warnings[name] = f"'{text}' is not read as {name}: {error}"
                if _UNITS[name] in ("V", "A") and name in reading.values:
                    continue
            elif name not in ("", "device"):
                reading.labels[name] = f"{text} {unit}" if unit and text[-1].isdigit() else text
            if text and name.lower() not in ("die", "x", "y"):
                own.append(_SYMBOLS.get(name, "") + text)
        if ("x" in reading.labels) != ("y" in reading.labels):
            own += [axis + reading.labels[axis] for axis in "xy" if axis in reading.labels]
        reading.rest = "_".join(own)
        return reading


def _value(text: str, factor: float, unit: str, base: str) -> float:
    if not base:
        return int(text)
    own = re.sub(r".*\d", "", text)
    digits = decimal(text.removesuffix(own))
    if own:
        return parse_quantity(f"{digits} {own.lower()}", base)
    if not unit and re.fullmatch(r"[-+]?0\d+", digits):
        raise ValueError("it lacks a decimal point; give the field a unit, such as 0.1V")
    return parse_quantity(f"{float(digits) * factor:.12g} {unit}".strip(), base)
