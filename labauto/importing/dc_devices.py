"""Gives DC sweeps their devices: one for each structure and temperature, however many files it has.

The sweeps wait until all files are read, since only then is it known which traces they belong with, and
whether the names must tell temperatures apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labauto.data.dc_sweep import DcSweep
from labauto.data.measurement import Bias, Device
from labauto.errors import InputError
from labauto.importing.dc_repeats import disagreement, in_order, share_a_curve
from labauto.importing.device_labels import JUNCTION_SIZES, stated_by, unread_width
from labauto.importing.filename_parser import die_in, read_name, split_die
from labauto.importing.index_csv import Entry
from labauto.importing.metadata import MetadataMerger, checked_device, die_and_structure
from labauto.importing.paths import listed
from labauto.importing.precedence import GEOMETRY, PathInfo, agree
from labauto.importing.structure_names import (
    at_temperature,
    measured_by_name,
    structure_name,
    structure_of_sheet,
    temperature_by_name,
)
from labauto.units import format_quantity

_UNSTATED = "unstated"  # the label in which a reader lists the voltages that its file does not give
_ADVICE = "unstated_advice"  # and the one with its columns, and how to name them
_READ_BACK = 0.01  # of a set voltage: a reading that is nearer, or within 2 mV, does not contradict it


class _Place(NamedTuple):
    """What tells one structure from another, before their geometry does."""

    owner: str
    folders: tuple[str, ...]
    type: str
    name: str
    die: str


@dataclass(eq=False)
class _Structure:
    """At one temperature."""

    place: _Place
    path: Path
    geometry: dict[str, Any]
    labels: dict[str, str]
    sweeps: list[DcSweep] = field(default_factory=list)
    by_name: dict[str, list[DcSweep]] = field(default_factory=dict)
    """The same sweeps, by the structure that each one's file is named after."""


class _Waiting(NamedTuple):
    place: _Place
    path: Path
    named_after: str
    geometry: dict[str, Any]
    labels: dict[str, str]
    sweep: DcSweep


def _fits(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return all(agree(key, value, second[key]) for key, value in first.items() if key in second)


def _folders(names: Sequence[str]) -> tuple[str, ...]:
    """Without those that only sort the files by measurement or temperature."""
    return tuple(name for folder in names if (name := structure_name(folder).structure))


def _claim(known: Mapping[str, Any], fingers: int | None) -> dict[str, Any]:
    """As in a netlist, W is the width of all fingers, and M counts transistors in parallel."""
    claim = {key: known.get(key) for key in GEOMETRY}
    claim["multiplier"] = claim["multiplier"] or known.get("m")
    if known.get("width") and not claim["finger_width"]:
        claim["finger_width"] = float(f"{known['width'] / (claim['fingers'] or fingers or 1):.12g}")
    return claim


def _known(device: Device) -> dict[str, Any]:
    return {key: value for key in GEOMETRY if (value := getattr(device, key)) is not None}


def _in_all(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """With the transistors in parallel counted as more fingers, as a trace's device has them."""
    copies = geometry.get("multiplier", 1)
    return {
        key: value * copies if key in ("fingers", *JUNCTION_SIZES) else value
        for key, value in geometry.items()
        if key != "multiplier"
    }


def _sizes(geometry: Mapping[str, Any]) -> str:
    sizes = {"L": geometry.get("gate_length"), "Wf": geometry.get("finger_width")}
    words = [symbol + format_quantity(size, "m").replace(" ", "") for symbol, size in sizes.items() if size]
    counts = {"nf": geometry.get("fingers", 1), "m": geometry.get("multiplier", 1)}
    return "_".join(words + [f"{symbol}{count}" for symbol, count in counts.items() if count > 1])


def _held(sweeps: Sequence[DcSweep]) -> dict[str, float]:
    """The voltages that are the same throughout a file."""
    volts = np.concatenate([sweep.volts for sweep in sweeps])
    return {key: float(own[0]) for key, own in zip(Bias._fields, volts.T, strict=True) if not np.ptp(own)}


def _contradicts(claim: float | None, volts: float) -> bool:
    return claim is not None and abs(claim - volts) > max(_READ_BACK * abs(volts), 2e-3)


def _by_sheet(name: str) -> tuple[str, dict[str, Any]]:
    """A sheet's name is read as a file's is: its structure, and its sizes and temperature."""
    reading, (kelvins, _) = read_name(name), temperature_by_name(name)
    values = {key: value for key, value in reading.values.items() if key in GEOMETRY}
    return structure_of_sheet(reading.rest), values | ({"temperature": kelvins} if kelvins else {})


class DcDevices:
    def __init__(self, metadata: MetadataMerger) -> None:
        self.sweeps: list[DcSweep] = []
        self._metadata = metadata
        self._waiting: list[_Waiting] = []
        self._structures: dict[_Place, list[_Structure]] = {}

    def add(
        self, entry: Entry, info: PathInfo, sweeps: Sequence[DcSweep], constant: Mapping[str, str], owner: str
    ) -> None:
        """Those of one file: all of them, or none if it raises."""
        rest = info.reading.rest
        for key in ("setup", "temperature"):  # a pattern's fields are a part of the name
            if text := info.reading.labels.get(key):
                rest = f"_{rest}_".replace(f"_{text}_", "_").replace(f"_{text.split()[0]}_", "_").strip("_")
        own, kind = (entry.device.name, "") if entry.named else structure_name(rest)
        folders = _folders(info.folders)
        if not own:
            own, folders = (folders[-1], folders[:-1]) if folders else ("", ())
        stated = dict(entry.labels)
        flag, kind = stated.pop("flag", ""), stated.get("type", kind)
        by_index = stated_by({**constant, **stated}) | _known(entry.device)
        # What has become a field of the device, or tells one of its files from another, is no label of it.
        common = {
            k: v
            for k, v in {**info.reading.labels, **constant}.items()
            if k != "setup" and not stated_by({k: v})
        }
        found, held = [], _held(sweeps)
        stamp = {"measured": when} if (when := measured_by_name(entry.path.stem)) else {}
        for sweep in sweeps:
            sheet, by_sheet = _by_sheet(sweep.labels["sheet"]) if "sheet" in sweep.labels else ("", {})
            by_file = by_sheet | stated_by(sweep.labels) | _known(sweep.device)
            if sweep.device.labels.get("kind") == "junction":
                by_file.pop("width", None)  # the reader has left out what is only a placeholder
            claims = (by_index, by_file, info.reading.values)
            fingers = next((int(known["fingers"]) for known in claims if known.get("fingers")), None)
            # Without a number of fingers, it is no question whose width a name gives.
            warnings = {k: v for k, v in info.reading.warnings.items() if fingers or k != "finger_width"}
            named = replace(info, reading=replace(info.reading, warnings=warnings))
            geometry = self._metadata.merge(
                entry.path, named, _claim(by_index, fingers), _claim(by_file, fingers)
            )
            checked_device("device", geometry, {}, entry.path)
            labels = {**sweep.device.labels, **common} | ({"type": kind} if kind else {})
            merged = {**stamp, **info.reading.labels, **sweep.labels, **stated}
            name = own if sweep.device.name == "device" else sweep.device.name
            if entry.named:
                name = f"{own} {name}" if len({s.device.name for s in sweeps}) > 1 else own
            if sheet and sweep.device.name == "device":
                name = f"{name}_{sheet}".lstrip("_")
            place = _Place(owner, folders, kind, name, die_in(labels) or die_in(merged))
            if "finger_width" not in geometry and (width := unread_width(merged)):
                text = f"'{width[:30]}' is not read as the width; write it like '10 um'"
                self._metadata.warn("a width is not understood", entry.path, text)
            unstated = merged.pop(_UNSTATED, "").split()
            volts = self._voltages(entry, info, held, unstated, merged.pop(_ADVICE, ""))
            described = replace(sweep, labels=merged, flag=sweep.flag or flag, **volts)
            found.append(_Waiting(place, entry.path, own, geometry, labels, described))
        self._waiting += found
        self._metadata.sources.setdefault("vgs", set()).add("the file")

    def _voltages(
        self, entry: Entry, info: PathInfo, held: Mapping[str, float], unstated: Sequence[str], advice: str
    ) -> dict[str, Any]:
        """Those that were held during a sweep, where the file lacks them or another source contradicts it."""
        wanted = [key for key in Bias._fields if key in unstated or f"{key}=0" in unstated]
        disputed = {}
        for key in held.keys() - wanted:
            named = info.reading.values.get(key)  # names often leave out the sign
            if _contradicts(getattr(entry.bias, key), held[key]) or _contradicts(
                named and abs(named), abs(held[key])
            ):
                disputed[key] = held[key]
        by_index = {key: getattr(entry.bias, key) for key in (*wanted, *sorted(disputed))}
        volts = self._metadata.merge(entry.path, info, by_index, disputed)
        if lacking := [key for key in unstated if key in Bias._fields and key not in volts]:
            symbol = lacking[0].capitalize()
            message = (
                f"{entry.path}: {symbol} is not known; give it in a column, in a comment such as "
                f"'# {symbol} = 0.5 V', in the name, as in '_{symbol}0p5', or in an index"
            )
            raise InputError(f"{message}; {advice}" if advice else message)
        return volts

    def _sort_into_structures(self) -> None:
        sizes: dict[_Place, list[dict[str, Any]]] = {}
        for waiting in self._waiting:
            size = {key: value for key, value in waiting.geometry.items() if key != "temperature"}
            known = sizes.setdefault(waiting.place, [])
            if _sizes(size) and not any(_fits(size, other) for other in known):
                known.append(size)
        for waiting in self._waiting:
            structure = self._structure(waiting, several_sizes=len(sizes[waiting.place]) > 1)
            structure.sweeps.append(waiting.sweep)
            structure.by_name.setdefault(waiting.named_after, []).append(waiting.sweep)
        self._waiting = []

    def _structure(self, waiting: _Waiting, several_sizes: bool) -> _Structure:
        place, path, _, geometry, labels, _ = waiting
        alike = self._structures.setdefault(place, [])
        # Data at no stated temperature are more likely the room's than any other's.
        fitting = [
            own
            for own in sorted(alike, key=lambda s: abs(s.geometry.get("temperature", 300) - 300))
            if _fits(geometry, own.geometry)
            and agree(
                "temperature", geometry.get("temperature", 300.0), own.geometry.get("temperature", 300.0)
            )
        ]
        if several_sizes:  # data of no stated size could be of any of them, whichever comes first
            fitting = [own for own in fitting if bool(_sizes(own.geometry)) == bool(_sizes(geometry))]
        if len(fitting) > 1:
            fitting = [own for own in fitting if _sizes(own.geometry) == _sizes(geometry)]
        if fitting:
            structure = fitting[0]
            structure.geometry = geometry | structure.geometry
            structure.labels = labels | structure.labels
            return structure
        alike.append(_Structure(place, path, geometry, labels))
        return alike[-1]

    def close(self) -> None:
        """Joins each structure to the device that has its traces, or else names it."""
        self._sort_into_structures()
        structures = [structure for alike in self._structures.values() for structure in alike]
        if not structures:
            return
        devices, partners = self._metadata.devices, self._partners()
        everything = [*map(_known, devices.values()), *(structure.geometry for structure in structures)]
        several = _at_several_temperatures(everything)
        types = len({structure.place.type for structure in structures if not structure.place.owner}) > 1
        names = {}
        for structure in structures:
            if name := self._partner(structure, partners):
                added = _in_all(structure.geometry) if devices[name].fingers else structure.geometry
                added = {key: value for key, value in added.items() if getattr(devices[name], key) is None}
                labels = {key: text for key, text in structure.labels.items() if key == "type"} | devices[
                    name
                ].labels
                devices[name] = devices[name].model_copy(update=added | {"labels": labels})
            else:
                name = self._new_device(structure, several, types)
            names[structure] = name
            structure.sweeps = in_order(structure.sweeps)
            if doubt := disagreement(structure.sweeps):
                self._metadata.warn("repeats disagree", structure.path, f"{name} {doubt}")
            named = {own: sweeps for own, sweeps in structure.by_name.items() if own}
            if share_a_curve(list(named.values())):
                text = (
                    f"the files named {listed(list(named))} all call their device {name}, and are taken for repeats. "
                    "If that name is left over, give each its `device` in an index"
                )
                self._metadata.warn("files of several names are one device", structure.path, text)
        self.sweeps = [replace(sweep, device=devices[names[s]]) for s in structures for sweep in s.sweeps]

    def _partners(self) -> dict[object, list[str]]:
        """The devices that have traces: by their file, by their structure, and by their folder."""
        found: dict[object, list[str]] = {}
        for name, origin in self._metadata.origins.items():
            folders = _folders(origin.folders)
            own = origin.name if origin.owner else structure_name(origin.name).structure
            if not own and folders:
                own, folders = folders[-1], folders[:-1]
            for key in dict.fromkeys(
                [origin.path, (origin.owner, folders, own), ("", (*folders, own)), ("", folders)]
            ):
                found.setdefault(key, []).append(name)
        return found

    def _partner(self, structure: _Structure, partners: Mapping[object, list[str]]) -> str:
        """Empty unless just one device can be meant."""
        place, own = structure.place, _in_all(structure.geometry)
        keys: list[object] = [structure.path, (place.owner, place.folders, place.name)]
        # A file with a name such as `idvg` belongs to the only device in its folder.
        if not place.owner and not structure_name(structure.path.stem).structure:
            keys.append(("", (*place.folders, *[place.name] * bool(place.name))))
        for key in keys:
            devices = (self._metadata.devices[name] for name in partners.get(key, ()))
            fitting = [
                device.name
                for device in devices
                if _fits(own, _in_all(_known(device)))
                and agree("temperature", own.get("temperature", 300.0), device.temperature or 300.0)
                and (not place.die or device.labels.get("die", place.die) == place.die)
            ]
            if fitting:
                return fitting[0] if len(fitting) == 1 else ""
        return ""

    def _new_device(self, structure: _Structure, several: bool, types: bool) -> str:
        place, geometry, devices = structure.place, dict(structure.geometry), self._metadata.devices
        alike = [other.geometry for other in self._structures[place]]
        own = place.name or structure_name(structure.path.absolute().parent.name).structure or "device"
        if len(set(map(_sizes, alike)) - {""}) > 1:
            own = f"{own}_{_sizes(geometry)}".rstrip("_")
        die, plain = die_and_structure(list(place.folders), structure.labels.get("structure", own))
        if die in place.folders and (die in own or (place.type and place.type in die)):
            die, plain = "", "/".join([*place.folders, own])  # that folder is named after a kind of device
        prefix = list(place.folders)
        if types and place.type and not place.owner and not any(place.type in name for name in prefix):
            prefix.append(place.type)
            plain = f"{place.type}/{plain}"
        if place.die and place.die not in (die, split_die(own)[0]) and not place.owner:
            prefix.append(place.die)
        labels = structure.labels | {"structure": plain} | ({"die": die} if (die := place.die or die) else {})
        name = "/".join([*prefix, own])[-170:]
        # An index has chosen its names, so they stay unless they must be told apart.
        if _at_several_temperatures(alike) if place.owner else several:
            name = at_temperature(name, geometry.get("temperature"))
        wanted, count = name, 1
        while name in devices:
            name = f"{wanted} ({(count := count + 1)})"
        if "finger_width" in geometry:
            geometry.setdefault("fingers", 1)
        devices[name] = checked_device(name, geometry, labels, structure.path)
        return name


def _at_several_temperatures(geometries: Sequence[Mapping[str, Any]]) -> bool:
    kelvins = [geometry["temperature"] for geometry in geometries if "temperature" in geometry]
    return bool(kelvins) and not agree("temperature", min(kelvins), max(kelvins))
