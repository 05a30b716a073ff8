"""Picks devices and biases out of a run, for `--drop` and for a card's `leave_out` and `weights`."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, field_serializer, model_validator

from labauto.data.dc_sweep import DcSweep
from labauto.data.measurement import Bias, Device, Measurement
from labauto.kit.temperatures import same_temperature
from labauto.settings import Settings
from labauto.twoport import Real
from labauto.units import Temperature, parse_quantity

__all__ = ["Selector"]

_SAME = 1e-6  # V


def _volts(given: Any) -> float | tuple[float | None, float | None]:
    """One voltage, or a range such as `-3:-1`, `10:` or `[0, 5]`."""
    ends = given.split(":") if isinstance(given, str) and ":" in given else given
    if not isinstance(ends, list | tuple):
        return parse_quantity(given, "V")
    if len(ends) != 2:
        raise ValueError("a range has two ends, like 2:5")
    low, high = (None if end is None or not str(end).strip() else parse_quantity(end, "V") for end in ends)
    if low is not None and high is not None and low > high:
        raise ValueError("a range has its lower end first, like -3:-1")
    return low, high


Volts = Annotated[float | tuple[float | None, float | None], BeforeValidator(_volts)]


class Selector(Settings):
    """Matches every trace and DC point that has all that is given. A name may have `*` and `?` in it."""

    vgs: Volts | None = None
    vds: Volts | None = None
    vbs: Volts | None = None
    device: str | None = None
    structure: str | None = None
    temperature: Temperature | None = None
    measurement: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        if isinstance(data, Measurement):
            return {"measurement": data.number}
        if isinstance(data, str) and "=" in data:
            # A comma before a digit is a decimal comma.
            pairs = [part.partition("=") for part in re.split(r",(?!\d)", data)]
            if len(found := {name.strip(): value.strip() for name, _, value in pairs}) < len(pairs):
                raise ValueError("a name is given twice; keep one")
            return found
        return data._asdict() if isinstance(data, Bias) else data

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not str(self):
            raise ValueError("give vgs, vds, vbs, device, structure or temperature")
        return self

    def __str__(self) -> str:
        words = []
        for key, value in self.model_dump(include=set(Selector.model_fields)).items():
            if isinstance(value, tuple):
                words.append(f"{key}={':'.join('' if end is None else str(end) for end in value)}")
            elif value is not None:
                words.append(f"{key}={value}")
        return ", ".join(words)

    @field_serializer("temperature")
    def _with_unit(self, kelvins: float | None) -> str | None:
        return f"{kelvins} K" if kelvins else None

    def concerns(self, device: Device) -> bool:
        names = ((self.device, device.name), (self.structure, device.labels.get("structure", device.name)))
        if self.temperature and not same_temperature(self.temperature, device.temperature or 0):
            return False
        return all(wanted in (None, name) or fnmatchcase(name, wanted or "") for wanted, name in names)

    def at(self, device: Device, volts: Real) -> NDArray[np.bool_]:
        """For each row of Vgs, Vds and Vbs, whether it matches. A voltage that is not known is NaN."""
        found = np.full(len(volts), self.concerns(device))
        for wanted, column in zip((self.vgs, self.vds, self.vbs), volts.T, strict=True):
            low, high = wanted if isinstance(wanted, tuple) else (wanted, wanted)
            if low is not None:
                found &= column > low - _SAME
            if high is not None:
                found &= column < high + _SAME
        return found

    def matches(self, m: Measurement) -> bool:
        return self.measurement in (None, m.number) and bool(self.at(m.device, np.array([m.bias], float))[0])

    def points(self, sweep: DcSweep) -> NDArray[np.bool_]:
        """For each of its points, whether it matches."""
        return self.at(sweep.device, sweep.volts) & (self.measurement is None)
