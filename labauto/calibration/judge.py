"""Solves a calibration and judges it: by its own standards, by others, and against an earlier one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from labauto import twoport
from labauto.calibration import raw_checks
from labauto.calibration.raw_checks import Names, bad, exchanged
from labauto.calibration.solve import LIGHT, Readings, Solved, solve, switch_terms_from
from labauto.calibration.standards import Source, Standards, Unused
from labauto.data.calibration import Calibration
from labauto.data.deviations import allowed_error, envelope, from_kind
from labauto.data.results import Check, Verdict
from labauto.data.verdict import cause_first
from labauto.kit import FROM_TRACES
from labauto.twoport import Complex, Real
from labauto.units import format_quantity

_FAILED = 3  # times the allowed error
_MUCH_BETTER = 0.25  # of the residual, for an exchange of two standards to explain it
_LEAST_MISFIT = 0.004  # landings alone leave as much, so no exchange is tried below it
_MOST_DELAY = 25e-9  # along any cable and back
_MOST_MATCH = 0.75  # no test set reflects as much
_MOST_MISMATCH = 1.4  # a factor: lines from 36 to 70 Ω are made, and others hardly
_MOST_MAGNIFIED = 100  # the noise, in solved switch terms
_USUAL_PERMITTIVITY = 5.0  # of coplanar lines on alumina or silicon
_LOW_POINTS = 6  # through which a phase is followed to DC


@dataclass
class Assessment:
    """A calibration, with what its page of plots shows."""

    calibration: Calibration
    corrected: Mapping[str, Complex] = field(default_factory=dict)
    """By name, each standard."""
    errors: Mapping[str, Real] = field(default_factory=dict)
    difference: Real | None = None
    """From an earlier calibration."""


def _graded(name: str, what: str, frequency: Real, error: Real, remedy: str, allowance: float = 1.0) -> Check:
    limit = allowance * allowed_error(frequency)
    k = int(np.argmax(error / limit))
    status: Verdict = (
        "good" if error[k] <= limit[k] else "doubtful" if error[k] <= _FAILED * limit[k] else "bad"
    )
    message = f"{what} by {error[k]:.3f} near {format_quantity(float(frequency[k]), 'Hz', 2)}"
    figures: dict[str, Any] = {"value": float(error[k]), "limit": float(limit[k])}
    return Check(name, status, message, remedy="" if status == "good" else remedy, **figures)


def _inconsistency(terms: Complex) -> Complex:
    """Twelve terms hold one more than the ports and the switch have (Marks, ARFTG 1997). This is zero if they agree."""
    edf, esf, erf, _, elf, etf, edr, esr, err, _, elr, etr = terms
    return np.asarray(etf * etr / ((err + edr * (elf - esr)) * (erf + edf * (elr - esf))) - 1)


def _residuals(standards: Standards, readings: Readings, solved: Solved) -> dict[Source, Real]:
    f = readings.frequency
    deviations: dict[Source, Complex] = {}
    for source, expected in solved.expected.items():
        deviations[source] = twoport.corrected(readings.s[source], solved.terms) - expected
    if thru := standards.thru:
        if standards.method == "solt":  # it has made the thru what the kit says, whatever it is
            each_way = _inconsistency(solved.terms) / 2
            deviations[thru] = twoport.matrix(0, each_way, each_way, 0)
        elif standards.method == "unknown-thru":
            deviations[thru] = from_kind(f, twoport.corrected(readings.s[thru], solved.terms), None)
    # A one-port's transmission is the probes' crosstalk, which no twelve terms remove.
    for source in filter(None, (standards.short, standards.open, standards.load, standards.reflect)):
        deviations[source] = deviations[source] * np.eye(2)
    return {source: envelope(f, deviation) for source, deviation in deviations.items()}


def _unused_error(source: Unused, readings: Readings, solved: Solved) -> Real:
    f, s = readings.frequency, twoport.corrected(readings.s[source], solved.terms)
    if source.length is not None and solved.gamma is not None:
        return envelope(f, s - solved.line(source.length))
    is_line = source.length is not None or source.delay is not None
    return envelope(f, from_kind(f, s, source.kind or ("line" if is_line else None), source.delay))


def _reciprocity(readings: Readings, solved: Solved, names: Names) -> Check:
    """No landing can spoil it, so it has a closer limit."""
    f, errors = readings.frequency, {}
    for source, raw in readings.s.items():
        s = twoport.corrected(raw, solved.terms)
        errors[source] = envelope(f, s - s.transpose(0, 2, 1))
    worst = max(errors, key=lambda source: (errors[source] / allowed_error(f)).max())
    what, remedy = f"S21 and S12 of {names[worst]} differ", "Check the switch terms, and look for drift"
    return _graded("reciprocity", what, f, errors[worst], remedy, allowance=1 / 3)


def _misfit(standards: Standards, readings: Readings, solved: Solved) -> float:
    """With a penalty for error terms that no test set has."""
    unused = [_unused_error(source, readings, solved) for source in standards.verify]
    worst = max(float(own.mean()) for own in [*_residuals(standards, readings, solved).values(), *unused])
    return worst + max(float(np.median(abs(solved.terms[[1, 4, 7, 10]]), axis=1).max()) - _MOST_MATCH, 0)


def _reaches_dc(frequency: Real) -> bool:
    """Not if the steps are so coarse that whole turns between them would move the phase at DC."""
    f, step = frequency[:_LOW_POINTS], np.diff(frequency[:_LOW_POINTS])
    if len(f) < _LOW_POINTS:
        return False
    harmonic = np.allclose(f / step[0], np.round(f / step[0]), atol=1e-3, rtol=0)
    return bool(harmonic or step.max() * _MOST_DELAY <= 0.5)


def _inverts_at_dc(frequency: Real, values: Complex) -> bool:
    phase = np.unwrap(np.angle(values[:_LOW_POINTS]))
    return bool(np.cos(np.polyfit(frequency[:_LOW_POINTS], phase, 1)[1]) < -0.9)


def _line_impedance(solved: Solved) -> Iterator[Check]:
    """A wrong capacitance scales every impedance alike, so no line can show it."""
    if solved.line_impedance is None:
        return
    ohms = float(np.median(solved.line_impedance.real))
    if (factor := max(ohms / twoport.Z0, twoport.Z0 / max(ohms, 1e-9))) > _MOST_MISMATCH:
        yield Check(
            "line-impedance",
            "bad" if factor > _FAILED else "doubtful",
            f"with this capacitance the lines have {ohms:.3g} Ω, and every impedance would be scaled with it",
            remedy="Check the capacitance and its unit; lines for a calibration are made for about 50 Ω",
            about="data",
            concerns=FROM_TRACES,
        )


def _untested(standards: Standards, frequency: Real, names: Names) -> Iterator[Check]:
    def assumed(name: str, message: str) -> Check:
        return Check(name, "good", message, about="assumption")

    if not standards.verify:
        yield assumed(
            "unused-standard", "no standard is under verify, so only the calibration's own have tested it"
        )
    if standards.lines and not standards.capacitance:
        message = "the lines' impedance is taken for 50 Ω; with their capacitance, TRL is referred to 50 Ω"
        yield assumed("line-impedance", message)
    if not (_reaches_dc(frequency) or any(own.kind in ("open", "short") for own in standards.verify)):
        message = "on these frequencies an open may pass for a short; one of them under verify would tell"
        yield assumed("exchanged-standards", message)
    for own in standards.verify:
        if own.length is not None and own.delay is None and not standards.lines:
            yield assumed("line-length", f"the length of {names[own]} is tested only by TRL; give its delay")


def _exchanged(standards: Standards, readings: Readings, solved: Solved, names: Names) -> Iterator[Check]:
    f = readings.frequency
    one_ports = [own for own in (standards.short, standards.open, standards.load) if own]
    if one_ports and (misfit := _misfit(standards, readings, solved)) > _LEAST_MISFIT:
        trials = {}
        for first, second in combinations(one_ports, 2):
            other = replace(readings, s={**readings.s, first: readings.s[second], second: readings.s[first]})
            try:
                trials[first, second] = _misfit(standards, other, solve(standards, other))
            except ValueError:
                continue
        if trials and min(trials.values()) < _MUCH_BETTER * misfit:
            first, second = min(trials, key=lambda pair: trials[pair])
            yield exchanged(f"{names[first]} and {names[second]} are exchanged")
            return
    if np.median(abs(solved.terms[[1, 7]]), axis=1).max() > _MOST_MATCH:
        yield exchanged("the ports' match comes out as no analyser's is")
    elif reflect := standards.reflect:
        low = twoport.corrected(readings.s[reflect], solved.terms)[0, 0, 0]
        if abs(low.real) < 0.7:
            message = f"{names[reflect]} is no {reflect.kind} at both ports, as when a probe did not land"
            yield bad("no-contact", message, "Land on it again")
    # An open for a short, and the reverse, solves as well. It shows only in that cables do not invert at DC.
    if _reaches_dc(f) and all(_inverts_at_dc(f, solved.terms[k]) for k in (2, 8)):
        which = f"{names[reflect]} may be no {reflect.kind}" if (reflect := standards.reflect) else ""
        message = (
            f"{which or 'the open and the short may be exchanged'}: both ports invert a reflection at DC"
        )
        yield replace(exchanged(message), status="doubtful")


def _switch_terms(standards: Standards, readings: Readings) -> tuple[Readings, list[Check]]:
    given = standards.switch_terms
    if standards.method == "solt" or readings.switch_terms or (given and given.applied):
        return readings, []
    if not (given and given.reciprocal):
        message = (
            f"the switch terms are missing, and without them {standards.method} leaves the ports' mismatch in"
        )
        remedy = "Give switch_terms; or use solt, which needs none"
        return readings, [Check("switch-terms", "doubtful", message, remedy=remedy, about="data")]
    terms, magnified = switch_terms_from([readings.s[source] for source in given.reciprocal])
    checks = []
    if np.median(magnified) > _MOST_MAGNIFIED:
        message = "the reciprocal two-ports are too alike to give the switch terms"
        checks.append(
            bad("switch-terms", message, "Use ones whose reflections differ, at one port and at the other")
        )
    return replace(readings, switch_terms=terms), checks


def worst_difference(new: Calibration, old: Calibration) -> Real:
    """The most that any passive two-port's S differs between the two (Williams, Marks and Davidson).

    The extremes are among the lossless ones, of which this tries a fine set.
    """
    rows, phases = old.rows_for(new.frequency, "the new sweep"), np.exp(2j * np.pi * np.arange(6) / 6)
    worst = np.zeros(len(rows))
    for angle, first, second, common in product(np.radians([0, 30, 60, 90]), phases, phases[:3], phases):
        cos, sin = np.cos(angle), np.sin(angle)
        s = common * twoport.matrix(first * cos, second * sin, -np.conj(second) * sin, np.conj(first) * cos)
        s = np.broadcast_to(s, (len(rows), 2, 2))
        other = twoport.corrected(twoport.uncorrected(s, new.terms), old.terms[:, rows])
        worst = np.maximum(worst, abs(other - s).max(axis=(1, 2)))
    return worst


def assess(
    standards: Standards,
    readings: Readings,
    names: Names,
    record: Mapping[str, Any],
    earlier: Calibration | None,
) -> Assessment:
    f, checks = readings.frequency, list(raw_checks.contacts(standards, readings, names))

    def failed() -> Assessment:
        terms = np.full((12, len(f)), np.nan, complex)
        return Assessment(Calibration(f, terms, standards.method, "", cause_first(checks), record=record))

    if checks:
        return failed()
    readings, checks = _switch_terms(standards, readings)
    estimate = standards.permittivity
    if standards.lines:
        estimate, wrong = raw_checks.line_lengths(standards.lines, readings, names)
        checks += wrong
    try:
        solved = solve(standards, readings, estimate or standards.permittivity or _USUAL_PERMITTIVITY)
    except ValueError as reason:
        checks.append(Check("no-solution", "bad", f"the standards give no solution: {reason}"))
        return failed()

    weak, permittivity = np.zeros(len(f), bool), None
    if standards.lines and solved.gamma is not None:
        permittivity = (-((solved.gamma * LIGHT / (2 * np.pi * f)) ** 2)).real
        weak = raw_checks.undetermined(solved.gamma, standards.lines)
        checks += raw_checks.phase_checks(f, weak)
        checks += raw_checks.permittivity_check(float(np.median(permittivity)), standards.permittivity)
    checks += list(_line_impedance(solved)) or _exchanged(standards, readings, solved, names)
    errors = _residuals(standards, readings, solved)
    worst = max(errors, key=lambda source: (errors[source] / allowed_error(f)).max())
    remedy = "Check the kit's values and the contacts, and measure the standards again"
    checks.append(_graded("residual", f"once corrected, {names[worst]} is off", f, errors[worst], remedy))
    for source in standards.verify:
        errors[source] = _unused_error(source, readings, solved)
        checks.append(
            _graded(
                "unused-standard", f"{names[source]}, which was not used, is off", f, errors[source], remedy
            )
        )
    checks.append(_reciprocity(readings, solved, names))
    checks += _untested(standards, f, names)

    error = np.max(list(errors.values()), axis=0)
    error = np.where(weak, np.maximum(error, allowed_error(f)), error)
    calibration = Calibration(
        f, solved.terms, standards.method, solved.reference, (), error, permittivity, record
    )
    difference = None
    if earlier:
        difference = worst_difference(calibration, earlier)
        what, remedy = (
            "a passive device can differ from the earlier calibration",
            "Look for a loose cable or a worn probe",
        )
        # Each has its own error, and this is a bound. Either may be the wrong one, so it fails neither.
        check = _graded("earlier-calibration", what, f, np.where(weak, 0, difference), remedy, allowance=2)
        checks.append(replace(check, status="doubtful") if check.status == "bad" else check)
    return Assessment(
        replace(calibration, checks=cause_first(checks)),
        {names[source]: twoport.corrected(s, solved.terms) for source, s in readings.s.items()},
        {names[source]: own for source, own in errors.items()},
        difference,
    )
