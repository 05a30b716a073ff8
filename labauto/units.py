"""Quantities as people type them (`130 nm`, `0,6 V`, `100uA`), and as they like to read them."""

import math
import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from quantiphy import Quantity

__all__ = [
    "Area", "Bandwidth", "Capacitance", "Current", "Duration", "Fraction", "Frequency", "Inductance", "Length",
    "Number", "Power", "PowerLevel", "Resistance", "Temperature", "Voltage", "format_duration",
    "format_estimate", "format_quantity", "parse_number", "parse_quantity", "plain_values",
]  # fmt: skip

_TYPED = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))([eE][+-]?\d+)?\s*(.*)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPELLINGS = {"Ohm": ("ohms", "ohm", "ω"), "m": ("m",), "V": ("volts", "volt", "v"), "s": ("sec", "s")}
# Letter case matters only for m and M, and no frequency here is in millihertz.
_PREFIXES = {"K": "k", "g": "G", "t": "T", "U": "u", "μ": "u", "N": "n", "P": "p"}
_EXAMPLES = {"m": "130 nm", "Hz": "20 GHz", "V": "0.6 V", "A": "100 uA", "s": "50 ms", "dBm": "-20 dBm"}
# A bare number is in SI units. Outside these sizes its author surely had a prefix in mind.
_BARE = {"m": (0.0, 5e-3), "Hz": (1e5, math.inf), "A": (0.0, 3.0), "F": (0.0, 1e-6), "H": (0.0, 1e-3)}
_USUAL = {"m": "nm", "Hz": "GHz", "A": "mA", "F": "fF", "H": "pH"}
_SI_UNITS = ("V", "Hz", "m", "ohm", "F", "H", "S", "s", "A", "W", "")


def plain_values(data: Any, depth: int = 30) -> Any:
    """`data` with NumPy's numbers as Python's, and the quantities of pint, Astropy and QuantiPhy as text."""
    if type(data) is dict and depth:
        return {key: plain_values(value, depth - 1) for key, value in data.items()}
    if type(data) in (list, tuple) and depth:
        return type(data)(plain_values(value, depth - 1) for value in data)
    if isinstance(data, Quantity):
        return _with_unit(float(data), data.units)
    if (own := getattr(data, "units", getattr(data, "unit", None))) is not None and hasattr(data, "to"):
        for unit in ("dBm",) if str(own) in ("dBm", "decibelmilliwatt") else _SI_UNITS:
            with suppress(TypeError, ValueError):  # the libraries' errors for another dimension
                converted = data.to(unit)
                size = converted.magnitude if hasattr(converted, "magnitude") else converted.value
                return _with_unit(np.asarray(size, float).tolist(), unit)
        return str(data)
    return data.tolist() if isinstance(data, np.ndarray | np.generic) else data


def _with_unit(size: Any, unit: str) -> Any:
    if isinstance(size, list):
        return [_with_unit(one, unit) for one in size]
    if unit == "m":  # a lone m would be read as milli where no length is expected
        size, unit = size * 1e9, "nm"
    return f"{size:.15g} {unit}" if unit else size


def parse_number(text: str) -> tuple[float, str]:
    """The number that starts `text`, with a decimal point or comma, and whatever follows it."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()
    match = _TYPED.fullmatch(plain)
    if not match:
        raise ValueError(f"'{text}' is not a number")
    digits, exponent, rest = match.groups()
    if not exponent and _THOUSANDS.fullmatch(digits):
        point, whole = digits.replace(",", "."), digits.replace(",", "")
        raise ValueError(f"'{text}' is ambiguous; write {point} or {whole}")
    return float(digits.replace(",", ".") + (exponent or "")), rest


def parse_quantity(value: object, unit: str) -> float:
    """`value` in the SI unit `unit`. Raises ValueError, saying what to write instead."""
    hint = f"write it like '{_EXAMPLES.get(unit, f'2.5 {unit}'.strip())}'"
    value = value if type(value) in (str, float) else plain_values(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"one value is expected here; {hint}")
    number, suffix = parse_number(value) if isinstance(value, str) else (float(value), "")
    if not math.isfinite(number):
        raise ValueError(f"'{value}' is not a finite number")
    low, high = _BARE.get(unit, (0.0, math.inf))
    if not suffix:
        if number and not low <= abs(number) <= high:
            likely = ["um"] * (unit == "m" and abs(number) < 50) + [_USUAL[unit]]
            examples = " or ".join(f"'{number:g} {prefixed}'" for prefixed in likely)
            raise ValueError(f"{number:g} needs a unit; write, for example, {examples}")
        return number + 0.0  # no negative zero
    prefix = suffix
    for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
        if spelling and suffix.lower().endswith(spelling):
            prefix = suffix[: -len(spelling)].strip()
            break
    # A lone f or m can be the prefix or the unit. It is the unit if the size is plausible in that unit.
    if suffix == "f" and unit == "F" and abs(number) > high:
        prefix = "f"
    if suffix == unit == "m" and abs(number) > high and len(str(value).split()) == 1:
        raise ValueError(f"'{value}' is ambiguous; write '{number:g} mm' or '{number:g} m'")
    prefix = "M" if unit == "Hz" and prefix == "m" else _PREFIXES.get(prefix, prefix)
    if len(prefix) > 1 or prefix not in ("" if unit == "dBm" else "afpnumckMGT"):
        raise ValueError(f"'{value}' is not in {unit or 'plain numbers'}; {hint}")
    if prefix == "M" and unit in ("V", "A", "m", "s", "W", "S", "F", "H"):
        raise ValueError(f"'{value}' means mega; write '{number:g} m{unit}' for milli")
    # Fifteen digits, so that `130 nm` is the same float as 1.3e-7.
    return float(f"{number * _factor(prefix):.15g}") + 0.0


@cache
def _factor(prefix: str) -> float:
    return float(Quantity(f"1{prefix}V"))


def format_quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """`value` with an SI prefix, such as `26.03 fF`."""
    if unit in ("", "dB", "dBm") or not math.isfinite(value):
        return f"{value:.{digits}g} {unit}".strip()
    return _with_prefix(float(value) + 0.0, unit, digits)


@lru_cache(maxsize=1024)
def _with_prefix(value: float, unit: str, digits: int) -> str:
    """Remembered, since the same band edges and lengths come up in the note of every result."""
    return str(Quantity(value, unit).render(prec=digits - 1))


def format_estimate(value: float, stderr: float, unit: str = "") -> str:
    """`6.682 ± 0.005 Ohm`: one prefix for both, and only the digits that the error leaves."""
    size = max(abs(value), stderr)
    power = (
        min(max(math.floor(math.log10(size) / 3), -6), 4)
        if size and unit[:1].isalpha() and unit != "dB"
        else 0
    )
    value, stderr = value / 1000**power, stderr / 1000**power
    digits = min(max(-math.floor(math.log10(stderr / 3)), 0), 6) if stderr else 3
    return f"{value:z.{digits}f} ± {stderr:.{digits}f} {'afpnum kMGT'[power + 6].strip()}{unit}".strip()


def format_duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


def _fraction(value: object) -> float:
    number, suffix = parse_number(str(plain_values(value)))
    if suffix not in ("", "%") or (not suffix and number >= 1):
        raise ValueError(f"write it like '{number:g} %'")
    return number / 100 if suffix else number


def _bandwidth(value: object) -> float:
    value = plain_values(value)
    bare = isinstance(value, int | float) or (isinstance(value, str) and not parse_number(value)[1])
    return parse_quantity(f"{value} Hz" if bare else value, "Hz")


def _temperature(value: object) -> float:
    number, suffix = parse_number(str(plain_values(value)))
    unit = re.sub(r"deg(rees?)?|[°º˚\s]|^o", "", suffix.lower())
    # Below this, a bare number could as well be in degrees Celsius.
    if not unit and number < 210:
        raise ValueError(f"{number:g} needs a unit; write '{number:g} C' or '{number:g} K'")
    if unit not in ("", "k", "kelvin", "c", "celsius"):
        raise ValueError(f"'{value}' is not a temperature; write it like '27 C' or '300 K'")
    kelvin = round(number + 273.15 * unit.startswith("c"), 6)
    if not 0 < kelvin < 1300:
        raise ValueError(f"'{value}' is no temperature of a transistor")
    return kelvin


def _area(value: object) -> float:
    """`3.4 um2`, or in m² as SPICE writes it: `3.4p`."""
    number, suffix = parse_number(str(plain_values(value)))
    if squared := re.fullmatch(r"(.?m)\s*(?:\^|\*\*)?2", suffix):
        return float(f"{number * parse_quantity(f'1e-9 {squared[1]}', 'm') ** 2 * 1e18:.15g}")
    if (area := parse_quantity(value, "")) > 1e-4:
        raise ValueError(f"'{value}' is too large for m²; write it like '3.4 um2'")
    return area


Voltage = Annotated[float, BeforeValidator(partial(parse_quantity, unit="V"))]
Current = Annotated[float, BeforeValidator(partial(parse_quantity, unit="A"))]
Length = Annotated[float, BeforeValidator(partial(parse_quantity, unit="m"))]
Frequency = Annotated[float, BeforeValidator(partial(parse_quantity, unit="Hz"))]
Bandwidth = Annotated[float, BeforeValidator(_bandwidth)]
Duration = Annotated[float, BeforeValidator(partial(parse_quantity, unit="s"))]
Resistance = Annotated[float, BeforeValidator(partial(parse_quantity, unit="Ohm"))]
Capacitance = Annotated[float, BeforeValidator(partial(parse_quantity, unit="F"))]
Inductance = Annotated[float, BeforeValidator(partial(parse_quantity, unit="H"))]
PowerLevel = Annotated[float, BeforeValidator(partial(parse_quantity, unit="dBm"))]
Power = Annotated[float, BeforeValidator(partial(parse_quantity, unit="W"))]
Temperature = Annotated[float, BeforeValidator(_temperature)]
Area = Annotated[float, BeforeValidator(_area), Field(ge=0)]
Fraction = Annotated[float, BeforeValidator(_fraction), Field(ge=0, lt=1)]
Number = Annotated[float, BeforeValidator(partial(parse_quantity, unit=""))]
