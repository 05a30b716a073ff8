"""A measurement: one trace at one bias, the same whether it was swept or read from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, StringConstraints

from labauto import twoport
from labauto.settings import Settings
from labauto.twoport import Complex, Real
from labauto.units import Length

if TYPE_CHECKING:
    import skrf

Role = Literal["device", "open", "short", "thru"]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]

# Assumed where a trace is too short to show its own noise: about what an analyser gives on a wafer.
_TYPICAL_NOISE = 1e-3


class Bias(NamedTuple):
    """Voltages at port 1, port 2 and the bulk. None is unknown, not applied, or of no influence."""

    vgs: float | None = None
    vds: float | None = None
    vbs: float | None = None

    def __str__(self) -> str:
        known = [f"{k.capitalize()} {v:g} V" for k, v in self._asdict().items() if v is not None]
        return ", ".join(known) or "unknown bias"


def _on_a_chip(length: float) -> float:
    if length > 5e-3:
        raise ValueError(f"{length * 1e3:g} mm is too long for a transistor; check the prefix")
    return length


class Device(Settings):
    """A transistor, with as much of its geometry as is known."""

    name: Name
    gate_length: Annotated[Length, Field(gt=0), AfterValidator(_on_a_chip)] | None = None
    finger_width: Annotated[Length, Field(gt=0), AfterValidator(_on_a_chip)] | None = None
    fingers: Annotated[int, Field(ge=1)] | None = None
    twin_of: Name | None = None
    """The device that this one equals, with source and drain exchanged."""
    labels: dict[str, str] = Field(default_factory=dict)


def _frozen(values: Any, dtype: type) -> Any:
    """Plugins share these arrays, so none may change them."""
    array: Any = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Measurement:
    """S-parameters at 50 Ω, shaped (frequencies, 2, 2), over rising frequencies in Hz."""

    frequency: Real
    s: Complex
    device: Device = field(default_factory=lambda: Device(name="device"))
    bias: Bias = field(default_factory=Bias)
    id: float | None = None
    """DC current into port 2."""
    ig: float | None = None
    """DC current into port 1."""
    role: Role = "device"
    labels: Mapping[str, str] = field(default_factory=dict)
    source: str = ""
    """The name of the file that it was read from."""
    flag: str = ""
    """Why it is not to be trusted. A flagged measurement is stored, and left out of the fits."""
    number: int = 0
    """Its place in the run's store, from 1."""

    def __post_init__(self) -> None:
        f, s = _frozen(self.frequency, float), _frozen(self.s, complex)
        if f.ndim != 1 or not len(f) or s.shape != (len(f), 2, 2):
            raise ValueError(f"S is shaped {s.shape}; it must be (frequencies, 2, 2), here for {f.size}")
        if not (np.isfinite(f).all() and np.isfinite(s).all()):
            raise ValueError("frequencies and S-parameters must be finite")
        if f[0] <= 0 or (np.diff(f) <= 0).any():
            raise ValueError("frequencies must be positive and rising")
        object.__setattr__(self, "frequency", f)
        object.__setattr__(self, "s", s)

    @cached_property
    def omega(self) -> Real:
        return _frozen(2 * np.pi * self.frequency, float)

    @cached_property
    def y(self) -> Complex:
        return _frozen(twoport.s_to_y(self.s), complex)

    @cached_property
    def z(self) -> Complex:
        return _frozen(twoport.s_to_z(self.s), complex)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of each real component of S, judged from the trace's roughness."""
        return twoport.estimate_noise(self.frequency, self.s) or _TYPICAL_NOISE

    @property
    def network(self) -> "skrf.Network":
        import skrf  # slow to import, and most commands never need it

        frequency = skrf.Frequency.from_f(self.frequency, unit="Hz")
        return skrf.Network(frequency=frequency, s=self.s.copy(), z0=twoport.Z0, name=self.device.name)
