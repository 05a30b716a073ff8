"""What a user may choose about a card's fit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from labauto import Device, InputError, Settings
from labauto.compact import Parameter
from labauto.kit import Selector
from labauto.twoport import Real
from labauto.units import Duration, Frequency, Number, Resistance, Voltage


def _names(value: Any) -> Any:
    """`a, b` for names, and `vds=5; vgs=-2,vds=10:` for biases."""
    if isinstance(value, str):
        value = value.split(";") if "=" in value else value.replace(",", " ").split()
    if isinstance(value, dict):
        value = [value]
    if not isinstance(value, list | tuple):
        return value
    return [
        one.strip() if isinstance(one, str) and "=" not in one else Selector.model_validate(one)
        for one in value
    ]


def _regions(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(";")
    return [value] if isinstance(value, dict) else value


def _lower_case(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if odd := [key for key in value if not re.fullmatch(r"[A-Za-z]\w*", str(key), re.ASCII)]:
        raise ValueError(f"'{odd[0]}' is not the name of a parameter")
    return {key.lower(): item for key, item in value.items()}


def _ends(value: Any) -> Any:
    """Also `0.3:0.5` and `[0.3, 0.5]`."""
    ends = value.split(":") if isinstance(value, str) else value
    if isinstance(ends, list | tuple) and len(ends) == 2:
        return {key: end for key, end in zip(("min", "max"), ends, strict=True) if end not in ("", None)}
    return value


AUTO = "auto"
Weight = Annotated[Number, Field(gt=0, le=1000)]


class Bounds(Settings):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max; to hold a parameter, give it under fix")
        return self


class Region(Selector):
    weight: Weight
    """Errors there count this many times."""


@dataclass(frozen=True)
class Weights:
    regions: Sequence[Region] = ()
    gm: float = 1.0
    gds: float = 1.0

    def at(self, device: Device, volts: Real) -> Real:
        found = np.ones(len(volts))
        for region in self.regions:
            found[region.at(device, volts)] *= region.weight
        return found


class Amplifier(Settings):
    """The stage whose power the report predicts. What is not given is chosen from the data."""

    frequency: Annotated[Frequency, Field(gt=0)] | None = None
    vgs: Voltage | None = None
    vds: Voltage | None = None
    load: Annotated[Resistance, Field(gt=0)] | None = None
    reactance: Resistance = 0.0
    """In series with `load`, at the fundamental."""


class CardOptions(Settings):
    model: str = AUTO
    """The compact model's plugin. By default `neural` for HEMTs, and else `bsim4`."""
    start: Path | None = None
    """A card of your own to start from. What the fit does not move stays as it is there."""
    fix: Annotated[dict[str, Number], BeforeValidator(_lower_case)] = Field(default_factory=dict)
    bounds: Annotated[dict[str, Annotated[Bounds, BeforeValidator(_ends)]], BeforeValidator(_lower_case)] = (
        Field(default_factory=dict)
    )
    leave_out: Annotated[tuple[str | Selector, ...], BeforeValidator(_names)] = ()
    """Structures, devices or biases that are scored, but not fitted."""
    weights: Annotated[tuple[Region, ...], BeforeValidator(_regions)] = ()
    gm_weight: Weight = 1.0
    gds_weight: Weight = 1.0
    amplifier: Amplifier = Amplifier()
    iterations: Annotated[int, Field(ge=0, le=1000)] = 8
    """The most that the last stage takes."""
    time_limit: Annotated[Duration, Field(gt=0)] = 60.0
    """For one call of the simulator."""

    @property
    def weighting(self) -> Weights:
        return Weights(self.weights, self.gm_weight, self.gds_weight)

    @model_validator(mode="after")
    def _fixed_or_bounded(self) -> Self:
        if both := sorted(self.fix.keys() & self.bounds.keys()):
            raise ValueError(f"{both[0]} is under both fix and bounds; keep one")
        return self


def _implausible(p: Parameter, values: Sequence[float]) -> bool:
    """A user may know better than the first look at the curves, but not by a sign or by three decades."""
    if p.log:
        return min(values) > 1000 * p.high or max(values) < 0
    return all(value * p.start < 0 for value in values) and not p.low <= sum(values) / len(values) <= p.high


def steered(
    offered: Sequence[Parameter], start: Mapping[str, float], options: CardOptions
) -> tuple[dict[str, Parameter], dict[str, float]]:
    """The parameters with the user's starts and bounds, and the user's values for all others."""
    names = [p.name for p in offered]
    if unknown := [name for name in options.bounds if name not in names]:
        raise InputError(
            f"card-fit.bounds: the fit does not move {', '.join(unknown)}; it moves {' '.join(names)}"
        )
    given, found = {**start, **options.fix}, {}
    for p in offered:
        value, own = given.get(p.name, p.start), options.bounds.get(p.name, Bounds())
        chosen = [options.fix[p.name]] if p.name in options.fix else [own.min, own.max]
        if None not in chosen and _implausible(p, ends := [end or 0.0 for end in chosen]):
            raise InputError(
                f"{p.name} = {' to '.join(f'{end:g}' for end in ends)} is far from the {p.low:.3g} to "
                f"{p.high:.3g} that suit these devices. Values are in SI units, as in 8n, and a PMOS's have their "
                "own sign. An option holds for every card of a run, so fit NMOS and PMOS apart"
            )
        low = min(p.low, value, own.max - (p.high - p.low) * 1e-3 if own.max is not None else value)
        low = low if own.min is None else own.min
        high = max(p.high, value, low + (p.high - p.low) * 1e-3) if own.max is None else own.max
        # A card that tells source from drain keeps doing so.
        copies = tuple(
            name for name in p.copies if given.get(name, value) == value and name not in options.fix
        )
        value = value if p.name in options.fix else min(max(value, low), high)
        found[p.name] = replace(p, start=value, low=low, high=high, log=p.log and low > 0, copies=copies)
    return found, {name: value for name, value in given.items() if name not in found}
