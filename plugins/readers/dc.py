"""From columns of voltages, currents and capacitances, in any format, to DC sweeps."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from labauto import DataFile, DcSweep, Device
from labauto.twoport import Real

from .variables import plain

IN_COMPLIANCE = "in compliance"
NO_DATA = "it has no S-parameters, and no I-V or C-V of a FET"
TERMINALS = {"g": "g", "gate": "g", "d": "d", "drain": "d", "s": "s", "source": "s"}
TERMINALS |= dict.fromkeys(("b", "bulk", "body", "sub", "substrate", "well"), "b")

_EMPTY = "all readings are zero"
_AT_LIMIT = 0.99  # a supply holds its limit to about a per cent
_OVERFLOW = 1e30  # meters write such numbers as 9.91e37 for no reading
_CAPACITANCE = re.compile(r"c_?([gdsb]+)_([gdsb]+)|c_?([gdsb])([gdsb]+)")
_USUAL = {"cgg": "c_g_dsb", "cgc": "c_g_ds", "cgch": "c_g_ds", "cgate": "c_g_dsb"}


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
    if empty := np.count_nonzero(read) > 1 and not any(column[read].any() for column in values.values()):
        file.warn(f"{_EMPTY}, so they are flagged", line)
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
        for flag, chosen in ((_EMPTY if empty else "", read & ~limited), (IN_COMPLIANCE, read & limited))
        if chosen.any()
    ]


def _against_the_voltage(vds: Real, amps: Real) -> bool:
    """A channel takes up power. Some programs save a PMOS's current as a magnitude, or as the supply's."""
    large = (np.abs(amps) > max(0.1 * np.abs(amps).max(), 1e-8)) & (np.abs(vds) > 0.01)
    return bool(large.any() and (vds[large] * amps[large] < 0).all())
