"""From the paths that a user names to measurements: dummies, devices, and notes on all the rest."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from labauto.errors import InputError, NotApplicable, describe
from labauto.folders import (
    DATA_SUFFIX,
    OTHER_FILE,
    ROLES,
    folder_contents,
    index_in,
    listed,
    lone_entry,
    real_path,
    role_by_name,
    role_of,
)
from labauto.index import Entry, is_index, read_index
from labauto.measurement import Bias, Device, Measurement, Role
from labauto.reading import DataFile
from labauto.registry import PLUGIN_FAILURES, Registry
from labauto.store import Note
from labauto.textfiles import read_bytes

_MAX_WARNINGS = 5


class NoTraces(InputError):
    """The file is sound, but holds no S-parameters."""


class UnknownFormat(InputError):
    """No reader recognises the file."""


def read_file(path: Path | str, registry: Registry, notes: list[Note] | None = None) -> list[Measurement]:
    """Every trace in a file, by the reader that recognises its content. Warnings are added to `notes`."""
    path = Path(path)
    file = DataFile(path, read_bytes(path))
    failures = []
    # A user's readers come last in the registry, and know their own files better than ours do.
    for name, kind in reversed(registry.readers.items()):
        culprit = f"reader '{name}' of plugin {registry.readers.origins[name].plugin}"
        try:
            reader = kind()
            if not reader.recognises(file):
                continue
        except PLUGIN_FAILURES as error:
            failures.append(f"{culprit} failed: {describe(error)}")
            continue
        try:
            traces = [_checked(trace) for trace in reader.read(file)]
        except InputError as error:
            raise (error if str(path) in str(error) else file.error(f"{culprit}: {error}")) from None
        except NotApplicable as reason:
            raise NoTraces(f"{path}: {reason}") from None
        except PLUGIN_FAILURES as error:
            raise file.error(f"{culprit} failed: {describe(error)}") from error
        if not traces:
            raise file.error(f"{culprit} recognised it, but returned no measurement")
        if notes is not None:
            notes += [note for text in failures if (note := Note("error", text)) not in notes]
            doubts = file.warnings[:_MAX_WARNINGS]
            if len(file.warnings) > _MAX_WARNINGS:
                doubts.append(f"{path}: {len(file.warnings) - _MAX_WARNINGS} more warnings")
            notes += [note for text in doubts if (note := Note("warning", text)) not in notes]
        return [_from(path, trace) for trace in traces]
    if failures:
        raise file.error("; ".join(failures))
    if not file.text.strip():
        raise UnknownFormat(f"{path}: the file is empty")
    hint = "; it has no option line such as '# GHz S MA R 50'" if path.suffix.lower() == ".s2p" else ""
    raise UnknownFormat(f"{path}: not in a format that can be read ({', '.join(registry.readers)}){hint}")


def read_dummy(role: Role, path: Path, registry: Registry, notes: list[Note]) -> Measurement:
    traces = read_file(path, registry, notes)
    if len(traces) > 1:
        raise InputError(f"{path}: holds {len(traces)} traces; the {role} dummy must be a single one")
    notes.append(Note("info", f"{role} dummy: {path}"))
    return replace(traces[0], role=role, device=Device(name=role), bias=Bias(), id=None, ig=None)


def _from(path: Path, trace: Measurement) -> Measurement:
    named = copy(trace)  # replace() would copy and check the arrays again
    object.__setattr__(named, "source", path.name)
    return named


def _checked(trace: object) -> Measurement:
    if not isinstance(trace, Measurement):
        raise TypeError(f"it returned a {type(trace).__name__}, not a Measurement")
    if not isinstance(trace.bias, Bias) or not isinstance(trace.device, Device):
        raise TypeError("`bias` must be a Bias and `device` a Device")
    for value in (*trace.bias, trace.id, trace.ig):
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise TypeError(f"a bias or current must be a finite number or None, not {value!r}")
    if not all(isinstance(text, str) for text in (trace.flag, *trace.labels, *trace.labels.values())):
        raise TypeError("labels and flag must be text")
    if trace.role not in ("device", *ROLES.values()):
        raise TypeError(f"{trace.role!r} is not a role")
    return trace


class Import:
    """The measurements in files, folders and indexes. Iterate for them: dummies first, a file at a time.

    `notes` is complete once the iteration has ended.
    """

    def __init__(
        self,
        paths: Iterable[Path | str],
        registry: Registry,
        dummies: Mapping[Role, Path] | None = None,
        *,
        pattern: str | None = None,
        swap_ports: bool = False,
        exclude: Path | None = None,
    ) -> None:
        self.notes: list[Note] = []
        self._registry = registry
        self._entries: dict[Path, Entry] = {}  # by real path, so that no file is read twice
        self._origins: dict[Path, Path] = {}  # the index, or else the file, that names each one's device
        self._found: set[Path] = set()  # not asked for by name, so they may be anything
        self._unlisted: set[Path] = set()
        self._indexes: dict[Path, dict[Path, Entry]] = {}
        self._devices: dict[str, tuple[str, Device]] = {}  # with the name that each was made from
        self._paths = [Path(path) for path in paths]
        for path in self._paths:
            try:
                self._add(path)
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        self._dummies = self._take_dummies(dummies or {})
        if unlisted := [self._entries.pop(key).path for key in sorted(self._unlisted & set(self._entries))]:
            self._note_unlisted(unlisted)
        if not self._entries:
            raise self._nothing("there are only dummies" if self._dummies else "no measurement was found")
        self._name_devices()
        self._opening_notes = len(self.notes)

    @property
    def files(self) -> list[Path]:
        """Those that are to be read as devices."""
        return [entry.path for entry in self._entries.values()]

    def understood(self) -> list[str]:
        return [f"{len(self._devices)} device(s)"]

    def __iter__(self) -> Iterator[Measurement]:
        del self.notes[self._opening_notes :]
        waiting = list(self._dummies)  # held back until there is something to use them on
        seen: dict[tuple[str, Bias], Path] = {}
        for key, entry in self._entries.items():
            try:
                traces = self._describe(entry, read_file(entry.path, self._registry, self.notes))
            except InputError as error:
                if len(self._entries) == 1:
                    raise
                self.notes.append(self._left_out(key, error))
                continue
            yield from waiting
            waiting.clear()
            repeats = []
            for trace in traces:
                if (point := (trace.device.name, trace.bias)) in seen:
                    repeats.append(f"{point[0]} at {point[1]} is also in {seen[point].name}; both are kept")
                seen[point] = entry.path
            self.notes += [Note("warning", f"{entry.path}: {text}") for text in repeats[:1]]
            yield from traces
        if not seen:
            raise self._nothing("no measurement could be read")

    def _nothing(self, cause: str) -> InputError:
        where = listed(self._paths) or "no path was given"
        return InputError("\n".join([f"{where}: {cause}", *(note.text for note in self.notes[:20])]))

    def _left_out(self, key: Path, error: InputError) -> Note:
        if key in self._found or self._origins[key] == key:
            if isinstance(error, NoTraces):
                return Note("info", f"passed over {error}")
            if (
                key in self._found
                and isinstance(error, UnknownFormat)
                and not DATA_SUFFIX.fullmatch(key.suffix)
            ):
                return Note("warning", f"passed over {error}")
        return Note("error", f"left out {error}")

    # Finding the files

    def _add(self, path: Path) -> None:
        if path.is_dir():
            self._add_folder(path)
        elif not path.exists():
            raise InputError(f"{path}: no such file or folder")
        elif is_index(path):
            self._add_index(path)
            self._add_rest(p for p in folder_contents(path.parent) if p.is_file() and role_by_name(p))
        elif len(self._paths) > 1 and OTHER_FILE.fullmatch(path.name) and not self._recognised(path):
            self.notes.append(Note("info", f"passed over {path}: not a measurement"))
        else:
            key, index = real_path(path), index_in(path.parent)
            row = self._index(index).get(key) if index else None
            self._entries[key] = row or lone_entry(path)
            self._origins[key] = real_path(index) if index and row else key
            self._found.discard(key)
            self._unlisted.discard(key)

    def _add_folder(self, folder: Path) -> None:
        index = index_in(folder)
        contents = [path for path in folder_contents(folder) if path != index]
        used: set[Path] = set()
        if index:
            self._add_index(index)
            used = {parent for key in self._index(index) for parent in key.parents}
        if below := [path for path in contents if path.is_dir() and real_path(path) not in used]:
            self.notes.append(
                Note("warning", f"folders inside a folder are read only if named: {listed(below)}")
            )
        files = [path for path in contents if not path.is_dir() and real_path(path) not in self._entries]
        others = {path for path in files if OTHER_FILE.fullmatch(path.name) and not self._recognised(path)}
        if others:
            self.notes.append(Note("info", f"passed over, as not measurements: {listed(sorted(others))}"))
        self._add_rest((path for path in files if path not in others), unlisted=bool(index))

    def _add_index(self, index: Path) -> None:
        for key, entry in self._index(index).items():
            if self._origins.get(key, key) not in (key, real_path(index)):
                raise InputError(f"{entry.path}: listed in both {self._origins[key]} and {index}")
            self._entries[key], self._origins[key] = entry, real_path(index)
            self._found.discard(key)
            self._unlisted.discard(key)

    def _add_rest(self, paths: Iterable[Path], unlisted: bool = True) -> None:
        for path in paths:
            if (key := real_path(path)) not in self._entries:
                self._entries[key], self._origins[key] = lone_entry(path), key
                self._found.add(key)
                if unlisted:
                    self._unlisted.add(key)

    def _index(self, path: Path) -> dict[Path, Entry]:
        if (key := real_path(path)) not in self._indexes:
            index = read_index(path)
            self.notes += [Note("warning", text) for text in index.warnings]
            self._indexes[key] = {real_path(entry.path): entry for entry in index.entries}
        return self._indexes[key]

    def _recognised(self, path: Path) -> bool:
        """Whether a reader knows a file whose name suggests a document, as a user's reader may know JSON."""
        if all(origin.plugin.startswith("labauto:") for origin in self._registry.readers.origins.values()):
            return False
        try:
            return bool(read_file(path, self._registry))
        except InputError:
            return False

    def _note_unlisted(self, paths: list[Path]) -> None:
        text = f"passed over, as the index does not list them: {listed(paths)}"
        self.notes.append(
            Note("warning" if any(DATA_SUFFIX.fullmatch(p.suffix) for p in paths) else "info", text)
        )

    def _take_dummies(self, given: Mapping[Role, Path]) -> list[Measurement]:
        chosen = {role: Path(path) for role, path in given.items()}
        if len({real_path(path) for path in chosen.values()}) < len(chosen):
            raise InputError(f"one file is given as two dummies: {listed(list(chosen.values()))}")
        for path in chosen.values():
            self._entries.pop(real_path(path), None)
        candidates: dict[Role, list[Path]] = {}
        for key, entry in list(self._entries.items()):
            if (role := role_of(entry)) and self._is_dummy(key, entry):
                candidates.setdefault(role, []).append(self._entries.pop(key).path)
        found: dict[Role, Path] = {}
        undecided = False
        for role, paths in candidates.items():
            if role in chosen:
                self.notes.append(Note("info", f"passed over, as another {role} was given: {listed(paths)}"))
            elif len(paths) == 1 or len({hash(read_bytes(path)) for path in paths}) == 1:
                found[role] = paths[0]
            elif role == "thru":
                self.notes.append(Note("warning", f"no thru is used, as there are several: {listed(paths)}"))
            else:
                undecided = True
                text = f"several files could be the {role} dummy: {listed(paths)}; choose one with --{role}"
                self.notes.append(Note("error", f"{text}. Until then no dummy is taken by its name"))
        if found and not undecided:
            chosen |= found
            self._note_strangers(found)
        elif not chosen and not candidates:
            self._note_neighbours()
        return [
            read_dummy(role, chosen[role], self._registry, self.notes)
            for role in dict.fromkeys(ROLES.values())
            if role in chosen
        ]

    def _is_dummy(self, key: Path, entry: Entry) -> bool:
        """Whether a file with a dummy's name also behaves as one: unbiased, and without gain."""
        if any(entry.bias):
            return False
        try:
            traces = read_file(entry.path, self._registry)
        except InputError as error:
            # A damaged dummy is still one, and stops the job when it is taken.
            foreign = isinstance(error, UnknownFormat) and not DATA_SUFFIX.fullmatch(key.suffix)
            return not (foreign or isinstance(error, NoTraces))
        s = traces[0].s
        if len(traces) == 1 and np.median(np.abs(s[:, 1, 0] - s[:, 0, 1])) < 0.1:
            return True
        cause = "holds several traces" if len(traces) > 1 else "has gain"
        self.notes.append(
            Note("warning", f"{entry.path}: named like a dummy, but {cause}; not taken for one")
        )
        return False

    def _note_strangers(self, found: Mapping[Role, Path]) -> None:
        homes = {real_path(path.parent) for path in found.values()}
        folders = {origin.parent for key, origin in self._origins.items() if key in self._entries}
        if others := sorted(folders - homes):
            text = f"the dummies {listed(list(found.values()))} are also used for {listed(others)}"
            self.notes.append(Note("warning", text))

    def _note_neighbours(self) -> None:
        folders = {path.parent for path in self._paths if not path.is_dir()}
        beside = [
            path for folder in sorted(folders) for path in folder_contents(folder) if role_by_name(path)
        ]
        if beside := [
            p for p in beside if DATA_SUFFIX.fullmatch(p.suffix) and real_path(p) not in self._origins
        ]:
            text = f"no dummies are used; to use {listed(beside)}, give them with --open and --short"
            self.notes.append(Note("warning", text))

    # Naming the devices

    def _name_devices(self) -> None:
        """Only one index can make two files one device. Other namesakes are told apart by their paths."""
        owners: dict[str, dict[Path, list[Path]]] = {}
        for key, entry in self._entries.items():
            owner = self._origins[key] if entry.named else key
            owners.setdefault(entry.device.name, {}).setdefault(owner, []).append(key)
        taken = set(owners)
        for name, namesakes in owners.items():
            if len(namesakes) == 1:
                continue
            folders = Counter(owner.parent for owner in namesakes)
            depth = next(
                n for n in range(1, 999) if len({folder.parts[-n:] for folder in folders}) == len(folders)
            )
            for owner, keys in namesakes.items():
                prefix = owner.parent.parts[-depth:] if len(folders) > 1 else ()
                own = owner.name if folders[owner.parent] > 1 and owner in keys else name
                new = base = "/".join([*prefix, own])[-190:]
                count = 1
                while new in taken and new != name:
                    new = f"{base} ({(count := count + 1)})"
                taken.add(new)
                name = "" if new == name else name  # only one of them may keep it
                for key in keys:
                    entry = self._entries[key]
                    self._entries[key] = replace(entry, device=entry.device.model_copy(update={"name": new}))

    def _describe(self, entry: Entry, traces: Sequence[Measurement]) -> list[Measurement]:
        """Adds what the index says. It overrides a single trace's bias, but cannot speak for many."""
        stated = {**entry.bias._asdict(), "id": entry.id, "ig": entry.ig}
        several = len({trace.device.name for trace in traces}) > 1
        disputes: dict[str, str] = {}
        labels = dict(entry.labels)
        flag = labels.pop("flag", "")
        described = []
        for trace in traces:
            if trace.role != "device":
                disputes[trace.role] = (
                    f"its {trace.role} dummy is passed over; give that as a file of its own"
                )
                continue
            values = {**trace.bias._asdict(), "id": trace.id, "ig": trace.ig}
            for name, value in stated.items():
                own = values[name]
                if value is None:
                    continue
                if own is not None and not math.isclose(own, value, rel_tol=1e-3, abs_tol=1e-12):
                    winner = "index" if len(traces) == 1 else "file"
                    disputes[name] = f"{name} is {own:g}, but {value:g} in the index; the {winner}'s is used"
                if own is None or len(traces) == 1:
                    values[name] = value
            name = f"{entry.device.name} {trace.device.name}" if several else entry.device.name
            known = {key: getattr(entry.device, key) for key in entry.device.model_fields_set}
            device = trace.device.model_copy(update={**known, "name": name[:200].strip()})
            if self._devices.setdefault(device.name, (entry.device.name, device)) != (
                entry.device.name,
                device,
            ):
                raise InputError(f"{entry.path}: another file has a different device named {device.name}")
            numbers = {key: None if value is None else float(value) for key, value in values.items()}
            described.append(
                replace(
                    trace,
                    device=device,
                    bias=Bias(numbers["vgs"], numbers["vds"], numbers["vbs"]),
                    id=numbers["id"],
                    ig=numbers["ig"],
                    labels={**trace.labels, **labels},
                    flag=trace.flag or flag,
                )
            )
        self.notes += [Note("warning", f"{entry.path}: {text}") for text in disputes.values()]
        return described
