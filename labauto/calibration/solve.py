"""The error terms by each method, and what the standards turn out to be."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labauto import twoport
from labauto.calibration.standards import Source, Standards
from labauto.twoport import Z0, Complex, Real, matrix

LIGHT = 299_792_458.0
_TERMS = (
    "directivity",
    "source match",
    "reflection tracking",
    "isolation",
    "load match",
    "transmission tracking",
)
# A wrong root of the reflect negates the corrected reflections, and one of the thru its transmissions.
_OF_REFLECTIONS, _OF_TRANSMISSIONS = [1, 2, 4, 7, 8, 10], [5, 11]


@dataclass(frozen=True)
class Readings:
    """Uncorrected data, all on the same frequencies."""

    frequency: Real
    s: Mapping[Source, Complex]
    switch_terms: tuple[Complex, Complex] | None = None
    """Forward and reverse."""

    def without_switch(self, source: Source) -> Complex:
        s, (forward, reverse) = self.s[source], self.switch_terms or (0, 0)
        return np.asarray(s @ twoport.invert(matrix(1, s[:, 0, 1] * reverse, s[:, 1, 0] * forward, 1)))


@dataclass(frozen=True)
class Solved:
    terms: Complex
    expected: Mapping[Source, Complex]
    """What each standard that was used should be once corrected."""
    reference: str
    gamma: Complex | None = None
    """The lines' propagation constant."""
    line_impedance: Complex | None = None
    """If the reference is not that."""

    def line(self, length: float) -> Complex:
        assert self.gamma is not None
        passage = np.exp(-self.gamma * length)
        return _renormalised(matrix(0, passage, passage, 0), self.line_impedance)


def switch_terms_from(reciprocal: Sequence[Complex]) -> tuple[tuple[Complex, Complex], Real]:
    """By Hatab's method, with the factor by which it magnifies the noise at each frequency.

    Once the switch terms are removed, S12/S21 is the same for every reciprocal two-port.
    """
    s11, s12, s21, s22 = twoport.entries(np.stack(reciprocal, axis=1))
    ratio = s12 / s21
    inverse = np.linalg.pinv(np.stack([ratio * s11, -s22, np.ones_like(ratio)], axis=-1))
    reverse, scaled_forward, scale = (inverse @ ratio[..., None])[..., 0].T
    return (scaled_forward / scale, reverse), np.linalg.norm(inverse, axis=(1, 2)) * np.mean(abs(s21), axis=1)


def _renormalised(s: Complex, impedance: Complex | None) -> Complex:
    """From pseudo-waves at `impedance` to 50 Ω."""
    if impedance is None:
        return s
    step = ((impedance - Z0) / (impedance + Z0))[:, None, None] * np.eye(2)
    return np.asarray((s + step) @ twoport.invert(np.eye(2) + step @ s))


def _following(values: Complex, first: complex) -> Any:
    """Where values that are known but for their sign must be negated, to start near `first` and never jump."""
    steps = (values * np.conj(np.append(first, values[:-1]))).real
    return np.cumsum(steps < 0) % 2 == 1


class _Solver:
    def __init__(self, standards: Standards, readings: Readings) -> None:
        import skrf  # slow to import

        self._skrf, self._standards, self._readings, self._f = skrf, standards, readings, readings.frequency

    def _network(self, s: Complex | Real) -> Any:
        frequency = self._skrf.Frequency.from_f(self._f, unit="Hz")
        return self._skrf.Network(frequency=frequency, s=np.array(s, complex), z0=Z0)

    def _measured(self, sources: Sequence[Source]) -> list[Any]:
        return [self._network(self._readings.s[source]) for source in sources]

    @property
    def _switch_terms(self) -> list[Any]:
        return [self._network(term) for term in self._readings.switch_terms or (0 * self._f, 0 * self._f)]

    @staticmethod
    def _terms(solver: Any) -> Complex:
        found = solver.coefs_12term
        return np.array([found[f"{way} {name}"] for way in ("forward", "reverse") for name in _TERMS])

    def _corrected(self, source: Source, terms: Complex) -> Complex:
        return twoport.corrected(self._readings.s[source], terms)

    def lumped(self) -> Solved:
        own, methods = self._standards, self._skrf.calibration
        assert own.short and own.open and own.load and own.thru
        order = [own.short, own.open, own.load, own.thru]
        if own.method == "lrrm":
            order = [own.thru, own.short, own.open, own.load]
        expected: dict[Source, Complex] = {source: source.s(self._f) for source in order}
        given = self._measured(order), [self._network(expected[source]) for source in order]
        reference = (
            "The reference planes are where the kit is defined, usually the probe tips. The impedance is 50 Ω"
        )
        if own.method == "solt":
            return Solved(self._terms(methods.SOLT(*given)), expected, reference)
        if own.method == "unknown-thru":
            terms = self._terms(methods.UnknownThru(*given, switch_terms=self._switch_terms))
            beyond_estimate = self._corrected(own.thru, terms)[:, 1, 0] / expected[own.thru][:, 1, 0]
            terms[np.ix_(_OF_TRANSMISSIONS, _following(beyond_estimate, 1))] *= -1
            del expected[own.thru]
            return Solved(terms, expected, reference)
        solver = methods.LRRM(*given, switch_terms=self._switch_terms)
        terms = self._terms(solver)
        for source, found in (
            (own.short, solver.solved_r1),
            (own.open, solver.solved_r2),
            (own.load, solver.solved_m),
        ):
            expected[source] = matrix(found.s[:, 0, 0], 0, 0, found.s[:, 0, 0])
        inductance = float(np.median(solver.solved_l)) * 1e12
        reference = "The reference planes are at the ends of the thru, by its delay. The impedance is 50 Ω"
        return Solved(
            terms, expected, f"{reference}, by the load's resistance; its inductance is {inductance:.2f} pH"
        )

    def trl(self, permittivity: float) -> Solved:
        own = self._standards
        assert own.lines and own.reflect
        lines, sign = (
            sorted(own.lines, key=lambda line: line.length),
            -1 if own.reflect.kind == "short" else 1,
        )
        solver = self._skrf.calibration.TUGMultilineTRL(
            line_meas=self._measured(lines),
            line_lengths=[line.length for line in lines],
            er_est=permittivity,
            reflect_meas=self._measured([own.reflect]),
            reflect_est=[sign],
            switch_terms=self._switch_terms,
        )
        terms, gamma = self._terms(solver), np.asarray(solver.gamma)
        # A reflect that turns by more than 90° over the band would change its sign midway.
        terms[np.ix_(_OF_REFLECTIONS, _following(self._corrected(own.reflect, terms)[:, 0, 0], sign))] *= -1
        reference, impedance = "The reference planes are at the lines' ends. The impedance is", None
        if own.capacitance:
            impedance = gamma / (2j * np.pi * self._f * own.capacitance)
            terms = self._referred_to_50_ohms(terms, impedance)
            reference += f" 50 Ω; the lines' own is {np.median(impedance.real):.1f} Ω"
        else:
            reference += " the lines' own, which is taken for 50 Ω"
        reflection = np.trace(self._corrected(own.reflect, terms), axis1=1, axis2=2) / 2
        solved = Solved(terms, {}, reference, gamma, impedance)
        expected: dict[Source, Complex] = {line: solved.line(line.length) for line in lines}
        return replace(solved, expected=expected | {own.reflect: matrix(reflection, 0, 0, reflection)})

    def _referred_to_50_ohms(self, terms: Complex, impedance: Complex) -> Complex:
        """Each port's step from the line's impedance joins its error terms."""
        step, found = (Z0 - impedance) / (Z0 + impedance), terms.copy()
        for first in (0, 6):
            directivity, source, reflection, _, load, transmission = terms[first : first + 6]
            near, far = 1 - source * step, 1 - load * step
            found[first] = directivity + reflection * step / near
            found[first + 1], found[first + 4] = (source - step) / near, (load - step) / far
            found[first + 2] = reflection * (1 - step**2) / near**2
            found[first + 5] = transmission * (1 - step**2) / (near * far)
        return found


def solve(standards: Standards, readings: Readings, permittivity: float = 1.0) -> Solved:
    """Raises ValueError if the standards give no solution."""
    solver = _Solver(standards, readings)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the checks say what is wrong, and in the user's terms
        try:
            solved = solver.trl(permittivity) if standards.lines else solver.lumped()
        except (np.linalg.LinAlgError, ArithmeticError, IndexError) as error:
            raise ValueError(str(error)) from error
    if not np.isfinite(solved.terms).all():
        raise ValueError("its error terms are not finite")
    return solved
