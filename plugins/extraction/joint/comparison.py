"""Compares two fits of the same traces: which is better, and where they disagree."""

from collections.abc import Callable, Sequence

import numpy as np

from labauto.kit import bias_region

from .solver import Solution
from .uncertainty import standard_errors

IMPORTANT = ("rg", "rs", "rd", "cjd", "cgs", "cgd", "gm", "gds")
_COMPARED = {*IMPORTANT, "cds", "cpg", "cpd", "lg", "ld", "ls"}  # those that mean the same in every circuit
WORTH = 0.15  # the share of a misfit that a larger circuit must remove
WITHIN_NOISE = 2.0  # as a misfit
_CHANCE = 10  # in −2 ln L: what a circuit must gain beyond Akaike's price
_NOISE_ERROR = 1.2  # the factor by which one trace's own estimate of its noise may be too low
_ALIKE = 1.5  # in misfit. A flaw of the calibration could turn a lead that is so small
_FAR_BEHIND = 3.0  # in fit error. No part that a circuit may gain has been seen to make up for more
_SIGNIFICANT = 3.0  # standard errors, within which two fits of the same noise differ by chance
_POLES = (("cjd", "cbk", "rbk"), ("cdb", "", "rdb"), ("cgp", "", "rgp"), ("cgb", "", "rgb"))


def unseen_poles(solution: Solution) -> list[str]:
    """The elements of each RC network whose pole is below the band. It would decide the model at DC, untested."""
    lowest = min(m.omega[0] for m in solution.problem.measurements)
    column = dict(zip(solution.problem.names, np.median(solution.x, axis=0), strict=True))
    return [
        name
        for names in _POLES
        if names[2] in column and sum(column.get(c, 0.0) for c in names[:2]) * column[names[2]] * lowest > 1
        for name in filter(None, names)
    ]


def misfit(solution: Solution) -> float:
    """What a typical bias misses by, as a multiple of the variance of its noise. The worst tenth has no say."""
    noise = np.array([m.noise for m in solution.problem.measurements])
    return float(np.mean(np.sort(solution.variance.smooth / noise**2)[: max(len(noise) * 9 // 10, 1)]))


def misses(solution: Solution) -> bool:
    """Whether it misses by more than the noise does, at all biases or at a good part of them."""
    return solution.variance.dominant or misfit(solution) > WITHIN_NOISE


def is_better(larger: Solution, smaller: Solution, worth: float = WORTH) -> bool:
    """By Akaike's criterion, with a margin against chance, and a price where no circuit is exact."""
    # An element that only softens one bad contact is no part of the device.
    sound = ~larger.outliers if misses(smaller) else ~(larger.outliers | smaller.outliers)
    counts = 8 * larger.problem.traces.lengths[sound]
    gain = counts @ np.log((smaller.squares[sound] + 1e-15) / (larger.squares[sound] + 1e-15))
    noise = np.array([m.noise for m in smaller.problem.measurements])[sound]
    missed = counts @ np.maximum(1 - counts * (_NOISE_ERROR * noise) ** 2 / smaller.squares[sound], 0)
    price = 2 * (larger.problem.unknowns - smaller.problem.unknowns) + _CHANCE - np.log(1 - worth) * missed
    return bool(gain > price) and not unseen_poles(larger)


def is_far_behind(found: Solution, rival: Solution) -> bool:
    return bool(np.median(found.errors) > _FAR_BEHIND * np.median(rival.errors))


def fits_alike(other: Solution, best: Solution) -> bool:
    """Within the noise only chance may part them. Where no circuit is exact, a small lead proves nothing."""
    if unseen_poles(other) or misfit(other) > _ALIKE * misfit(best):
        return False
    return misses(best) or not is_better(best, other)


def disagreement(
    best: Solution, alike: Sequence[Solution], is_contradicted: Callable[[Solution], bool]
) -> dict[str, float]:
    """For each element, the largest share of it by which another fit differs beyond chance."""
    found: dict[str, float] = {}
    traces = best.problem.measurements
    rows = [b for b, m in enumerate(traces) if bias_region(m) == "saturation"] or list(range(len(traces)))
    for other in alike:
        ours, theirs = set(best.problem.elements), set(other.problem.elements)
        for name in sorted(ours & theirs & _COMPARED):
            k, j = (one.problem.names.index(name) for one in (best, other))
            difference, chance = np.abs(best.x[rows, k] - other.x[rows, j]), standard_errors(best)[rows, k]
            # One circuit within another differs from it by the larger one's own error, as a matter of course.
            if ours <= theirs or theirs <= ours:
                chance = np.hypot(chance, standard_errors(other)[rows, j])
            elif not misses(other):  # it is exact too, so whatever it allows is as likely
                difference = np.hypot(difference, standard_errors(other)[rows, j])
            if np.median(difference - _SIGNIFICANT * chance) > 0 and not is_contradicted(other):
                share = float(np.median(difference / (np.abs(best.x[rows, k]) + chance / 10 + 1e-30)))
                found[name] = max(found.get(name, 0.0), share)
    return found
