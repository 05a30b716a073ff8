"""The threshold of one transfer curve, by extrapolation at the highest gm and at a constant current."""

from typing import NamedTuple

import numpy as np

from labauto import Result
from labauto.kit import Flag
from labauto.twoport import Real

from .transfer import COARSE, NOISE_FLOOR, OUTSIDE, Transfer

_GM_NOISE = 0.005  # of the highest gm: more points are smoothed over until its noise is this small
_MOST_ERROR = 0.025  # of the highest overdrive
_MOST_SHIFT = 0.015  # volts, by which the way of interpolating may move a constant-current threshold


class Tangent(NamedTuple):
    """To Id, where gm is highest."""

    threshold: Result
    peak: Result
    gm: Real
    line: Real


def _smoothed(curve: Transfer, half: int) -> tuple[Real, Real, Real]:
    """Id, gm, and gm's gain for noise, from a cubic through `half` points on each side of each point."""
    count = len(curve.vgs)
    size = min(2 * half + 1, count)
    windows = np.clip(np.arange(count) - half, 0, count - size)[:, None] + np.arange(size)
    offsets = curve.vgs[windows] - curve.vgs[:, None]
    reach = np.abs(offsets).max(axis=1)
    weights = np.linalg.pinv((offsets / reach[:, None])[..., None] ** np.arange(min(4, size)))
    level, slope = np.einsum("pkw,pw->kp", weights[:, :2], curve.id[windows])
    return level, slope / reach, np.linalg.norm(weights[:, 1], axis=1) / reach


def extrapolated(curve: Transfer) -> Tangent:
    """Vth = Vgs − Id/gm − Vds/2, at the highest gm."""
    vgs, half = curve.vgs, 2
    while True:
        level, gm, gain = _smoothed(curve, half)
        if curve.scatter * np.median(gain) <= _GM_NOISE * gm.max() or 12 * half > len(vgs):
            break
        half += max(half // 2, 1)
    # At the ends the cubic is one-sided, and its slope is poor.
    edge = min(half // 2, (len(vgs) - 1) // 2)
    k = edge + int(gm[edge : len(vgs) - edge].argmax())
    crossing = vgs[k] - level[k] / gm[k]
    overdrive, gm_error = vgs[-1] - crossing, curve.scatter * gain[k]

    # The steepest chord is too shallow, by more than the cubic is wrong.
    reach = max(half // 2, 1)
    chords = (level[reach:] - level[:-reach]) / (vgs[reach:] - vgs[:-reach])
    j = int(chords.argmax())
    by_steps = abs(vgs[j] - level[j] / chords[j] - crossing)
    # The highest of many noisy slopes is too high, by about twice its noise.
    by_noise = np.hypot(2 * gm_error * level[k] / gm[k], curve.scatter) / gm[k]
    step = np.diff(vgs)[max(k - 1, 0) : k + 1].max()
    three_quarters = np.interp(vgs[k] - overdrive / 4, vgs, gm)
    checks = {
        OUTSIDE: crossing < vgs[0] or k <= edge,
        "gm still rises at the end of the sweep": gm[k] > 1.03 * three_quarters + 3 * gm_error
        and k >= len(vgs) - 2 - edge,
        COARSE: step > overdrive / 6 or by_steps > _MOST_ERROR * overdrive,
        Flag.UNDETERMINED: not by_noise < _MOST_ERROR * overdrive,
        "Vds is too high for the linear region": curve.vds > overdrive / 4,
    }
    flags = [curve.fault] if curve.fault else [reason for reason, holds in checks.items() if holds]
    note = f"at Vgs {curve.sign * vgs[k]:g} V"
    threshold = Result(
        "vth",
        curve.sign * (crossing - curve.vds / 2),
        "V",
        stderr=np.hypot(by_steps, by_noise),
        bias=curve.bias,
        note=f"from the tangent {note}, less Vds/2",
    )
    stderr = np.hypot(2 * gm_error, gm[k] - chords[j])
    peak = Result("gm_max", gm[k], "S", stderr=stderr, bias=curve.bias, note=note)
    line = np.where(vgs >= crossing - step, gm[k] * (vgs - crossing), np.nan)
    return Tangent(threshold.flagged("", *flags), peak.flagged("", *flags), gm, line)


def at_current(curve: Transfer, current: float, note: str = "") -> Result:
    """The Vgs at which Id rises through `current` for the last time."""
    found = Result("vth_cc", np.nan, "V", bias=curve.bias, note=note)
    below = np.flatnonzero(curve.id < current)
    if not below.size or below[-1] == len(curve.id) - 1:
        leaks = not below.size and curve.id[1] < min(1.2 * curve.id[0], 0.05 * curve.id.max())
        return found.flagged(curve.fault or ("the leakage is above the chosen current" if leaks else OUTSIDE))
    k = int(below[-1])
    low, high = curve.vgs[k : k + 2]
    logs = np.log(np.maximum(curve.id, max(curve.floor, 1e-12 * current)) / current)
    if not logs[k] < 0 <= logs[k + 1]:
        return found.flagged(curve.fault or NOISE_FLOOR)
    slope = (logs[k + 1] - logs[k]) / (high - low)
    straight = low - logs[k] / slope

    # log Id bends in moderate inversion, and the neighbours tell by how much.
    near = [j for j in range(max(k - 1, 0), min(k + 3, len(logs))) if curve.id[j] > 5 * curve.floor]
    # A point that lies in the leakage says nothing about the bend.
    if k - 1 in near and logs[k] - logs[k - 1] < 0.8 * slope * (low - curve.vgs[k - 1]):
        near.remove(k - 1)
    value, by_steps = straight, (high - low) / 4
    if len(near) > 2 and k in near:
        between = np.linspace(low, high, 50)
        bent = np.polynomial.Polynomial.fit(curve.vgs[near], logs[near], len(near) - 1)(between)
        value = float(np.interp(0, np.maximum.accumulate(bent), between))
        by_steps = abs(value - straight) / (2 if len(near) > 3 else 1)
    by_noise = curve.noise(current) / current / slope
    found = Result(
        "vth_cc", curve.sign * value, "V", stderr=np.hypot(by_steps, by_noise), bias=curve.bias, note=note
    )
    return found.flagged(
        curve.fault,
        NOISE_FLOOR * bool(current < 10 * curve.floor or curve.id[k] < 2 * curve.floor),
        COARSE * bool(2 * by_steps > _MOST_SHIFT or logs[k + 1] - logs[k] > np.log(100)),
        "the leakage is near the chosen current" * bool(k > 1 and _level_before(curve, k) > current / 5),
    )


def _level_before(curve: Transfer, k: int) -> float:
    """The least current up to point `k`, if the curve levels off there, and otherwise zero."""
    least = int(curve.id[: k + 1].argmin())
    rise = np.log(curve.id[1] / curve.id[0]) if curve.id[: k + 1].min() > 0 else 0.0
    steady = least == 0 and rise > 0.3 * np.log(curve.id[k + 1] / max(curve.id[k], 1e-30))
    return 0.0 if steady else float(curve.id[least])
