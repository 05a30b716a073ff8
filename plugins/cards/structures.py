"""The run's devices, sorted into the types that each get a card, with the geometry that a simulator needs."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from statistics import median
from typing import Literal

import numpy as np

from labauto import Check, DcSweep, Device, Findings, Measurement, Model, Run

from ..extraction.dc.plateau import without_plateaus
from ..extraction.dc.run_checks import faults
from ..extraction.shared.technology import evidence
from .options import Weights

ROOM = 300.15
_LAYOUT = ("gate_length", "finger_width", "fingers")
_ANY_FET = "card-fit.model=neural"
_SMALL = 1e-6  # the size of the transistor that carries a junction structure, beside which it is nothing
_DIFFUSION = 3  # the length of a source or drain in gate lengths, where no device gives its area


@dataclass(frozen=True, eq=False)
class Structure:
    """One device at one temperature."""

    device: Device
    sweeps: Sequence[DcSweep]
    traces: Sequence[Measurement] = ()
    models: Sequence[Model] = ()
    """The joint fit's, of those traces."""
    fault: Check | None = None
    """The worst that the checks of its I-V hold against it."""
    weights: Weights = field(default_factory=Weights)

    @property
    def name(self) -> str:
        """The same at every temperature."""
        return self.device.labels.get("structure", self.device.name)

    @property
    def is_transistor(self) -> bool:
        return self.device.labels.get("kind") not in ("junction", "capacitor")

    @property
    def squares(self) -> float:
        """W/L."""
        d = self.device
        return (d.finger_width or 0) * (d.fingers or 1) * (d.multiplier or 1) / (d.gate_length or 1)

    def table(self, quantity: str) -> DcSweep | None:
        """All the points that have this quantity."""
        parts = [sweep for sweep in self.sweeps if quantity in sweep.values]
        return DcSweep.joined(parts) if parts else None


@dataclass
class Family:
    """The structures of one type and polarity."""

    name: str
    polarity: Literal["n", "p"]
    structures: list[Structure]
    diffusion: float
    """The length of a source or drain."""
    assumed: dict[str, str] = field(default_factory=dict)
    """Messages, by the names of their checks."""
    is_mos: bool = True
    """Whether its model is a MOSFET's. If not, the structures differ only in their number of fingers."""
    unknown: Sequence[str] = ()
    """The sizes that its devices do not give."""

    @property
    def sign(self) -> int:
        return sign_of(self.polarity)

    @property
    def nominal_temperature(self) -> float:
        """The one with the most transistors, and of several such the nearest to room temperature."""
        counts = Counter(s.device.temperature or ROOM for s in soundest(self.structures) if s.is_transistor)
        return min(counts, key=lambda kelvin: (-counts[kelvin], abs(kelvin - ROOM)), default=ROOM)


def sign_of(polarity: str) -> int:
    return 1 if polarity == "n" else -1


def soundest(structures: Sequence[Structure]) -> list[Structure]:
    """Those without a fault. If that leaves no currents, the doubtful ones too, and then even the bad ones."""
    for allowed in ((), ("doubtful",)):
        kept = [s for s in structures if not s.fault or s.fault.status in allowed]
        if any(s.is_transistor and s.table("id") for s in kept):
            return kept
    return list(structures)


def families(run: Run, whole: Findings, refused: dict[str, str], is_mos: bool = True) -> list[Family]:
    """`whole` has the checks of the run's methods. `refused` gets the reason for each device without a card."""
    groups: dict[tuple[str, Literal["n", "p"]], list[Structure]] = {}
    unsorted = []
    for structure in _structures(run, whole, refused, is_mos):
        if _saved_as_magnitudes(structure):
            refused[structure.device.name] = (
                "it is a PMOS with positive voltages; if they are magnitudes, head them Vsg and Vsd"
            )
        elif polarity := _polarity(structure):
            groups.setdefault((structure.device.labels.get("type", ""), polarity), []).append(structure)
        else:
            unsorted.append(structure)
    for structure in unsorted:
        if len(own := [key for key in groups if key[0] == structure.device.labels.get("type", "")]) == 1:
            groups[own[0]].append(structure)
        else:
            refused[structure.device.name] = "its polarity is not known; give it as `polarity`, n or p"
    # A bad device may seem to be of another polarity, and must not get a card of its own.
    broken = [key for key, own in groups.items() if all(s.fault and s.fault.status == "bad" for s in own)]
    for key in broken if len(broken) < len(groups) else ():
        refused |= {s.device.name: "a check has found its data bad" for s in groups.pop(key)}
    if not is_mos:
        return _by_layout(groups)
    names = subcircuit_names(list(groups))
    keys = sorted(groups, key=lambda key: (-len(groups[key]), key))
    return [family_of(names[key], key[1], groups[key]) for key in keys]


def _by_layout(groups: Mapping[tuple[str, Literal["n", "p"]], Sequence[Structure]]) -> list[Family]:
    """A model that knows no process needs a card for each gate length, finger width and temperature."""
    alike: dict[tuple[object, ...], list[Structure]] = {}
    for (kind, polarity), structures in groups.items():
        for s in structures:
            d = s.device
            sizes = (d.gate_length, d.finger_width, d.fins) if d.gate_length and d.finger_width else d.name
            alike.setdefault((kind, polarity, sizes, d.temperature), []).append(s)
    named = {(own[0].device.name, _polarity(own[0]) or "n"): own for own in alike.values()}
    names, found = subcircuit_names(list(named)), []
    for key, own in named.items():
        unknown = [size for size in _LAYOUT if getattr(own[0].device, size) is None]
        merged = [replace(s, device=_in_one_row(s.device)) for s in own]
        found.append(replace(family_of(names[key], key[1], merged), is_mos=False, unknown=unknown))
    return found


def _in_one_row(d: Device) -> Device:
    return d.model_copy(update={"fingers": (d.fingers or 1) * (d.multiplier or 1), "multiplier": 1})


def are_hemts(run: Run) -> bool:
    """By the joint fit's circuit, or by a threshold far below any MOSFET's."""
    for name in run.devices:
        if any(model.circuit.startswith("hemt") for model in run.findings(name).models):
            continue
        data = run.device(name)
        if not evidence(data.measurements, data.dc).depletion:
            return False
    return bool(run.devices)


def subcircuit_names(keys: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """By type and polarity. SPICE knows neither letter case nor other scripts, so equal names are numbered."""
    if len(keys) == 1:
        return {keys[0]: "fet"}
    plain = {}
    for kind, polarity in sorted(keys):
        words = ["fet", kind] if kind else ["fet"]
        if not kind or sum(other == kind for other, _ in keys) > 1:
            words.append(f"{polarity}mos")
        plain[kind, polarity] = re.sub(r"[^a-z0-9]+", "_", "_".join(words).lower())
    uses = Counter(plain.values())
    names = {key: name for key, name in plain.items() if uses[name] == 1}
    for key, name in plain.items():
        if key not in names:
            numbered = (f"{name.rstrip('_')}_{number}" for number in count(1))
            names[key] = next(own for own in numbered if own not in names.values())
    return names


def _structures(run: Run, whole: Findings, refused: dict[str, str], is_mos: bool) -> Iterator[Structure]:
    for name, device in run.devices.items():
        data = run.device(name)
        found = faults(run, whole, name)
        # A compliance spoils only the points that it held.
        others = sorted((c for c in found if c.name != "compliance"), key=lambda c: c.status != "bad")
        sweeps = list(data.dc) if len(others) == len(found) else without_plateaus(data.dc)
        if not any("id" in sweep.values for sweep in sweeps) and (read := DcSweep.of(data.measurements)):
            sweeps.append(read)
        traces = [m for m in data.measurements if m.bias.vgs is not None and m.bias.vds is not None]
        if not (sweeps or traces):
            refused[name] = "it has no unflagged point with a known Vgs and Vds"
        elif not is_mos and device.labels.get("kind") in ("junction", "capacitor"):
            refused[name] = "it is no transistor"
        elif is_mos and device.fins:
            refused[name] = f"it is a FinFET, and this compact model is planar; try {_ANY_FET}"
        elif device.labels.get("kind") == "junction":
            yield Structure(device, sweeps)
        elif is_mos and (lacking := [key for key in _LAYOUT[:2] if not getattr(device, key)]):
            refused[name] = f"it lacks {' and '.join(lacking)}; give that in the plan or index.csv"
        else:
            models = run.findings(name).models if traces else ()
            yield Structure(device, sweeps, traces, models, others[0] if others else None)


def _polarity(structure: Structure) -> Literal["n", "p"] | None:
    """As given, or else by the sign of Vds where the most current flows."""
    if structure.device.polarity:
        return structure.device.polarity
    if structure.is_transistor and (table := structure.table("id")):
        vds = table.vds[np.argmax(abs(table.values["id"]))]
    else:
        vds = max((m.bias.vds or 0.0 for m in structure.traces), key=abs, default=0.0)
    return None if not vds else "n" if vds > 0 else "p"


def _saved_as_magnitudes(structure: Structure) -> bool:
    if (
        structure.device.polarity != "p"
        or not structure.is_transistor
        or not (table := structure.table("id"))
    ):
        return False
    most = np.argmax(abs(table.values["id"]))
    return bool(
        table.vds.min() >= 0 and table.vgs[most] > max(table.vds[most], 0.3) / 2 and table.vds[most] > 0
    )


def junction_counts(fingers: int) -> tuple[int, int]:
    """How many drains and sources a row of fingers has, with the sources outside."""
    return (fingers + 1) // 2, fingers // 2 + 1


def family_of(name: str, polarity: Literal["n", "p"], structures: list[Structure]) -> Family:
    devices = [s.device for s in soundest(structures) if s.is_transistor] or [s.device for s in structures]
    lengths = [
        d.drain_area / (d.finger_width or 1) / junction_counts(d.fingers or 1)[0]
        for d in devices
        if d.drain_area
    ]
    shortest = min(d.gate_length or _SMALL for d in devices)
    diffusion = median(lengths) if lengths else min(_DIFFUSION * shortest, 2e-6)
    assumed = {}
    if any(s.device.temperature is None for s in structures):
        assumed["temperature"] = "where the data give no temperature, 27 C was assumed"
    complete = [replace(s, device=completed(s.device, diffusion)) for s in structures]
    complete = [_depleted(s, sign_of(polarity)) for s in complete]
    return Family(name, polarity, complete, diffusion, assumed)


def _depleted(structure: Structure, sign: int) -> Structure:
    """A capacitor has no source to fill its channel, so a transistor describes it only below the threshold."""
    if structure.device.labels.get("kind") != "capacitor":
        return structure
    below = [(sweep, sign * (sweep.vgs - sweep.vbs) < 0) for sweep in structure.sweeps]
    return replace(structure, sweeps=[sweep.where(mask) for sweep, mask in below if mask.any()])


def completed(device: Device, diffusion: float) -> Device:
    """With what it does not give as the card's subcircuit assumes it."""
    width, (drains, sources) = device.finger_width or _SMALL, junction_counts(device.fingers or 1)
    assumed = {
        "gate_length": _SMALL,
        "finger_width": _SMALL,
        "fingers": 1,
        "multiplier": 1,
        "temperature": ROOM,
    }
    assumed |= {"drain_area": drains * width * diffusion, "drain_perimeter": 2 * drains * (width + diffusion)}
    assumed |= {
        "source_area": sources * width * diffusion,
        "source_perimeter": 2 * sources * (width + diffusion),
    }
    return device.model_copy(
        update={key: value for key, value in assumed.items() if getattr(device, key) is None}
    )
