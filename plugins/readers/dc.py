"""From columns of voltages, currents and capacitances, in any format, to DC sweeps."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from labauto import DataFile, DcSweep, Device
from labauto.twoport import Real
from labauto.units import parse_number

from .rows import Line
from .variables import geometry, plain

IN_COMPLIANCE = "in compliance"
NO_DATA = "it has no S-parameters, and no I-V or C-V of a FET"
TERMINALS = {"g": "g", "gate": "g", "d": "d", "drain": "d", "s": "s", "source": "s"}
TERMINALS |= dict.fromkeys(("b", "bulk", "body", "sub", "substrate", "well"), "b")

_AT_LIMIT = 0.99  # a supply holds its limit to about a per cent
_OVERFLOW = 1e30  # meters write such numbers as 9.91e37 for no reading
_CAPACITANCE = re.compile(r"c_?([gdsb]+)_([gdsb]+)|c_?([gdsb])([gdsb]+)")
_USUAL = {"cgg": "c_g_dsb", "cgc": "c_g_ds", "cgch": "c_g_ds", "cgate": "c_g_dsb"}
_JUNCTIONS = {"ad": "drain_area", "as": "source_area", "pd": "drain_perimeter", "ps": "source_perimeter"}
_JUNCTIONS |= {plain(key): key for key in _JUNCTIONS.values()}
_POLARITIES = dict.fromkeys(("1", "n", "nmos", "nfet", "nch"), "n")
_POLARITIES |= dict.fromkeys(("-1", "p", "pmos", "pfet", "pch"), "p")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}


def capacitance_name(high: str, low: str) -> str:
    """Empty unless each side has terminals of its own."""
    if not high or not low or set(high) & set(low):
        return ""
    return "_".join(["c", *("".join(t for t in "gdsb" if t in side) for side in (high, low))])


def capacitance(name: str) -> str:
    """`c_g_ds` for `Cgc`, `cg_sd` and so on. Empty for a name that does not tell the terminals."""
    if usual := _USUAL.get(plain(name)):
        return usual
    match = _CAPACITANCE.fullmatch(name.lower())
    return capacitance_name(match[1] or match[3], match[2] or match[4]) if match else ""


def dc_device(file: DataFile, stated: Mapping[str, Line]) -> Device:
    """As in a netlist, W is the width of all fingers, and M counts transistors in parallel."""
    own = {plain(name).removeprefix("main."): value for name, value in stated.items() if value[1]}
    sizes = {name: value for name, value in own.items() if "." not in name}
    device = geometry(file, {"nf": (0, "1")} | sizes if _lone_width(sizes) else sizes, total=("w", "width"))
    found: dict[str, Any] = {}
    for name, (line, text) in sizes.items():
        if name in ("type", "polarity") and (
            polarity := _POLARITIES.get(re.sub(r"^\+|\.0*$", "", text.lower()))
        ):
            found["polarity"] = polarity
        elif name in ("m", "mult", "multiplier") and re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", text):
            found["multiplier"] = int(float(text))
        elif key := _JUNCTIONS.get(name):
            if (size := _junction_size(text, key.endswith("area"))) is None:
                file.warn(f"{name.upper()} is not taken as {key}: {text[:30]!r} is no such size", line)
            elif size:
                found[key] = size
    return device.model_copy(update=found)


def _lone_width(sizes: Mapping[str, Line]) -> bool:
    return bool({"w", "width", "wtot", "wtotal", "totalwidth"} & set(sizes)) and not (
        {"nf", "fingers", "nfingers", "ngf", "nof", "wf", "wfinger", "fingerwidth", "ugw"} & set(sizes)
    )


def _junction_size(text: str, area: bool) -> float | None:
    """With SPICE's suffix, as in `3.4p`, or with a unit, as in `3.4 um2`."""
    with suppress(ValueError):
        number, suffix = parse_number(text)
        unit = re.fullmatch(r"(.?)m\^?[2²]" if area else r"(.)m", suffix)
        if (scale := _PREFIXES.get(unit[1] if unit else suffix)) is not None:
            size = float(f"{number * scale ** (2 if unit and area else 1):.12g}")
            return size if 0 <= size < (1e-4 if area else 10) else None
    return None


def at_limit(amps: Real, limit: float) -> Any:
    return np.abs(amps) >= _AT_LIMIT * abs(limit) if limit else np.zeros(len(amps), bool)


def sweeps(
    file: DataFile,
    line: int,
    potentials: Mapping[str, Real],
    values: Mapping[str, Real],
    limited: Any,
    device: Device,
    labels: Mapping[str, str],
) -> list[DcSweep]:
    """The sound points, and those that are `limited`. A terminal without a potential is tied to the source."""
    source = potentials.get("s", np.zeros(len(limited)))
    volts = [np.round(potentials.get(terminal, source) - source, 12) + 0.0 for terminal in "gdb"]
    read = (np.abs([*volts, *values.values()]) < _OVERFLOW).all(axis=0)
    if not read.any():
        raise file.error("no point has all its readings", line)
    if not read.all():
        file.warn(f"{np.count_nonzero(~read)} points lack a reading, and are left out", line)
    values = dict(values)
    if "id" in values and _against_the_voltage(volts[1][read], values["id"][read]):
        file.warn("the drain current flows against Vds, so it is taken with the other sign", line)
        values["id"] = -values["id"]
    return [
        DcSweep(
            vgs=volts[0][chosen],
            vds=volts[1][chosen],
            vbs=volts[2][chosen],
            values={name: column[chosen] for name, column in values.items()},
            device=device,
            labels=labels,
            flag=flag,
        )
        for flag, chosen in (("", read & ~limited), (IN_COMPLIANCE, read & limited))
        if chosen.any()
    ]


def _against_the_voltage(vds: Real, amps: Real) -> bool:
    """A channel takes up power. Some programs save a PMOS's current as a magnitude, or as the supply's."""
    large = (np.abs(amps) > max(0.1 * np.abs(amps).max(), 1e-8)) & (np.abs(vds) > 0.01)
    return bool(large.any() and (vds[large] * amps[large] < 0).all())
