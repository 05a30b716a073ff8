"""Which frequencies and biases a method uses: the user's choice, or one made from the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import model_validator

from labauto.data.measurement import Bias, Measurement
from labauto.errors import NotApplicable
from labauto.settings import Settings
from labauto.twoport import Real, entries
from labauto.units import Frequency, Voltage, format_quantity

Region = Literal["off", "linear", "saturation"]


class Band(Settings):
    start: Frequency = 0.0
    stop: Frequency | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("stop must be above start")
        return self


class BiasChoice(Settings):
    """Matches every bias that has the voltages given."""

    vgs: Voltage | None = None
    vds: Voltage | None = None
    vbs: Voltage | None = None

    def matches(self, m: Measurement) -> bool:
        return self.matches_bias(m.bias)

    def matches_bias(self, bias: Bias) -> bool:
        pairs = zip((self.vgs, self.vds, self.vbs), bias, strict=True)
        return all(mine is None or (own is not None and abs(mine - own) < 1e-6) for mine, own in pairs)


class BandOptions(Settings):
    band: Band | None = None


class BandBiasOptions(BandOptions):
    bias: BiasChoice | None = None


def band_mask(frequency: Real, band: Band | None) -> Any:
    """Which of the frequencies lie in a band."""
    if band is None:
        return np.ones(len(frequency), dtype=bool)
    return (frequency >= band.start * (1 - 1e-9)) & (frequency <= (band.stop or np.inf) * (1 + 1e-9))


def crop_to_band(m: Measurement, band: Band | None, min_points: int = 1) -> Measurement:
    """`m` cut to a band, which must hold `min_points` frequencies."""
    keep = band_mask(m.frequency, band)
    if keep.sum() < min_points:
        raise NotApplicable(f"needs {min_points} or more frequencies in its band, and has {keep.sum()}")
    return m if keep.all() else replace(m, frequency=m.frequency[keep], s=m.s[keep])


def with_enough_points(
    measurements: Sequence[Measurement], band: Band | None, min_points: int = 8
) -> list[Measurement]:
    """Those with enough frequencies in a band to fit a curve to."""
    counts = [band_mask(m.frequency, band).sum() for m in measurements]
    if (most := max(counts, default=0)) < min_points:
        raise NotApplicable(f"needs {min_points} or more frequencies in its band, and has {most}")
    return [m for m, count in zip(measurements, counts, strict=True) if count >= min_points]


def describe_band(frequency: Real) -> str:
    """Such as `200 MHz to 30 GHz`, for a note."""
    low, high = _in_hertz(frequency[0]), _in_hertz(frequency[-1])
    return f"at {low}" if len(frequency) == 1 else f"{low} to {high}"


@lru_cache(maxsize=512)
def _in_hertz(frequency: float) -> str:
    """Remembered, because formatting costs more than a fit, and every bias has the same frequencies."""
    return format_quantity(frequency, "Hz", 3)


class LowFrequency(NamedTuple):
    gm: float
    gds: float
    cgg: float


# Every method asks for these, many times, to choose its biases.
_LOW_FREQUENCY: WeakKeyDictionary[Measurement, LowFrequency] = WeakKeyDictionary()


def low_frequency(m: Measurement) -> LowFrequency:
    """Rough values from the lowest sixteenth of the frequencies, with the parasitics left in."""
    if (found := _LOW_FREQUENCY.get(m)) is None:
        count = max(len(m.omega) // 16, 1)
        y11, y12, y21, y22 = entries(m.y[:count].sum(axis=0))
        gm, gds = float((y21 - y12).real / count), float((y22 + y12).real / count)
        found = _LOW_FREQUENCY[m] = LowFrequency(gm, gds, y11.imag / m.omega[:count].sum())
    return found


def bias_region(m: Measurement) -> Region:
    """The operating region, from S alone, so it holds for either polarity, any threshold, and an unknown bias."""
    gm, gds, cgg = low_frequency(m)
    # Off: the channel conducts far less than the capacitances do, or than the noise can show.
    if max(abs(gm), abs(gds)) < max(0.03 * m.omega[-1] * abs(cgg), 3 * m.noise / 50):
        return "off"
    return "saturation" if gm > 2 * gds else "linear"


def select_biases(
    measurements: Sequence[Measurement], choice: BiasChoice | None, *regions: Region
) -> list[Measurement]:
    """The user's biases, or else those in the first of `regions` that has any. With neither, all."""
    if choice:
        if found := [m for m in measurements if choice.matches(m)]:
            return found
        raise NotApplicable("no measurement has the bias given in its options")
    if not regions:
        return list(measurements)
    for wanted in regions:
        if found := [m for m in measurements if bias_region(m) == wanted]:
            return found
    places = {"off": "with the channel off", "linear": "in the linear region", "saturation": "in saturation"}
    raise NotApplicable(f"needs a bias {' or '.join(places[name] for name in regions)}, and there is none")
