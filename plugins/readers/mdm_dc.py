"""I-V and C-V in IC-CAP's files. The nodes in the header say which terminal each column belongs to."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labauto import DataFile, DcSweep, Device, InputError, NotApplicable
from labauto.twoport import Real

from .dc import NO_DATA, TERMINALS, at_limit, capacitance, capacitance_name, sweeps
from .mdm_layout import Header, Signal, blocks, celsius, check_count, spice_number
from .rows import Line
from .variables import geometry

_BIPOLAR = {"c", "collector", "base", "emitter"}
_JUNCTION_SETUP = re.compile(r"(c|di)_b[ds](_.*)?")
_SIDE = re.compile(r"([a-z+/& ]+?)\s*[-:=]\s*(hi|lo)(?:gh|w)?\b")


def dc_sweeps(file: DataFile, lines: Iterator[Line], header: Header) -> list[DcSweep]:
    header = _named_nodes(header)
    signals = header.inputs + header.outputs
    nodes = {signal.node(place) for signal in signals if signal.mode in ("v", "i", "c") for place in (0, 1)}
    if nodes & _BIPOLAR:
        listed = ", ".join(sorted(nodes - {"ground"})).upper()
        raise NotApplicable(f"it has no S-parameters, and its nodes {listed} are not those of a FET")
    meters = [s for s in signals if s.mode == "i" and _terminal(s)]
    capacitors = [s for s in header.outputs if s.mode == "c"]
    if any(s.mode == "t" for s in header.inputs) or not (capacitors or meters):
        raise NotApplicable(NO_DATA)

    columns, starts = _columns(file, lines, header, signals)
    # A column that IC-CAP computed is `n/a` for its unit, and gives way to a reading.
    meters.sort(key=lambda signal: "n/a" not in signal.words)
    currents = {_terminal(s): columns[s.name] for s in meters if s.name in columns}
    sources = [s for s in signals if s.mode == "v" and s.name in columns]
    limited = np.zeros(len(starts), bool)
    for source in header.inputs:
        if source.mode == "v" and (amps := currents.get(_terminal(source))) is not None:
            limited |= at_limit(amps, _compliance(file, source))

    setup = _setup(file, header)
    junction = bool(_JUNCTION_SETUP.fullmatch(setup))
    parts: list[tuple[dict[str, Real], dict[str, Real]]] = []
    potentials = _potentials(sources, columns, "ground")
    if junction and currents:
        parts.append((potentials, _diode_current(potentials, currents, setup.split("_")[1][1])))
    elif values := {f"i{terminal}": amps for terminal, amps in currents.items() if terminal != "s"}:
        if "id" in values and not {"g", "d"} <= set(potentials):  # a resistor, perhaps
            raise NotApplicable(NO_DATA)
        parts.append((potentials, values))
    for signal in (signal for signal in capacitors if signal.name in columns):
        if name := _capacitance(signal, setup, header.labels.get("COMMENT", "")):
            parts.append((_tied(name, signal, sources, columns), {name: columns[signal.name]}))
        else:
            file.warn(f"{signal.name} is left out, as its nodes are not G, D, S or B", signal.line)
    if not parts or not all(potentials for potentials, _ in parts):
        raise NotApplicable(
            "it has no S-parameters, and its sources and meters are not on nodes G, D, S and B"
        )

    # Inputs such as temperature, length or a meter's frequency make sweeps of their own.
    others = [s.name for s in header.inputs if s.mode not in ("v", "i") or not _terminal(s)]
    steps, places = np.unique(
        np.column_stack([np.zeros(len(starts)), *(columns[name] for name in others)]),
        axis=0,
        return_inverse=True,
    )
    found = []
    for k, step in enumerate(steps):
        rows = places.ravel() == k
        labels = {name: text for name, text in header.labels.items() if text}
        own = {name: f"{value:.12g}" for name, value in zip(others, step[1:], strict=True)}
        labels = own | {name: text for name, text in labels.items() if name.lower() not in own}
        labels |= {"setup": setup} if setup else {}
        device = _device(file, labels, setup)
        for potentials, values in parts:
            volts, readings = (
                {key: column[rows] for key, column in part.items()} for part in (potentials, values)
            )
            found += sweeps(file, starts[rows.argmax()], volts, readings, limited[rows], device, labels)
    return found


def _named_nodes(header: Header) -> Header:
    """Some set-ups keep the nodes of a bipolar transistor, or numbers. Sources VG and VD then tell what they are."""
    sources = [signal for signal in header.inputs if signal.mode == "v"]
    nodes = {signal.node(0): TERMINALS.get(signal.node(0), "") for signal in sources}
    if not {"g", "d"} <= set(nodes.values()):
        named = {s.node(0): TERMINALS.get(re.sub(r"^v_?|(?<=[gdb])s$", "", s.name), "") for s in sources}
        if not {"g", "d"} <= set(named.values()):
            return header
        nodes = named
    if any(terminal == "b" and not node.startswith("sub") for node, terminal in nodes.items()):
        # The substrate under a well is a fifth terminal.
        nodes = {node: "" if node.startswith("sub") else terminal for node, terminal in nodes.items()}
    names = {node: terminal or f"node {node}" for node, terminal in nodes.items() if node != "ground"}

    def renamed(signal: Signal) -> Signal:
        words = [names.get(word, word) for word in signal.words[:2]] + signal.words[2:]
        return replace(signal, words=words) if signal.mode in ("v", "i", "c") else signal

    return Header(list(map(renamed, header.inputs)), list(map(renamed, header.outputs)), header.labels)


def _node(signal: Signal, place: int) -> str:
    return TERMINALS.get(signal.node(place), signal.node(place))


def _terminal(signal: Signal) -> str:
    """Where a source or meter is connected. A measured current is its unit's, whichever node is written first."""
    return TERMINALS.get(signal.node(int(signal.node(0) == "ground")), "")


def _columns(
    file: DataFile, lines: Iterator[Line], header: Header, signals: list[Signal]
) -> tuple[dict[str, Real], list[int]]:
    found = [(columns, starts) for columns, starts, _ in blocks(file, lines, header)]
    if not found:
        raise file.error("there are no data below the header")
    names = [s.name for s in signals if s in header.inputs or any(s.name in columns for columns, _ in found)]
    for columns, starts in found:
        if missing := [name for name in names if name not in columns]:
            raise file.error(f"this block has no values for {missing[0]}", starts[0])
    starts = [line for _, own in found for line in own]
    check_count(file, header, len(starts))
    return {name: np.concatenate([columns[name] for columns, _ in found]) for name in names}, starts


def _compliance(file: DataFile, source: Signal) -> float:
    with suppress(InputError, IndexError):
        return spice_number(file, source.words[3], source.line)
    return 0.0


def _setup(file: DataFile, header: Header) -> str:
    """Such as `dc_idvg`, from the header or from a name like `lot~device~setup~temperature`."""
    parts = file.path.stem.split("~")
    named = parts[2] if len(parts) > 2 else ""
    return (header.labels.get("MASTER_SETUP_TYPE", "").strip("~") or named).lower()


def _potentials(sources: list[Signal], columns: Mapping[str, Real], reference: str) -> dict[str, Real]:
    """Of the terminals that the sources reach. Where none is on the ground, `reference` is at 0 V."""
    pairs = [(_node(s, 0), _node(s, 1), columns[s.name]) for s in sources]
    if not pairs:
        return {}
    nodes = [node for pair in pairs for node in pair[:2]]
    zero = next((node for node in ("ground", reference, "s") if node in nodes), pairs[0][1])
    known = {zero: np.zeros(len(pairs[0][2]))}
    for _ in pairs:
        for plus, minus, volts in pairs:
            if minus in known:
                known.setdefault(plus, known[minus] + volts)
            elif plus in known:
                known[minus] = known[plus] - volts
    return {node: volts for node, volts in known.items() if node in ("g", "d", "s", "b")}


def _diode_current(
    potentials: Mapping[str, Real], currents: Mapping[str, Real], side: str
) -> dict[str, Real]:
    """The current into the bulk, on whichever side it was read. A diode takes up power, which gives the sign."""
    amps = next(currents[terminal] for terminal in ("b", side, *currents) if terminal in currents)
    across = potentials.get("b", 0.0) - potentials.get(side, 0.0)
    return {"ib": amps if np.sum(across * amps) >= 0 else -amps}


def _capacitance(signal: Signal, setup: str, comment: str) -> str:
    """IC-CAP has one node for each side. What else is tied to it, only the comment and the names tell."""
    high, low = (TERMINALS.get(signal.node(place), "") for place in (0, 1))
    by_nodes = capacitance_name(high, low)
    # Of a junction, `S/D` means the one diffusion that the structure has.
    if not by_nodes or "g" not in (high, low):
        return by_nodes or capacitance(signal.name)
    sides = {
        side: "".join(TERMINALS.get(word, "") for word in re.findall("[a-z]+", words))
        for words, side in _SIDE.findall(comment.lower())
    }
    for name in (
        capacitance_name(sides.get("hi", ""), sides.get("lo", "")),
        *map(capacitance, (signal.name, setup)),
    ):
        if name and high in name.split("_")[1] and low in name.split("_")[2]:
            return name
    return by_nodes


def _tied(name: str, signal: Signal, sources: list[Signal], columns: Mapping[str, Real]) -> dict[str, Real]:
    """The terminals on one side of the meter share the potential of its node, whatever other sources say."""
    nodes = [TERMINALS.get(signal.node(place), "") for place in (0, 1)]
    potentials = _potentials(sources, columns, nodes[1])
    if not potentials:
        return {}
    zero = np.zeros(len(columns[signal.name]))
    for node, side in zip(nodes, name.split("_")[1:], strict=True):
        known = next((potentials[terminal] for terminal in (node, *side) if terminal in potentials), zero)
        potentials |= dict.fromkeys(side, known)
    # A source that is not connected follows the drain, or else the bulk.
    potentials.setdefault("s", potentials.get("d", potentials.get("b", zero)))
    return potentials


def _device(file: DataFile, labels: Mapping[str, str], setup: str) -> Device:
    # The importer reads the total width, the multiplier and the junctions' sizes from the labels.
    sizes = {name: (0, text) for name, text in labels.items() if name.lower() != "main.w"}
    device = geometry(file, sizes, parallel=False)
    changes: dict[str, object] = {"temperature": celsius(labels)}
    if _JUNCTION_SETUP.fullmatch(setup):
        changes["labels"] = {"kind": "junction"}
        if "gate" not in setup:  # only a junction beside a gate has a real W and L
            changes |= dict.fromkeys(("gate_length", "finger_width", "fingers"))
    elif setup.startswith("c_oxide"):
        changes["labels"] = {"kind": "capacitor"}
    return device.model_copy(update=changes)
