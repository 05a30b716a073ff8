"""The devices that one scalable model describes: those that differ only in gate length."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labauto import Device, Findings, NotApplicable, Result, Run
from labauto.finfet import Geometry
from labauto.kit import by_temperature, describe_temperature
from labauto.units import format_quantity

_DIES = 2  # devices used at each gate length, so that a lot costs no more than a wafer
_FIN_LAYOUT = ("fins", "gate_contacts", *(name for name in Geometry.model_fields if name != "gate_length"))


def fin_layout(device: Device) -> tuple[Any, ...]:
    """Equal for devices with the same fins and gate contacts."""
    return tuple(getattr(device, name, None) for name in _FIN_LAYOUT)


@dataclass(frozen=True)
class Family:
    devices: list[Device]
    note: str

    @property
    def lengths(self) -> list[float]:
        return sorted({device.gate_length for device in self.devices if device.gate_length})

    @property
    def reference(self) -> float:
        """The length at which coefficients are stated: the geometric middle of the range."""
        return float(f"{np.sqrt(self.lengths[0] * self.lengths[-1]):.2g}") if self.lengths else 1.0

    @property
    def left_out(self) -> float | None:
        """The length on which a law is tried after a fit to the others."""
        return self.lengths[len(self.lengths) // 2] if len(self.lengths) > 2 else None

    @property
    def terms(self) -> dict[str, str]:
        return {"log_length": f"log(gate_length/{self.reference!r})"} if len(self.lengths) > 1 else {}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {"gate_length": (self.lengths[0], self.lengths[-1])} if self.lengths else {}

    def log_length(self, device: Device) -> float:
        return float(np.log(device.gate_length / self.reference)) if device.gate_length else 0.0


def family(run: Run) -> Family:
    """Of the temperature nearest 27 C that has models: a scalable model has no law over temperature."""
    groups = by_temperature(device for device in run.devices.values() if not device.twin_of)
    for every in groups:
        if found := _family(run, every):
            alone = f"; at {describe_temperature(found.devices[0].temperature)} only" * (len(groups) > 1)
            return Family(found.devices, found.note + alone)
    raise NotApplicable("no device has a model")


def _family(run: Run, every: list[Device]) -> Family | None:
    """Those with the width and the fins at which the most lengths were measured."""
    sized = [device for device in every if device.gate_length] or every[:1]
    lengths: dict[tuple[Any, ...], dict[float | None, list[Device]]] = defaultdict(dict)
    for device in sized:
        layout = device.finger_width, device.fingers, fin_layout(device)
        same = lengths[layout].setdefault(device.gate_length, [])
        if len(same) < _DIES and run.findings(device.name).models:
            same.append(device)
    groups = [[device for same in group.values() for device in same] for group in lengths.values()]
    devices = max(groups, key=lambda group: len({device.gate_length for device in group}), default=[])
    if not devices:
        return None
    first, count = devices[0], len({device.gate_length for device in devices})
    note = f"{count} gate lengths" if count > 1 else "one gate length, so no scaling with it"
    if not first.gate_length:
        note = f"device {first.name}; no gate length is known, so no scaling with it"
    if first.finger_width and first.fingers:
        note += f"; {first.fingers} fingers of {format_quantity(first.finger_width, 'm')}"
    if first.fins:
        note += f"; {first.fins} fin{'s' * (first.fins > 1)} a finger"
    if len(devices) < len(every):
        note += f"; from {len(devices)} of the {len(every)} devices"
    return Family(sorted(devices, key=lambda device: device.gate_length or 0), note)


class Sample(NamedTuple):
    device: Device
    result: Result


def samples(
    run: Run, devices: Iterable[Device], names: Collection[str], common: Findings
) -> dict[str, list[Sample]]:
    """Each device's values of these elements: from the common circuit if it was fitted again, or else its model."""
    found = defaultdict(list)
    for device in devices:
        results = [r for r in common.results if r.device == device.name and r.method == "common-circuit"]
        if not results and (own := run.findings(device.name)).models:
            results = [r for r in own.results if r.method == own.models[0].method]
        for r in results:
            if r.parameter in names and r.stderr is not None and np.isfinite([r.value, r.stderr]).all():
                found[r.parameter].append(Sample(device, r))
    return dict(found)
