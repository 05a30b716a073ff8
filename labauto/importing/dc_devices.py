"""Gives DC sweeps their devices: one for each structure and temperature, however many files it has.

The sweeps wait until all files are read, since only then is it known which traces they belong with, and
whether the names must tell temperatures apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from labauto.data.dc_sweep import DcSweep
from labauto.data.measurement import Bias, Device
from labauto.importing.conditions import kelvins_in
from labauto.importing.filename_parser import die_in
from labauto.importing.index_csv import Entry
from labauto.importing.metadata import GEOMETRY, MetadataMerger, PathInfo, agree, die_and_structure
from labauto.importing.structure_names import kelvins_by_name, polarity_by_name, structure_name
from labauto.settings import validate


class _Place(NamedTuple):
    """What tells one structure from another, before their geometry does."""

    owner: str
    folders: tuple[str, ...]
    type: str
    name: str
    die: str


@dataclass
class _Structure:
    """At one temperature."""

    place: _Place
    path: Path
    geometry: dict[str, Any]
    labels: dict[str, str]
    sweeps: list[DcSweep] = field(default_factory=list)

    def differences(self, geometry: Mapping[str, Any]) -> list[str]:
        known = self.geometry
        return [key for key, value in geometry.items() if key in known and not agree(key, value, known[key])]


class DcDevices:
    def __init__(self, metadata: MetadataMerger) -> None:
        self.sweeps: list[DcSweep] = []
        self._metadata = metadata
        self._structures: dict[_Place, list[_Structure]] = {}

    def add(
        self, entry: Entry, info: PathInfo, sweeps: Sequence[DcSweep], constant: Mapping[str, str], owner: str
    ) -> None:
        """Those of one file."""
        folders = tuple(name for folder in info.folders if (name := structure_name(folder).structure))
        own, kind = (entry.device.name, "") if entry.named else structure_name(info.reading.rest)
        names = (entry.path.stem, *reversed(info.folders), *entry.path.absolute().parts[-2:-1])
        by_name = info.reading.values | {"polarity": polarity_by_name(kind or own, *folders)}
        by_name["temperature"] = kelvins_in(info.reading.labels) or kelvins_by_name(*names)
        stated = dict(entry.labels)
        flag = stated.pop("flag", "")
        for key in Bias._fields:
            self._metadata.sources.setdefault(key, set()).add("the file")
        for sweep in sweeps:
            claims = {
                "index": dict(entry.device) | {"temperature": entry.device.temperature or kelvins_in(stated)},
                "file": dict(sweep.device)
                | {"temperature": sweep.device.temperature or kelvins_in(sweep.labels)},
                "name": by_name,
            }
            claims = {source: {key: claim.get(key) for key in GEOMETRY} for source, claim in claims.items()}
            geometry = self._metadata.merge(entry.path, claims, info)
            labels = {**sweep.device.labels, **info.reading.labels, **constant} | (
                {"type": kind} if kind else {}
            )
            merged = {**info.reading.labels, **sweep.labels, **stated}
            name = own if sweep.device.name == "device" or entry.named else sweep.device.name
            place = _Place(owner, folders, kind, name, die_in(labels) or die_in(merged))
            structure = self._structure(place, entry.path, geometry, labels)
            structure.sweeps.append(replace(sweep, labels=merged, flag=sweep.flag or flag))

    def _structure(
        self, place: _Place, path: Path, geometry: dict[str, Any], labels: dict[str, str]
    ) -> _Structure:
        alike = self._structures.setdefault(place, [])
        for structure in alike:
            if not structure.differences(geometry):
                structure.geometry = geometry | structure.geometry
                structure.labels = labels | structure.labels
                return structure
        alike.append(_Structure(place, path, geometry, labels))
        return alike[-1]

    def close(self) -> None:
        devices = self._metadata.devices
        structures = [structure for alike in self._structures.values() for structure in alike]
        kelvins = [s.geometry["temperature"] for s in structures if "temperature" in s.geometry]
        several = bool(kelvins) and not agree("temperature", min(kelvins), max(kelvins))
        types = len({structure.place.type for structure in structures}) > 1
        for structure in structures:
            place, geometry = structure.place, structure.geometry
            own = place.name or "device"
            folders = [*place.folders, *[place.type] * bool(types and place.type)]
            die, plain = die_and_structure(list(place.folders), structure.labels.get("structure", own))
            die = place.die or die
            labels = structure.labels | {"structure": plain} | ({"die": die} if die else {})
            suffix = f"_{geometry['temperature']:.0f}K" if several and "temperature" in geometry else ""
            name = wanted = ("/".join([*folders, own]) + suffix)[-180:]
            count = 1
            while name in devices:
                name = f"{wanted} ({(count := count + 1)})"
            device = validate(Device, {"name": name, **geometry, "labels": labels}, str(structure.path))
            devices[name] = device
            self.sweeps += [replace(sweep, device=device) for sweep in structure.sweeps]
