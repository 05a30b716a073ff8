"""Noise data from columns, by their headings. Tables, MDIF and MDM all name them alike."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from labauto import DataFile, InputError, NoiseData, noise
from labauto.twoport import Z0, Complex, Real

from .rows import Line, check_last_number, numbers

BLOCK_WIDTH = 5
"""Frequency, NFmin in dB, the optimum source's two parts, and Rn."""

_QUANTITIES = {
    "nfmin": r"n?fmin|nfopt|fopt|min(imum)?noisefigure",
    "tmin": r"temin|tmin|min(imum)?noisetemp(erature)?",
    "figure": r"nf(50(ohms?)?|2)?|f50|noisefig(ure)?(at)?(50(ohms?)?)?",
    "factor": r"noisefactor",
    "kelvins": r"t[en](ff|q|oise)?(50|2)?|t50|(eff(ective)?|eq(uivalent)?)?noisetemp(erature)?",
    "rn": r"rn|noiseresistance",
    "gamma_opt": r"(g(am(ma)?)?|γ|s)opt",
    "source": r"(g(am(ma)?)?|γ)(s|src|source)|gamma|γ|source(gamma|refl(ection)?)",
    "z_opt": r"zopt",
    "z_source": r"z(s|src|source)",
}
_WORDS = {
    "re": ("re", "real", "r"),
    "im": ("im", "imag", "i"),
    "mag": ("mag", "magnitude", "abs", "|"),
    "deg": ("deg", "degree", "degrees", "°", "ang", "angle", "phase", "arg"),
    "rad": ("rad", "radians"),
    "db": ("db",),
    "linear": ("lin", "linear", "ratio"),
    "normalised": ("norm", "normalised", "normalized", "z0", "zo"),
    "": ("ohm", "ohms", "ω", "k", "kelvin", "in"),
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words}
_ALLOWED = {
    "nfmin": ("db", "linear"),
    "figure": ("db", "linear"),
    "factor": ("linear",),
    "rn": ("normalised",),
}
_COMPLEX = ("gamma_opt", "source", "z_opt", "z_source")
_LEVELS = ("nfmin", "tmin", "figure", "factor", "kelvins")
_OF_AN_IMPEDANCE = re.compile(r"([rx])(s|src|source|opt)")
_OF_A_SOURCE = re.compile(r"gam|γ|refl|source|tuner|\bzs?\b")


class Heading(NamedTuple):
    quantity: str
    kind: str
    """A key of `_WORDS`."""


def heading(text: str) -> Heading | None:
    if "=" in text:  # a statement, such as nf=2 for two fingers
        return None
    plain = re.sub(r"\(1,1\)$", "", unicodedata.normalize("NFKC", text[:80]).lower())
    plain = re.sub(r"(?<=rn)\s*/\s*50", " norm", plain)
    plain = re.sub(r"(?<=[a-z\d])(db|mag|ang|deg|real|imag)\b|(?<=opt)(re|im)\b", r" \g<0>", plain)
    words = re.findall(r"[°|]|[^\W_]+", plain)
    name = "".join(word for word in words if word not in _KINDS)
    kinds = {_KINDS[word] for word in words if _KINDS.get(word)}
    if part := _OF_AN_IMPEDANCE.fullmatch(name):
        return Heading("z_opt" if part[2] == "opt" else "z_source", "re" if part[1] == "r" else "im")
    quantity = next((own for own, pattern in _QUANTITIES.items() if re.fullmatch(pattern, name)), "")
    if "rad" in kinds:
        kinds.discard("deg")
    allowed = ("re", "im", "mag", "deg", "rad") if quantity in _COMPLEX else _ALLOWED.get(quantity, ())
    if quantity in _COMPLEX:
        kinds.discard("linear")
    if not quantity or len(kinds) > 1 or not kinds <= set(allowed):
        return None
    return Heading(quantity, next(iter(kinds), ""))


def has_noise(headings: Sequence[str]) -> bool:
    return any(own.quantity in _LEVELS for own in filter(None, map(heading, headings)))


def _renormalised(gamma: Complex, reference: float) -> Complex:
    shift = (reference - Z0) / (reference + Z0)
    return (gamma + shift) / (1 + shift * gamma)


def from_columns(frequency: Real, columns: Mapping[str, Real], reference: float = Z0) -> NoiseData:
    """Parameters if they are all there, and else figures. Raises ValueError for what could be read in two ways."""
    found: dict[str, dict[str, Real]] = {}
    for text, values in columns.items():
        if (own := heading(text)) is None:
            if _OF_A_SOURCE.search(text.lower()):
                raise ValueError(
                    f"'{text[:40]}' is not understood; head a source's reflection gamma_s_mag and gamma_s_deg"
                )
        elif found.setdefault(own.quantity, {}).setdefault(own.kind, values) is not values:
            raise ValueError(f"two columns give what '{text[:40]}' does; keep one")
    least = _decibels(found, "nfmin", "tmin")
    optimum = _reflection(found, "gamma_opt", "z_opt", reference)
    if least is not None and optimum is not None and "rn" in found:
        rn = found["rn"][""] if "" in found["rn"] else found["rn"]["normalised"] * reference
        return NoiseData(frequency, least, optimum, rn)
    if (figure := _decibels(found, "figure", "factor", "kelvins")) is not None:
        source = _reflection(found, "source", "z_source", reference)
        return NoiseData(
            frequency, figure, _renormalised(0j * figure, reference) if source is None else source
        )
    if least is not None and optimum is not None:
        return NoiseData(frequency, least, optimum)
    raise ValueError("NFmin needs its source beside it, in the columns gamma_opt_mag and gamma_opt_deg")


def _decibels(found: Mapping[str, Mapping[str, Real]], *quantities: str) -> Real | None:
    for quantity in quantities:
        for kind, values in found.get(quantity, {}).items():
            is_factor = quantity == "factor" or kind == "linear"
            factor = 1 + values / noise.T0 if quantity in ("tmin", "kelvins") else values
            if not is_factor and quantity in ("nfmin", "figure"):
                return values
            if (factor <= 0).any():
                raise ValueError("a noise factor is not positive; are these decibels?")
            return 10 * np.log10(factor)
    return None


def _reflection(
    found: Mapping[str, Mapping[str, Real]], gamma: str, z: str, reference: float
) -> Complex | None:
    parts = found.get(gamma) or found.get(z)
    if not parts:
        return None
    if {"re", "im"} <= parts.keys():
        value = parts["re"] + 1j * parts["im"]
    elif "mag" in parts and parts.keys() & {"deg", "rad"}:
        value = parts["mag"] * np.exp(1j * (parts["rad"] if "rad" in parts else np.radians(parts["deg"])))
    else:
        raise ValueError(
            "a source needs two columns: its real and imaginary parts, or its magnitude and angle"
        )
    return np.asarray(
        _renormalised(value, reference) if gamma in found else (value - Z0) / (value + Z0), complex
    )


def noise_block(
    file: DataFile,
    lines: Sequence[Line],
    unit: float,
    reference: float,
    *,
    normalised: bool,
    form: str = "ma",
) -> NoiseData | None:
    """Rows of noise parameters as Touchstone has them. A damaged row costs only itself."""
    rows = []
    for line in lines:
        try:
            if len(row := numbers(file, line)) != BLOCK_WIDTH or not 0 < row[0] * unit < 1e14:
                raise file.error(
                    f"a row of noise needs a frequency and {BLOCK_WIDTH - 1} more numbers", line[0]
                )
            if line is lines[-1]:
                check_last_number(file, list(lines))
            rows.append(row)
        except InputError as error:
            file.warnings.append(f"{error}; this row of noise is left out")
    if not rows:
        return None
    frequency, nfmin, first, second, rn = np.array(rows).T
    with np.errstate(all="ignore"):
        size = 10 ** (first / 20) if form == "db" else first
        gamma = first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second))
        try:
            return NoiseData(
                frequency * unit, nfmin, _renormalised(gamma, reference), rn * reference if normalised else rn
            )
        except ValueError as error:
            file.warn(f"{error}, so they are left out", lines[0][0])
            return None
