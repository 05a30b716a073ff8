"""The part of the data that the user leaves out of a card's fit, and the part that counts more."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labauto.kit import Selector

from .structures import Structure


def selectors(given: Sequence[str | Selector]) -> list[Selector]:
    """A bare name is a device's or a structure's."""
    found = []
    for one in given:
        found += [Selector(device=one), Selector(structure=one)] if isinstance(one, str) else [one]
    return found


def without(leave_out: Sequence[str | Selector], s: Structure) -> Structure:
    own = [one for one in selectors(leave_out) if one.concerns(s.device)]
    if not own:
        return s
    traces = [m for m in s.traces if not any(one.matches(m) for one in own)]
    by_bias = [one for one in own if one.measurement is None]
    sweeps = []
    for sweep in s.sweeps:
        dropped = np.any(
            [np.zeros(len(sweep), bool), *(one.at(s.device, sweep.volts) for one in by_bias)], axis=0
        )
        if not dropped.all():
            sweeps.append(sweep.where(~dropped))
    return replace(s, sweeps=sweeps, traces=traces)


def selects(one: str | Selector, s: Structure) -> bool:
    rest = without([one], s)
    return len(rest.traces) < len(s.traces) or sum(map(len, rest.sweeps)) < sum(map(len, s.sweeps))
