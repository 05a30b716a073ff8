"""The errors of a card's gm and gds, from the slopes of the I-V curves where the channel is on."""

from collections.abc import Iterator

import numpy as np

from labauto import Bias
from labauto.twoport import Real

from ..curves import Pair, Terminal, pairs
from ..scores import Comparison, Error
from ..structures import Structure
from ..targets import noise
from .targets import ON_CURRENT

_CHORDS = 6  # a chord spans this part of its curve, which averages the noise and still follows the bends
_LEAST_SLOPE = {
    "vgs": 0.3,
    "vds": 0.02,
}  # of the current over the sweep's span; a smaller one decides no gain
_MOST_NOISE = 0.05  # of the slope that an error is held against


def errors(structure: Structure, comparison: Comparison) -> Iterator[tuple[str, Error]]:
    """Each is the RMS of the relative errors of the chords, with the bias of the worst."""
    if not (structure.is_transistor and (table := structure.table("id"))):
        return
    floor = noise(table, "id")
    least = max(ON_CURRENT * structure.squares, 30 * floor)
    slopes: dict[str, Terminal] = {"dc_gm_error": "vgs", "dc_gds_error": "vds"}
    for name, along in slopes.items():
        curves = [p for p in pairs(comparison, "id", along) if p.held.vds != 0]
        scatter = _scatter(curves, least)
        found = [one for curve in curves for one in _chords(curve, along, least, floor, scatter)]
        if found:
            rms = float(np.sqrt(np.mean([error**2 for error, _ in found])))
            yield name, Error(rms, max(found, key=lambda one: abs(one[0]))[1])


def _scatter(curves: list[Pair], least: float) -> float:
    """The relative noise of the readings. The card's own error is smooth, so high differences remove it."""
    rough: list[Real] = [np.zeros(0)]
    for curve in curves:
        on = abs(curve.measured) >= least
        rough.append(np.diff(curve.simulated[on] / curve.measured[on], 4))
    steps = abs(np.concatenate(rough))
    # Few points leave the bends in, so the lower quartile is taken: 0.32 deviations of a normal distribution.
    return float(np.quantile(steps, 0.25) / 0.32 / np.sqrt(70)) if len(steps) else 0.0


def _chords(
    curve: Pair, along: Terminal, least: float, floor: float, scatter: float
) -> Iterator[tuple[float, Bias]]:
    reach, size = max(len(curve.x) // _CHORDS, 1), abs(curve.measured)
    for low, high in zip(range(len(size)), range(reach, len(size)), strict=False):
        if min(size[low], size[high]) < least:
            continue
        measured, simulated = (own[high] - own[low] for own in (curve.measured, curve.simulated))
        current, share = max(size[low], size[high]), (curve.x[high] - curve.x[low]) / np.ptp(curve.x)
        sigma = np.sqrt(2) * np.hypot(floor, scatter * current)
        scale = max(abs(measured), _LEAST_SLOPE[along] * current * share, sigma / _MOST_NOISE)
        middle = round(float(curve.x[low] + curve.x[high]) / 2, 3)
        yield float((simulated - measured) / scale), curve.held._replace(**{along: middle})
