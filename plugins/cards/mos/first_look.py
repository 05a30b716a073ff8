"""What the curves show before any fit: the figures from which a card starts."""

from collections.abc import Sequence

import numpy as np

from labauto import Check
from labauto.compact import Process

from ..structures import Family, Structure
from ..targets import noise

_OXIDE = 3.45e-11  # F/m


def process(family: Family) -> Process:
    transistors = [s for s in family.structures if s.is_transistor] or family.structures
    lengths = [s.device.gate_length or 0.0 for s in transistors]
    widths = [s.device.finger_width or 0.0 for s in transistors]
    drives = [
        family.sign * sweep.vgs.max() if family.sign > 0 else -sweep.vgs.min()
        for s in transistors
        for sweep in s.sweeps
    ]
    drives += [family.sign * (m.bias.vgs or 0.0) for s in transistors for m in s.traces]
    supply = max(*drives, 0.5)
    # Gate oxides are run at about 0.5 V/nm, and no gate is much shorter than 25 of their thicknesses.
    oxide = _oxide(family) or max(min(supply * 2.1e-9, min(lengths) / 20), 1.2e-9)
    nominal = [s for s in transistors if s.device.temperature == family.nominal_temperature and s.table("id")]
    largest = max(nominal, key=lambda s: (s.device.gate_length, s.device.finger_width), default=None)
    threshold, gain = _linear_region(largest, family.sign) if largest else (None, None)
    mobility = gain * oxide / _OXIDE if gain else 0.03 if family.sign > 0 else 0.01
    return Process(
        family.polarity,
        0.3 * supply if threshold is None else threshold,
        float(supply),
        float(oxide),
        float(np.clip(mobility, 0.003, 0.2)),
        (min(lengths), max(lengths)),
        (min(widths), max(widths)),
        any(_has_gate_current(s) for s in transistors),
    )


def _oxide(family: Family) -> float | None:
    """From the largest gate capacitance of the longest gate, where the overlaps matter least."""
    found = []
    for s in family.structures:
        d = s.device
        area = (d.gate_length or 0.0) ** 2 * s.squares
        for sweep in s.sweeps:
            for name, values in sweep.values.items():
                if (
                    name.startswith("c_")
                    and "g" in name[2:].split("_")
                    and s.device.labels.get("kind") != "junction"
                ):
                    found.append((d.gate_length, float(abs(values).max()) / area))
    density = max(found)[1] if found else 0.0
    return _OXIDE / density if 1e-4 < density < 0.06 else None


def wrongly_sized(structures: Sequence[Structure], sign: int) -> dict[Structure, Check]:
    """All gates lie on one oxide, so a capacitance that is out of proportion to the area shows a wrong size."""
    densities = {s: found for s in structures if (found := _inversion_density(s, sign))}
    if len({s.name for s in densities}) < 3:
        return {}
    usual = float(np.median(list(densities.values())))
    # The overlaps can double a short gate's capacitance, but nothing halves it.
    return {
        s: Check(
            "gate-area",
            "doubtful",
            f"its gate has {1e3 * own:.3g} fF/um2 against the usual {1e3 * usual:.3g}, so it was left out of the card",
            remedy="Check its length and width",
            value=own,
            limit=usual,
            unit="F/m^2",
            about="data",
            concerns=("*",),
            device=s.device.name,
        )
        for s, own in densities.items()
        if not 0.6 * usual < own < 3 * usual
    }


def _inversion_density(structure: Structure, sign: int) -> float:
    """The capacitance of gate to channel for each area, or 0 unless a sweep rises into inversion and levels off."""
    found = 0.0
    for sweep in structure.sweeps if structure.is_transistor else ():
        for name, values in sweep.values.items():
            sides = sorted(name.split("_")[1:], key=len)
            if name.startswith("c_") and sides[0] == "g" and {*sides[1]} >= {*"ds"}:
                drive, own = sign * sweep.vgs, abs(values)
                top = own[(drive > 0) & (drive >= 0.8 * drive.max()) & (sweep.vds == 0)]
                if len(top) > 1 and top.min() > 0.9 * top.max() > 1.15 * own.min():
                    found = max(found, float(top.max()))
    return found / ((structure.device.gate_length or 1) ** 2 * structure.squares)


def _linear_region(structure: Structure, sign: int) -> tuple[float | None, float | None]:
    """The threshold and µ·Cox, from the steepest part of the transfer curve with the lowest Vds."""
    table = structure.table("id")
    curves = [c for c in table.curves("vgs", 3) if sign * c.vds[0] > 0] if table else []
    if not curves:
        return None, None
    curve = min(curves, key=lambda c: (abs(c.vbs[0]), abs(c.vds[0]), -len(c)))
    vgs, current, vds = (sign * curve.vgs)[::sign], (sign * curve.values["id"])[::sign], abs(curve.vds[0])
    slopes = np.diff(current) / np.diff(vgs)
    k = int(np.argmax(slopes))
    if slopes[k] <= 0:
        return None, None
    overdrive = max(current[k + 1] / slopes[k], 0.05)
    # At a high Vds the device saturates, and the current goes with the square of the overdrive.
    effective = min(vds, 2 * overdrive)
    return float(vgs[k + 1] - overdrive - effective / 2), float(slopes[k] / effective / structure.squares)


def _has_gate_current(structure: Structure) -> bool:
    """Tunnelling grows with the drive, which noise does not."""
    table = structure.table("ig")
    if table is None:
        return False
    current, driven = abs(table.values["ig"]), abs(table.vgs) >= 0.9 * abs(table.vgs).max()
    return bool(np.median(current[driven]) > max(30 * noise(table, "ig"), 1e-10))
