"""Keeps the devices of different temperatures apart."""

import math
from collections.abc import Iterable

from labauto.data.measurement import Device

_ROOM = 300.15
_SAME = 1.0  # kelvin: 300 K and 27 C are one temperature


def by_temperature(devices: Iterable[Device]) -> list[list[Device]]:
    """A group for each temperature, that nearest 27 C first. An unknown temperature counts as 27 C."""
    devices = list(devices)
    groups: dict[float, list[Device]] = {device.temperature or _ROOM: [] for device in devices}
    centres: dict[float, float] = {}
    for kelvin in sorted(groups, key=lambda kelvin: (abs(kelvin - _ROOM), kelvin)):
        centres[kelvin] = next((c for c in centres.values() if abs(c - kelvin) < _SAME), kelvin)
    for device in devices:
        groups[centres[device.temperature or _ROOM]].append(device)
    return [groups[centre] for centre in dict.fromkeys(centres.values())]


def describe_temperature(kelvin: float | None) -> str:
    """Such as `27 C`."""
    return "an unknown temperature" if kelvin is None else f"{round(kelvin - 273.15):d} C"


def same_temperature(first: float, second: float) -> bool:
    """Within 3 K in a room, and closer in a cryostat."""
    return math.isclose(first, second, rel_tol=0.01)
