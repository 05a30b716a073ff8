"""Starts and bounds of the RF network: from the joint fit's elements, or else from the traces themselves."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

import numpy as np

from labauto.compact import Parameter

from .rf_network import BODY, PADS, POWERS, SIZES, UNITS
from .structures import Structure

_SHARED = ("rg", "rs", "rd", "lg", "ld", "ls", "rgp", "cgp", *PADS)
_SCALED = ("rg", "rs", "rd", "rb", "rgp", "cgp", "cgs", "cgd", "cds")  # whose powers several layouts can show
_UNDER_GATE = ("rg", "rb", "rgp", "cgp")  # a change of any other with length would only make up for the core
_OUTSIDE = 0.6  # the share of a junction's capacitance that starts outside the core
_BODY_DELAY = 3e-12  # a usual product of the body's resistance and the drain's capacitance


def layout(structures: Sequence[Structure]) -> dict[str, float]:
    """The one for which the network's values are given. Empty without traces."""
    measured = [s for s in structures if s.traces]
    return {key: getattr(reference(measured).device, key) for key in SIZES.values()} if measured else {}


def reference(structures: Sequence[Structure]) -> Structure:
    return min(structures, key=lambda s: (s.device.gate_length, -len(s.traces)))


def parameters(structures: Sequence[Structure]) -> list[Parameter]:
    """In the order in which they get the data's evidence. None without traces."""
    if not (measured := [s for s in structures if s.traces]):
        return []
    # Structures that are only junctions give the core's their full size.
    share = 0 if any(s.device.labels.get("kind") == "junction" for s in structures) else _OUTSIDE
    first, every = reference(measured), {s: starts(s, share) for s in measured}
    start, most = every[first], highest(first)
    names = ["rg", "rb", "rs", "rd", "lg", "ld", "ls", "cds", *_gate_wiring(first)]
    names += ["cdb", "rdb", "rgp", "cgp", "cb"]
    if start["rdsb"]:
        names += ["csb", "rsb", *BODY]
    if any(m.labels.get("deembedded") != "yes" for s in measured for m in s.traces):
        names += PADS
    found = []
    for name in names:
        value, log = start[name], name in ("rb", "rdb", "rsb", "cgp", *BODY)
        low, high = (
            (value / 30, value * 30) if log else (0.0, max(3 * value, most.get(name) or most[name[0]]))
        )
        found.append(Parameter(f"rf_{name}", value, low, high, "network", log=log, unit=UNITS[name[0]]))
    return found + [p for name in _SCALED for p in _powers(name, every)]


def gate_capacitance(structure: Structure) -> float:
    """A typical one of the gate, in the middle of the band."""
    middles = [(m, len(m.omega) // 2) for m in structure.traces]
    return max(median(abs(m.y[k, 0, 0]) / m.omega[k] for m, k in middles), 1e-16)


def _top(structure: Structure) -> float:
    return max(float(m.omega[-1]) for m in structure.traces)


def on_resistance(structure: Structure) -> float:
    """The least that the drain shows at DC, of which the series resistances are only a part."""
    table = structure.table("id")
    if table is None or not (table.vds != 0).any():
        return 1 / max(abs(m.y[0, 1]).max() for m in structure.traces)
    biased = table.where(table.vds != 0)
    return float(1 / max(abs(biased.values["id"] / biased.vds).max(), 1e-6))


def highest(structure: Structure) -> dict[str, float]:
    """Upper bounds for one transistor, by name or else by the kind of element."""
    capacitance, copies = gate_capacitance(structure), structure.device.multiplier or 1
    reactance, series = copies / (_top(structure) * capacitance), 0.5 * copies * on_resistance(structure)
    return {"r": min(reactance, 300.0), "l": 1e-10, "c": capacitance / copies, "rs": series, "rd": series}


def starts(structure: Structure, share: float) -> dict[str, float]:
    """Of one transistor, without the multiplier."""
    models = [model.elements for model in structure.models]
    fitted = {name: median(own.get(name, 0.0) for own in models) for name in (models[0] if models else ())}
    found = dict.fromkeys(POWERS, 0.0) | {name: max(fitted.get(name, 0.0), 0.0) for name in _SHARED}
    capacitance = gate_capacitance(structure)
    if not models:
        found["rg"] = max(median(float((1 / m.y[-1, 0, 0]).real) for m in structure.traces), 0.0)
    if (series := found["rs"] + found["rd"]) > (limit := 0.8 * on_resistance(structure)):
        found |= {name: found[name] * limit / series for name in ("rs", "rd")}
    body = fitted.get("rbk") or fitted.get("rdb")
    usual = _BODY_DELAY / (0.3 * capacitance)
    found["rb"] = float(np.clip(body or usual, usual / 10, usual * 10))
    found["rdb"] = usual
    if share and "rbb" in fitted:
        found |= _body(fitted, usual) | {
            "cdb": share * fitted.get("cjd", 0.0),
            "csb": share * fitted.get("cjs", 0.0),
        }
    found["cgp"] = found["cgp"] or 10 * capacitance
    copies = structure.device.multiplier or 1
    return {name: value / copies if name[0] == "c" else value * copies for name, value in found.items()}


def _body(fitted: Mapping[str, float], usual: float) -> dict[str, float]:
    """The joint fit's star of four resistors, as the mesh between its four ends."""
    db, sb, bi, b = (1 / max(fitted.get(name, 0.0), usual / 100) for name in ("rbd", "rbs", "rbp", "rbb"))
    mesh = {"rb": bi * b, "rdb": db * b, "rsb": sb * b, "rbd": bi * db, "rbs": bi * sb, "rdsb": db * sb}
    direct = {"rdb": fitted.get("gbd", 0.0), "rsb": fitted.get("gbs", 0.0)}
    return {name: 1 / (own / (db + sb + bi + b) + direct.get(name, 0.0)) for name, own in mesh.items()}


def _gate_wiring(structure: Structure) -> list[str]:
    """The core's overlaps are symmetric, and can stand for the smaller of the two. So the larger comes first."""
    cold = [m.elements for m in structure.models if m.bias.vds == 0]
    excess = sum(own.get("cgd", 0.0) - own.get("cgs", 0.0) for own in cold)
    return ["cgd", "cgs"] if excess > 0 else ["cgs", "cgd"]


def _powers(name: str, starts: Mapping[Structure, Mapping[str, float]]) -> Iterator[Parameter]:
    """For each size that varies. The gate resistance's start from the devices' own values."""
    sizes = np.log([[getattr(s.device, key) for key in SIZES.values()] for s in starts])
    sizes, powers = sizes - sizes.mean(axis=0), np.array(POWERS[name], float)
    values = np.array([own[name] for own in starts.values()])
    if name == "rg" and (values > 0).all():
        powers += np.linalg.lstsq(sizes, np.log(values) - sizes @ powers, rcond=0.01)[0].clip(-1.5, 1.5)
    for size, column, usual, power in zip(SIZES, sizes.T, POWERS[name], powers, strict=True):
        if np.ptp(column) > 0.05 and (size != "l" or name in _UNDER_GATE):
            yield Parameter(f"rf_{name}_{size}", float(power), usual - 2, usual + 2, "network")
