"""What the uncorrected standards show before anything is solved: lost contacts, and the lines' lengths."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from labauto.calibration.solve import LIGHT, Readings
from labauto.calibration.standards import Line, Source, Standards
from labauto.data.results import Check
from labauto.twoport import Complex, Real, entries, invert, matrix
from labauto.units import format_quantity

Names = Mapping[Source, str]

_SILENT = 0.1  # of the best transmission: no standard has 20 dB of loss
_ALIKE = 0.1  # of the distance between the two standards that differ most
_MOST_PHASE = 2.5  # rad, below which a difference of lines shows its delay without doubt
# A probe is placed to about this, and dispersion moves a delay by this share.
_PLACEMENT, _DISPERSION = 40e-6, 0.04
_MOST_PERMITTIVITY = 1.5  # the factor by which an estimate may be off
_LEAST_PHASE = np.radians(20)  # the usual margin from 0° and 180°
_LOW_EDGE = 0.05  # of the frequencies: any set of lines is too short for the lowest few


def bad(name: str, message: str, remedy: str) -> Check:
    return Check(name, "bad", message, remedy=remedy, about="data")


def exchanged(message: str) -> Check:
    return bad("exchanged-standards", message, "Check which file or site is given for each standard")


def _transmission(s: Complex) -> float:
    low = s[: len(s) // 2 + 1]
    return float(np.median(np.minimum(abs(low[:, 1, 0]), abs(low[:, 0, 1]))))


def contacts(standards: Standards, readings: Readings, names: Names) -> Iterator[Check]:
    one_ports = [own for own in (standards.short, standards.open, standards.load, standards.reflect) if own]
    solved_from = standards.switch_terms.reciprocal if standards.switch_terms else None
    two_ports = [*filter(None, [standards.thru]), *(standards.lines or ()), *(solved_from or ())]
    levels = {source: _transmission(s) for source, s in readings.s.items()}
    # What a probe in the air transmits is little beside what it reflects.
    reflected = max(float(np.median(abs(s[:, [0, 1], [0, 1]]))) for s in readings.s.values())
    least = _SILENT * max(*levels.values(), _SILENT * reflected)
    silent, loud = (
        [own for own in two_ports if levels[own] < least],
        [own for own in one_ports if levels[own] > least],
    )
    if silent and loud:
        message = f"{names[silent[0]]} and {names[loud[0]]} are exchanged: only the second transmits"
        yield exchanged(message)
    elif silent:
        message = f"a probe did not land on {names[silent[0]]}, which transmits nothing"
        yield bad("no-contact", message, "Land on it again")
    elif loud:
        message = f"{names[loud[0]]} transmits, so it is another standard"
        yield exchanged(message)
    for port in (0, 1) if len(one_ports) > 2 else ():
        distances = {
            pair: float(np.median(abs(readings.s[pair[0]] - readings.s[pair[1]])[:, port, port]))
            for pair in combinations(one_ports, 2)
        }
        pair = min(distances, key=lambda pair: distances[pair])
        if distances[pair] < _ALIKE * max(*distances.values(), reflected):
            first, second = sorted(pair, key=lambda own: own is standards.open)
            message = f"at port {port + 1}, {names[first]} is the same as {names[second]}"
            if second is standards.open:
                yield bad("no-contact", f"a probe did not land: {message}", "Land on it again")
            else:
                yield exchanged(message)


def _cascading(s: Complex) -> Complex:
    s11, s12, s21, s22 = entries(s)
    return matrix((s12 * s21 - s11 * s22) / s21, s11 / s21, -s22 / s21, 1 / s21)


def _delay_between(frequency: Real, first: Complex, second: Complex) -> float:
    """From the eigenvalues of one line against the other, in which the error boxes cancel."""
    a, b, c, d = entries(_cascading(first) @ invert(_cascading(second)))
    cosine = (a + d) / (2 * np.sqrt(a * d - b * c))
    phase = abs(np.arccosh(cosine + 0j).imag)
    beyond = np.flatnonzero(phase > _MOST_PHASE)
    rising = slice(0, max(beyond[0], 1) if len(beyond) else None)
    omega, phase = 2 * np.pi * frequency[rising], phase[rising]
    return float(np.sum(phase * omega) / np.sum(omega**2))


def line_lengths(lines: Sequence[Line], readings: Readings, names: Names) -> tuple[float | None, list[Check]]:
    """The permittivity that the lines' delays give, unless the band starts too high, and any wrong lengths."""
    f, s = readings.frequency, {line: readings.without_switch(line) for line in lines}
    delays = {pair: _delay_between(f, s[pair[0]], s[pair[1]]) for pair in combinations(lines, 2)}
    longest = max(a.length for a in lines) - min(a.length for a in lines)
    # On a substrate of permittivity 16 the phase has wrapped.
    if 2 * np.pi * f[0] * longest * 4 / LIGHT > np.pi:
        return None, []
    shortest = min(max(delays, key=lambda pair: delays[pair]), key=lambda line: line.length)
    after = {line: delays.get((shortest, line), delays.get((line, shortest), 0.0)) for line in lines}
    pairs = [(a, b) for a, b in delays if a.length != b.length]
    # The pace and the origin on which most of the lines agree.
    fits = [
        (pace := (after[a] - after[b]) / (a.length - b.length), after[a] - pace * a.length) for a, b in pairs
    ]

    def misfits(fit: tuple[float, float]) -> dict[Line, float]:
        implied = {line: (after[line] - fit[1]) / fit[0] for line in lines}
        return {
            own: at
            for own, at in implied.items()
            if abs(at - own.length) > _PLACEMENT + _DISPERSION * own.length
        }

    if not (fits := [fit for fit in fits if fit[0] * LIGHT > 0.5]):
        return None, [
            bad("line-length", "the lines' delays do not grow with their lengths", "Check their files")
        ]
    best = min(fits, key=lambda fit: len(misfits(fit)))
    wrong = [
        f"{names[line]} is {format_quantity(max(at, 0), 'm', 2)} long, not {format_quantity(line.length, 'm')}"
        for line, at in misfits(best).items()
    ]
    checks = [
        bad(
            "line-length", f"a length is wrong: by the other lines, {'; '.join(wrong)}", "Correct the lengths"
        )
    ]
    return (best[0] * LIGHT) ** 2, checks if wrong else []


def permittivity_check(found: float, estimate: float | None) -> Iterator[Check]:
    """Two lines always agree, so only this can show that one's length is wrong."""
    if found < 0.95 or (estimate and not 1 / _MOST_PERMITTIVITY < found / estimate < _MOST_PERMITTIVITY):
        against = f"your estimate is {estimate:g}" if estimate else "no line has less than 1"
        message = f"a length may be wrong: the lines give a permittivity of {found:.3g}, and {against}"
        yield Check(
            "line-length", "doubtful", message, remedy="Check the lengths and their units", about="data"
        )


def undetermined(gamma: Complex, lines: Sequence[Line]) -> Any:
    """The frequencies at which no two lines differ in phase by enough."""
    differences = np.array([abs(a.length - b.length) for a, b in combinations(lines, 2)])
    return abs(np.sinh(gamma[:, None] * differences)).max(axis=1) < np.sin(_LEAST_PHASE)


def phase_checks(frequency: Real, weak: Any) -> Iterator[Check]:
    if not weak.any():
        return
    edges = np.flatnonzero(np.diff(np.concatenate([[0], weak, [0]]))).reshape(-1, 2)
    bands = [" to ".join(format_quantity(float(frequency[k]), "Hz", 3) for k in (a, b - 1)) for a, b in edges]
    where = f"from {', and '.join(bands[:3])}"
    if len(edges) == 1 and weak[0] and weak.mean() <= _LOW_EDGE:
        yield Check(
            "line-phase",
            "good",
            f"the lines' phases leave the calibration less certain {where}",
            about="assumption",
        )
    else:
        message = f"the lines' phases leave the calibration undetermined {where}"
        remedy = "Add a line whose phase is 20° to 160° from the thru's there, or narrow the band"
        yield Check("line-phase", "bad" if weak.all() else "doubtful", message, remedy=remedy, about="data")
