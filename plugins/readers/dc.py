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
_READ_BACK = 2e-3  # V: the most that the readings of one set voltage spread
_REPEATS = 0.05  # hysteresis and drift seldom part two readings by more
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
        file.warn(f"{np.count_nonzero(~read)} points lack a reading or a voltage, and are left out", line)
    values = dict(values)
    for terminal, column in zip("gdb", volts, strict=True):
        levels = _set_points(column[read])
        if scatter := np.abs(levels - column[read]).max():
            cause = f"V{terminal}s scatters by up to {1e3 * scatter:.2g} mV, as if it were read back"
            file.warn(f"{cause}, so each of its steps is taken at its median", line)
            column[read] = levels
    if "id" in values and (apart := _disagreement(np.transpose(volts)[read], values["id"][read])) > _REPEATS:
        file.warn(
            f"it has several currents at one bias, typically {apart:.0%} apart, and the DC figures take the last. "
            "If a column tells them apart, head it `device`, `temperature` or `Vb`",
            line,
        )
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


def _set_points(volts: Real) -> Real:
    """Readings that crowd around a few levels, each as its level's median. Any others are left as they are."""
    distinct = np.unique(volts)
    groups = np.split(distinct, np.flatnonzero(np.diff(distinct) > _READ_BACK / 2) + 1)
    lows, highs = (np.array([group[end] for group in groups]) for end in (0, -1))
    least_step = (lows[1:] - highs[:-1]).min(initial=np.inf)
    if (highs - lows).max() > min(_READ_BACK, 0.2 * least_step) or np.mean(highs - lows > 1e-6) < 0.5:
        return volts
    places = np.searchsorted(lows, volts, side="right") - 1
    return (
        np.array([round(float(np.median(volts[places == k])), 4) for k in range(len(groups))])[places] + 0.0
    )


def _disagreement(volts: Real, amps: Real) -> float:
    """The median spread of the large currents that share a bias, as a share of the largest of each."""
    places = np.unique(volts.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(places)
    most, least = np.zeros(len(counts)), np.full(len(counts), np.inf)
    np.maximum.at(most, places, np.abs(amps))
    np.minimum.at(least, places, np.abs(amps))
    repeated = (counts > 1) & (most > max(0.01 * most.max(), 1e-8))
    return float(np.median(1 - least[repeated] / most[repeated])) if repeated.sum() > 2 else 0.0


def unstated_limit(vgs: Real, amps: Real) -> float:
    """A round current at which the drain stays although the gate voltage changes, or else 0."""
    size = np.where(np.abs(amps) < _OVERFLOW, np.abs(amps), 0)
    limit = float(f"{size.max():.2g}")
    flat = np.abs(size - limit) < 5e-4 * limit
    below = size[(size > 0.3 * limit) & ~flat].tolist()
    coarse = all(float(f"{one:.2g}") == one for one in below)  # a meter of two digits shows such steps anyway
    held = len(np.unique(vgs[flat])) > 2 and np.ptp(vgs[flat]) >= 0.05 and size.max() < 1.001 * limit
    return limit if held and not coarse else 0.0


def _against_the_voltage(vds: Real, amps: Real) -> bool:
    """A channel takes up power. Some programs save a PMOS's current as a magnitude, or as the supply's."""
    large = (np.abs(amps) > max(0.1 * np.abs(amps).max(), 1e-8)) & (np.abs(vds) > 0.01)
    return bool(large.any() and (vds[large] * amps[large] < 0).all())
