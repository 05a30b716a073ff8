"""Joins what an index, a file's content and its name say of a trace. They count in that order."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from labauto.data.measurement import Bias, Device, Measurement
from labauto.errors import InputError
from labauto.importing.device_labels import FROM_LABELS, JUNCTION_SIZES, stated_by
from labauto.importing.filename_parser import ParsedName, die_in, read_name, split_die, words
from labauto.importing.filename_pattern import Pattern
from labauto.importing.index_csv import Entry
from labauto.importing.structure_names import (
    at_temperature,
    kelvins_by_name,
    polarity_by_name,
    without_temperature,
)
from labauto.kit.temperatures import same_temperature
from labauto.settings import validate
from labauto.store.database import Note

GEOMETRY = tuple(name for name in Device.model_fields if name not in ("name", "labels"))
_OF_A_TRACE = {
    "flag",
    "deembedded",
    "simulated",
    "dummies",
    "role",
    "type",
    "flagged_elements",
    "ports_swapped",
}
_DIE_FOLDER = re.compile(r"(die|chip|site|reticle)(?![a-z]{2})", re.IGNORECASE)
_NO_DIE = re.compile(
    r"wafer|lot|w\d+$|[np](mos|fet)|(t|temp)?[_=]?[-m]?\d+_?(deg)?[ck]$|t(emp)?[_=]?[-m]?\d", re.IGNORECASE
)
_SWEPT_TEMPERATURE = re.compile(r"(?i)t(emp[^=]*|_?amb|_?chuck)?=[^=]*$")  # as a reader names such a device
_MAX_OF_A_KIND = 5
_SURELY_MILLIVOLTS = 100


@dataclass
class PathInfo:
    """What a file's path tells."""

    reading: ParsedName
    folders: list[str]
    """Those that tell its device from others, without any bias."""
    die: str = ""
    """From a folder above those."""
    source: str = "names"
    stated: dict[str, Any] = field(default_factory=dict)
    """Temperature, polarity and the like."""
    names: Sequence[str] = ()
    """Of the file, and of its folders from the nearest."""

    @property
    def words(self) -> frozenset[str]:
        return words(*self.folders, self.reading.rest, *self.reading.labels.values())


def path_info(path: Path, above: Sequence[str], below: Sequence[str], pattern: Pattern | None) -> PathInfo:
    """`above` are folders that all files share, and `below` the others, down to the file's."""
    own = pattern.read(path) if pattern else read_name(path.stem)
    if own is None:
        return PathInfo(ParsedName(path.stem), list(below), source="")
    if pattern:
        below = below[: max(len(below) - pattern.depth, 0)]
    folders = [read_name(name) for name in (*above, *below)]
    for folder in reversed(folders):
        for key, value in folder.values.items():
            if key not in own.values and key in folder.warnings:
                own.warnings.setdefault(key, folder.warnings[key])
            if own.values.setdefault(key, value) != value:
                own.warnings[key] = f"{key} is {own.values[key]:g} by name, not {value:g} as its folder says"
        own.warnings |= {k: text for k, text in folder.warnings.items() if k not in own.values | own.warnings}
    shared = [folder.rest for folder in folders[: len(above)] if folder.rest]
    apart = [folder.rest for folder in folders[len(above) :] if folder.rest]
    if not own.rest:
        own.rest = apart.pop() if apart else shared[-1] if shared else "device"
    die = next(filter(None, (split_die(name)[0] for name in reversed(shared))), "")
    names = (path.stem, *reversed([*above, *below]))
    polarity = next(filter(None, map(polarity_by_name, names)), None)
    stated = {
        key: value
        for key, value in (("temperature", kelvins_by_name(*names)), ("polarity", polarity))
        if value
    }
    return PathInfo(
        own, apart, die, "the pattern" if pattern else "names", stated | stated_by(own.labels), names
    )


class Origin(NamedTuple):
    """Where a device's first trace was found, and under what name."""

    path: Path
    owner: str
    folders: Sequence[str]
    name: str


def die_and_structure(folders: list[str], own: str) -> tuple[str, str]:
    parts = [*folders, own]
    for i in reversed(range(len(parts))):
        die, rest = split_die(parts[i])
        if die:
            return die, "/".join(filter(None, [*parts[:i], rest, *parts[i + 1 :]])) or "device"
    # Devices in folders for sizes or temperatures are no copies of each other.
    plain = [i for i, name in enumerate(folders) if not _NO_DIE.match(name) and not _is_size(name)]
    for i in [i for i, name in enumerate(folders) if _DIE_FOLDER.match(name)] or plain:
        return parts[i], "/".join(parts[:i] + parts[i + 1 :])
    return "", "/".join(parts)


def _is_size(name: str) -> bool:
    reading = read_name(name)
    return bool(reading.values or reading.warnings)


def constant_labels(entries: Sequence[Entry]) -> dict[str, dict[str, str]]:
    """By device name, the labels of an index that none of its rows contradicts. Rows with no name are ""."""
    seen: dict[str, dict[str, str | None]] = {}
    for entry in entries:
        own = seen.setdefault(entry.device.name * entry.named, {})
        for key, value in entry.labels:
            if key.lower() not in _OF_A_TRACE and own.setdefault(key, value) != value:
                own[key] = None
    return {name: {key: value for key, value in own.items() if value} for name, own in seen.items()}


def agree(key: str, first: Any, second: Any) -> bool:
    """A name gives the current that was aimed at, and the file the one that flowed."""
    if isinstance(first, str):
        return bool(first == second)
    if key == "temperature":
        return same_temperature(first, second)
    relative = 0.05 if key in ("id", "ig") else 1e-3
    return math.isclose(first, second, rel_tol=relative, abs_tol=0 if key.endswith("_area") else 1e-12)


def checked_device(name: str, geometry: Mapping[str, Any], labels: Mapping[str, str], path: Path) -> Device:
    kelvins = {"temperature": f"{geometry['temperature']} K"} if "temperature" in geometry else {}
    return validate(Device, {"name": name, **geometry, **kelvins, "labels": labels}, str(path))


def shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"


@dataclass
class MetadataMerger:
    notes: list[Note]
    devices: dict[str, Device] = field(default_factory=dict)
    sources: dict[str, set[str]] = field(default_factory=dict)
    """By quantity, where its values came from."""
    origins: dict[str, Origin] = field(default_factory=dict)
    _names: dict[tuple[str, ...], list[str]] = field(default_factory=dict)
    """Of one structure's devices, at each of its temperatures."""
    _counts: Counter[str] = field(default_factory=Counter)
    _said: dict[str, set[str]] = field(default_factory=dict)

    def warn(self, kind: str, path: Path, text: str) -> None:
        """What holds for one file of a lot often holds for thousands, so only the first few are named."""
        self._counts[kind] += 1
        said = self._said.setdefault(kind, set())
        if text not in said and len(said) < _MAX_OF_A_KIND:
            said.add(text)
            self.notes.append(Note("warning", f"{path}: {text}"))

    def close(self) -> None:
        for kind, count in self._counts.items():
            if count > len(self._said[kind]):
                self.notes.append(Note("warning", f"{kind}: {count} cases in all"))

    def merge(self, path: Path, claims: Mapping[str, Mapping[str, Any]], info: PathInfo) -> dict[str, Any]:
        """Each quantity from the first source that has it."""
        values: dict[str, Any] = {}
        winners: dict[str, str] = {}
        for source, claim in claims.items():
            for key, value in claim.items():
                if value is None:
                    continue
                if key not in values:
                    values[key], winners[key] = value, source
                    self.sources.setdefault(key, set()).add(
                        info.source if source == "name" else f"the {source}"
                    )
                elif key != "twin_of" and not agree(key, value, values[key]):
                    won = winners[key]
                    both = f"{shown(value)} in the {source}, but {shown(values[key])} in the {won}"
                    text = f"{key} is {both}; the {won}'s is used"
                    self.warn(f"the {source} and the {won} disagree on {key}", path, text)
        for key in Bias._fields:
            if abs(values.get(key, 0)) >= _SURELY_MILLIVOLTS:
                text = f"{key} is {values[key]:g} V in the {winners[key]}; if that is in mV, add the unit"
                self.warn(f"{key} may be in mV", path, text)
        for key, warning in info.reading.warnings.items():
            if key in claims["name"] and winners.get(key, "name") == "name":
                self.warn(
                    f"names leave {key} ambiguous", path, f"{warning}; --pattern or an index can state it"
                )
        return values

    def describe(
        self,
        entry: Entry,
        info: PathInfo,
        traces: Sequence[Measurement],
        constant: Mapping[str, str],
        owner: str,
    ) -> list[Measurement]:
        """Only files of one `owner` can be one device."""
        for role in {trace.role for trace in traces} - {"device"}:
            text = f"its {role} dummy is passed over; give that as a file of its own"
            self.warn("dummies share a file with a device", entry.path, text)
        traces = [trace for trace in traces if trace.role == "device"]
        several = len({trace.device.name for trace in traces}) > 1
        named, labels = info.reading.values, dict(entry.labels)
        flag = labels.pop("flag", "")
        stated = {**entry.bias._asdict(), "id": entry.id, "ig": entry.ig}
        devices: dict[tuple[Any, ...], Device] = {}
        described = []
        for trace in traces:
            own = {**trace.bias._asdict(), "id": trace.id, "ig": trace.ig}
            # An index cannot speak for many traces.
            claims = {"index": stated, "file": own} if len(traces) == 1 else {"file": own, "index": stated}
            values = self.merge(entry.path, claims | {"name": {key: named.get(key) for key in own}}, info)
            numbers = {key: float(value) for key, value in values.items()}
            merged = {**info.reading.labels, **trace.labels, **labels}
            key = (trace.device.name, *(getattr(trace.device, name) for name in GEOMETRY), die_in(merged))
            if key not in devices:
                devices[key] = self._device(entry, info, trace, several, constant, owner)
            described.append(
                replace(
                    trace,
                    device=devices[key],
                    bias=Bias(*map(numbers.get, Bias._fields)),
                    id=numbers.get("id"),
                    ig=numbers.get("ig"),
                    labels=merged,
                    flag=trace.flag or flag,
                )
            )
        return described

    def _may_be_at(self, name: str, kelvins: float | None) -> bool:
        own = self.devices[name].temperature
        return not (own and kelvins) or same_temperature(own, kelvins)

    def _device(
        self,
        entry: Entry,
        info: PathInfo,
        trace: Measurement,
        several: bool,
        constant: Mapping[str, str],
        owner: str,
    ) -> Device:
        by_index, by_file = stated_by({**constant, **dict(entry.labels)}), stated_by(trace.labels)
        if "MAIN.M" in trace.labels:  # the reader has counted the transistors in parallel as more fingers
            by_file |= {key: by_file[key] * by_file.get("m", 1) for key in JUNCTION_SIZES if key in by_file}
        claims = {
            "index": {key: getattr(entry.device, key) or by_index.get(key) for key in GEOMETRY},
            "file": {key: getattr(trace.device, key) or by_file.get(key) for key in GEOMETRY},
            "name": {key: info.reading.values.get(key) or info.stated.get(key) for key in GEOMETRY},
        }
        geometry = self.merge(entry.path, claims, info)
        own = base = entry.device.name if entry.named else info.reading.rest
        if several:
            own = f"{own} {trace.device.name}"
        elif not entry.named and trace.device.name != "device":
            own = trace.device.name
        labels = {**trace.device.labels, **info.reading.labels, **constant}
        die, structure = die_and_structure(info.folders, labels.get("structure", own))
        matched = die_in(info.reading.labels)
        stated = die_in(constant) or die_in(dict(entry.labels)) or matched or die_in(trace.device.labels)
        written = "" if entry.named and stated else die_in(trace.labels)
        if "," in die and "," in (other := stated or written) and other != die:
            text = f"the die is {die} by name, but {other} in the {'index' if constant else 'file'}, which is used"
            self.warn("sources disagree on the die", entry.path, text)
        if stated and die and "," not in die and not _DIE_FOLDER.match(die):  # that folder was no die
            structure = "/".join([*info.folders, labels.get("structure", own)])
        die = stated or (written if "," in written else "") or die or info.die or written
        prefix = [*info.folders, *[info.reading.labels.get("die", matched)] * bool(matched)]
        identity = (owner, *prefix, base, own, "" if entry.named else die)
        kelvins, names = geometry.get("temperature"), self._names.setdefault(identity, [])
        if not (name := next((name for name in names if self._may_be_at(name, kelvins)), "")):
            name = wanted = at_temperature(
                "/".join([*prefix, own])[-180:].strip(), kelvins if names else None
            )
            count = 1
            while name in self.devices:
                name = f"{wanted} ({die if count == 1 and die else count + 1 - bool(die)})"
                count += 1
        plain = without_temperature(structure) if kelvins and "structure" not in labels else structure
        if several and kelvins and _SWEPT_TEMPERATURE.match(trace.device.name):
            plain = plain.removesuffix(trace.device.name).strip() or base
        if die or "structure" in labels or plain != structure or names:
            labels |= {"structure": plain} | ({"die": die} if die else {})
        if "twin_of" in geometry:
            geometry["twin_of"] = "/".join([*prefix, geometry["twin_of"]])[-180:]
        if first := self.devices.get(name):
            if differing := [
                key
                for key, value in geometry.items()
                if key not in FROM_LABELS and getattr(first, key) != value
            ]:
                raise InputError(f"{entry.path}: an earlier file of {name} does not have this {differing[0]}")
            return first
        self.devices[name] = checked_device(name, geometry, labels, entry.path)
        self.origins[name] = Origin(entry.path, owner, info.folders, base)
        names.append(name)
        return self.devices[name]
