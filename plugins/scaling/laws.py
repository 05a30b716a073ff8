"""Fits a formula to an element's values, weighted by their errors, and tries it on a length left out."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from labauto import Curve, Finding, Law, Result
from labauto.expressions import evaluate, names
from labauto.kit import Flag, checked_result
from labauto.twoport import Real
from labauto.units import format_quantity

from .family import Family, Sample
from .solver import minimise

_FLOOR = 0.003  # no law is exact: without this, the few best-known values would decide everything
_POOR_LAW = 0.1
_SIGNIFICANT = 2.0  # χ² for each value


class Coefficient(NamedTuple):
    start: float
    unit: str = ""
    low: float = -np.inf
    high: float = np.inf


def variables(family: Family, samples: Sequence[Sample]) -> dict[str, Real]:
    """What formulas may use, at each sample."""
    rows = [
        {name: volts or 0.0 for name, volts in r.bias._asdict().items()}
        | {"gate_length": d.gate_length or 1.0, "log_length": family.log_length(d)}
        | {"finger_width": d.finger_width or 1.0, "fingers": d.fingers or 1}
        | family.log_layout(d)
        for d, r in samples
    ]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


@dataclass(frozen=True)
class Form:
    """A formula, and the coefficients in it that are to be found."""

    formula: str
    coefficients: Mapping[str, Coefficient]

    def fit(self, family: Family, samples: Sequence[Sample]) -> "Fitted":
        known = variables(family, samples)
        values = np.array([r.value for _, r in samples])
        sigma = np.hypot([r.stderr or 0.0 for _, r in samples], _FLOOR * typical(samples)) + 1e-30
        start, _, low, high = (np.array(column) for column in zip(*self.coefficients.values(), strict=True))
        scale = np.where(start != 0, np.abs(start), 1.0)

        def residuals(scaled: Real) -> Real:
            found = dict(zip(self.coefficients, (scaled * scale).T[:, :, None], strict=True))
            return (evaluate(self.formula, known | found) - values) / sigma

        fit = minimise(residuals, start / scale, low / scale, high / scale)
        spare = len(values) - len(start)
        covariance = np.linalg.inv(fit.normal + 1e-12 * np.eye(len(start)))
        stderr = np.sqrt(np.abs(np.diag(covariance)) * max(1, fit.chi_square / max(spare, 1))) * scale
        found, errors = (
            dict(zip(self.coefficients, part.tolist(), strict=True)) for part in (fit.x * scale, stderr)
        )
        return Fitted(self, found, errors, fit.chi_square)


@dataclass(frozen=True)
class Fitted:
    form: Form
    values: Mapping[str, float]
    stderr: Mapping[str, float]
    chi_square: float

    def formula(self, **more: float) -> str:
        known = {**self.values, **more}
        return re.sub(
            r"[a-z_]\w*", lambda m: f"({known[m[0]]:.10g})" if m[0] in known else m[0], self.form.formula
        )

    def at(self, family: Family, samples: Sequence[Sample]) -> Real:
        return evaluate(self.form.formula, variables(family, samples) | dict(self.values)) + np.zeros(
            len(samples)
        )

    def error(self, family: Family, samples: Sequence[Sample]) -> float:
        """RMS, as a share of the values."""
        values = np.array([r.value for _, r in samples])
        return float(np.linalg.norm(self.at(family, samples) - values) / (np.linalg.norm(values) + 1e-30))


def length_factor(element: str, lengths: int) -> tuple[str, dict[str, Coefficient]]:
    """A power of gate length, which may bend where there are lengths enough to tell and one to spare."""
    power, bend = f"{element}_length_power", f"{element}_length_curvature"
    if lengths > 3:
        terms = {power: Coefficient(0, "", -4, 4), bend: Coefficient(0, "", -1, 1)}
        return f"*exp(log_length*({power} + {bend}*log_length))", terms
    return (f"*exp({power}*log_length)", {power: Coefficient(0, "", -4, 4)}) if lengths > 1 else ("", {})


def typical(samples: Sequence[Sample]) -> float:
    """A positive value to start from."""
    return float(np.median([abs(r.value) + 0.01 * (r.stderr or 0) for _, r in samples])) + 1e-30


def report(
    element: str, choose: Any, family: Family, samples: Sequence[Sample], **fixed: float
) -> Iterator[Finding]:
    """The law, its coefficients, its errors and its plot. `choose(samples)` gives a Fitted."""
    fitted: Fitted = choose(samples)
    unit = samples[0].result.unit
    note = f"{element} = {fitted.form.formula}"
    if "log_length" in note:
        note += f"; log_length = {family.terms['log_length']}"
    for name, value in fitted.values.items():
        coefficient = fitted.form.coefficients[name]
        result = checked_result(name, abs(value), fitted.stderr[name], coefficient.unit, note=note)
        yield replace(result, value=value)

    unflagged = [sample for sample in samples if not sample.result.flag]
    flag = "" if unflagged else Flag.UNDETERMINED
    error = fitted.error(family, unflagged or samples)
    # Values that are zero within their errors are missed by 100 %, whatever the law.
    poor = error > _POOR_LAW and fitted.chi_square > _SIGNIFICANT * len(samples)
    flag = flag or (f"the law misses by {error:.0%}" if poor else "")
    yield Result(f"{element}_law_error", error, flag=flag)
    out = [sample for sample in samples if sample.device.gate_length == family.left_out]
    if family.left_out and 0 < len(out) < len(samples):
        error = choose([sample for sample in samples if sample not in out]).error(family, out)
        yield Result(
            f"{element}_left_out_error", error, flag=flag, note=format_quantity(family.left_out, "m")
        )

    known = variables(family, samples)
    ranges = {
        v: (known[v].min(), known[v].max())
        for v in ("vds", "vbs")
        if getattr(samples[0].result.bias, v) is not None
    }
    formula = fitted.formula(**fixed)
    terms = (family.terms if "log_length" in names(formula) else {}) | family.layout_terms
    yield Law(element, formula, terms=terms, ranges=family.ranges | ranges, flag=flag)
    if len(samples) > 1:
        yield _plot(
            element,
            unit,
            known,
            np.array([np.nan if unflagged and r.flag else r.value for _, r in samples]),
            fitted.at(family, samples),
        )


def _plot(element: str, unit: str, known: Mapping[str, Real], values: Real, law: Real) -> Curve:
    """Over the first of Vds, Vbs and gate length that varies, a series for each value of the others."""
    varying = [
        name for name in ("vds", "vbs", "gate_length", "finger_width", "fingers") if np.ptp(known[name])
    ]
    axis, *others = varying or ["gate_length"]
    units = {"vds": "V", "vbs": "V", "gate_length": "m", "finger_width": "m", "fingers": ""}
    x = np.unique(known[axis])
    data: dict[str, Real] = {}
    fits: dict[str, Real] = {}
    for k in range(len(values)):
        label = ", ".join(format_quantity(known[name][k], units[name]) for name in others) or element
        for series, source in ((data, values), (fits, law)):
            series.setdefault(label, np.full(len(x), np.nan))[np.searchsorted(x, known[axis][k])] = source[k]
    name = axis.replace("_", " ").capitalize()
    return Curve(f"{element} and its law", x, data, fits=fits, x_label=name, x_unit=units[axis], y_unit=unit)
