"""Which devices are surveyed for a device's final pass. The choice never depends on the order of measuring."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from labauto.data.measurement import Device

_REFERENCES = 5  # for the run as a whole
_MOST_LENGTHS = 8  # of one layout on one die


def _spread(devices: Sequence[Device], most: int) -> list[str]:
    ordered = sorted(devices, key=lambda device: (device.gate_length or 0, device.name))
    picks = {round(k * (len(ordered) - 1) / (most - 1)) for k in range(most)}
    return [ordered[k].name for k in sorted(picks)]


def _layout(device: Device) -> str:
    """It includes the temperature."""
    labels = [device.labels.get(key, "") for key in ("die", "type")]
    return f"{device.model_dump_json(exclude={'name', 'gate_length', 'labels'})}{labels}"


class Families:
    def __init__(self, devices: Iterable[Device]) -> None:
        self.devices = {device.name: device for device in devices}
        self.references = _spread(list(self.devices.values()), _REFERENCES) if self.devices else []
        """These stand for all, so a lot costs no more to survey than a wafer."""
        layouts: dict[str, dict[float, Device]] = defaultdict(dict)
        for _, device in sorted(self.devices.items()):
            if device.gate_length and device.finger_width and device.fingers:
                layouts[_layout(device)].setdefault(device.gate_length, device)
        self._lengths = {
            layout: _spread(list(own.values()), _MOST_LENGTHS) for layout, own in layouts.items()
        }

    def lengths(self, device: Device) -> list[str]:
        """A device for each other gate length of this one's layout and die."""
        names = self._lengths.get(_layout(device), ())
        return [name for name in names if self.devices[name].gate_length != device.gate_length]

    def of(self, name: str) -> list[str]:
        """The references, and the gate lengths of this device's layout and die. An outsider has none."""
        if name not in self.devices:
            return []
        lengths = self._lengths.get(_layout(self.devices[name]), [])
        return list(dict.fromkeys([*self.references, *lengths * (len(lengths) > 1)]))
