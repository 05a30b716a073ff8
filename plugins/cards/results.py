"""A fitted card as findings: the card, its checks, rows of results.csv, and curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labauto import Card, Check, Curve, Finding, Result
from labauto.kit import Flag

from . import accuracy, assumptions, remarks, rf_results
from .curves import curves
from .fit import Fitted
from .options import CardOptions
from .structures import Family

UNFINISHED = "card-unfinished"


def findings(
    family: Family, fitted: Fitted, shape: Sequence[Check], options: CardOptions, predicted: Sequence[Finding]
) -> Iterator[Finding]:
    """`shape` are the checks of the card's curves at the corners of its range."""
    card = fitted.card
    seen = {id(m) for s in fitted.technology.structures for m in s.traces}
    of_traces = [
        *rf_results.findings(card, fitted.traces, seen),
        *fitted.technology.assumptions(card),
        *predicted,
    ]
    checks = [*fit_checks(fitted), *assumptions.of_data(family, fitted)]
    checks += [found for found in of_traces if isinstance(found, Check)]
    checks += assumptions.of_settings(options, fitted, checks)
    if fitted.failures:
        message = f"the simulator failed on {fitted.failures} trials, which were dropped"
        checks.append(Check("simulator-failures", "good", message, value=fitted.failures))
    yield replace(card, flag=flag(checks, shape), notes=list(remarks.notes(family, fitted)))
    rows = [*_parameters(fitted, options), *_errors(fitted), *map(_shape_row, shape)]
    rows += [found for found in of_traces if isinstance(found, Result)]
    yield from (replace(result, card=card.name) for result in rows)
    yield from (replace(check, card=card.name) for check in (*checks, *shape))
    yield from (found for found in predicted if isinstance(found, Curve))
    for s, comparison in fitted.comparisons.items():
        yield from curves(s, comparison, family.sign)


def fit_checks(fitted: Fitted) -> Iterator[Check]:
    used = {s: own for s, own in fitted.errors.items() if s.device.name in fitted.card.devices}
    yield from accuracy.checks(used)
    yield from rf_results.checks(fitted.card, fitted.traces)


def flag(checks: Sequence[Check], shape: Sequence[Check] = ()) -> str:
    """What is wrong with the card as a whole. One device that is off is a check, and flags only its own errors."""
    failed = {check.name: check for check in checks if check.status != "good"}
    reasons: list[str] = []
    if any(check.status == "bad" and check.about == "model" for check in checks):
        reasons.append(Flag.POOR_FIT)
    if rf_results.HEMT in failed:
        reasons.append("the traces suit a HEMT's circuit, and this is a MOSFET's model")
    if assumptions.TOO_LITTLE_DATA in failed:
        reasons.append("too little data")
    if count := sum(check.status != "good" for check in shape):
        reasons.append(f"it fails {count} of its checks")
    return "; ".join(reasons)


def draft(card: Card, stage: str) -> list[Finding]:
    """The best card so far, once it has a fitted parameter."""
    if not card.fitted:
        return []
    notes = [f"The fit had come as far as: {stage}", remarks.validity(card)]
    message, remedy = (
        "the fit has not finished, and its card is unchecked",
        "Resume the run if it was stopped",
    )
    check = Check(UNFINISHED, "doubtful", message, remedy=remedy, about="run", card=card.name)
    return [replace(card, flag="unfinished", notes=notes), check]


def refusal(device: str, cause: str) -> Iterator[Finding]:
    yield Result("card_fit", 0, flag=f"not fitted: {cause}", device=device)
    yield Check(
        "not-fitted", "doubtful", f"no card was fitted to it, as {cause}", about="data", device=device
    )


def _parameters(fitted: Fitted, options: CardOptions) -> Iterator[Result]:
    card, solution = fitted.card, fitted.solution
    yield Result("card_parameters", len(card.fitted), note=f"{card.model}, determined by the data")
    for name in card.fitted:
        if fitted.parameters[name].always_free:  # alone, it means nothing
            continue
        bound = "at a bound" if assumptions.is_at_bound(fitted, name) else ""
        unit, stderr = fitted.parameters[name].unit, solution.stderr.get(name)
        yield Result(name, solution.values[name], unit, stderr=stderr, flag=bound, note=card.model)
    for name, value in options.fix.items():
        unit = fitted.parameters[name].unit if name in fitted.parameters else ""
        yield Result(name, value, unit, note=card.model, assumed=True)


def _errors(fitted: Fitted) -> Iterator[Result]:
    used = [errors for s, errors in fitted.errors.items() if s.device.name in fitted.card.devices]
    typical = accuracy.medians(used)
    for s, errors in fitted.errors.items():
        note = "" if s.device.name in fitted.card.devices else "left out of the fit"
        for name, error in errors.items():
            unit, own = accuracy.FIGURES[name].unit, accuracy.flag(name, error, typical.get(name, 0.0))
            yield Result(name, error.rms, unit, flag=own, device=s.device.name, note=note)
    for s, cause in fitted.bad.items():
        yield Result(
            "card_fit", 0, flag=f"left out as a bad structure: {cause.message}", device=s.device.name
        )
    for name, value in typical.items():
        own = Flag.POOR_FIT if accuracy.is_poor(name, value) else ""
        note = f"{sum(name in errors for errors in used)} devices"
        yield Result(f"median_{name}", value, accuracy.FIGURES[name].unit, flag=own, note=note)


def _shape_row(check: Check) -> Result:
    name, value = f"check_{check.name.replace('-', '_')}", np.nan if check.value is None else check.value
    note = "" if check.limit is None else f"the limit is {check.limit:g} {check.unit}".strip()
    return Result(name, value, check.unit, flag="" if check.status == "good" else check.message, note=note)
