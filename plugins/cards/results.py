"""A fitted card as findings: the card with its remarks, rows of results.csv, and curves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from labauto import Finding, Result

from . import remarks, rf_results
from .curves import curves
from .fit import Fitted
from .problem import position
from .remarks import ERROR_UNITS
from .structures import Family


def findings(
    family: Family, fitted: Fitted, checked: Sequence[Result], refused: Mapping[str, str]
) -> Iterator[Finding]:
    """In a run with several cards, the note of each result of a whole card starts with that card's name."""
    card, solution = fitted.card, fitted.solution
    used = [errors for s, errors in fitted.errors.items() if s.device.name in card.devices]
    typical = remarks.medians(used)
    flag = remarks.flag(card, typical, checked)
    yield replace(card, flag=flag, notes=list(remarks.notes(fitted, checked, refused)))
    which = "" if card.name == "fet" else f"{card.name}: "
    yield Result("card_parameters", len(card.fitted), note=f"{which}{card.model}, determined by the data")
    for name in card.fitted:
        p, value = fitted.parameters[name], solution.values[name]
        absent = p.stage == "network" and p.low == 0 and position(p, value) < 0.5
        bound = "" if absent or 1e-3 < position(p, value) < 1 - 1e-3 else "at a bound"
        yield Result(
            name, value, p.unit, stderr=solution.stderr.get(name), flag=bound, note=f"{which}{card.model}"
        )
    for s, errors in fitted.errors.items():
        note = "" if s.device.name in card.devices else "left out of the fit"
        for name, value in errors.items():
            yield Result(name, value, ERROR_UNITS.get(name, ""), device=s.device.name, note=note)
    yield from rf_results.results(card, fitted.fit_errors, which)
    for s, cause in fitted.bad.items():
        yield Result("card_fit", 0, flag=f"left out as a bad structure: {cause}", device=s.device.name)
    for name, value in typical.items():
        note = f"{which}{sum(name in errors for errors in used)} devices"
        yield Result(
            f"median_{name}", value, ERROR_UNITS.get(name, ""), flag=remarks.poor(name, value), note=note
        )
    yield from (replace(r, note=which + r.note) for r in checked)
    for s, comparison in fitted.comparisons.items():
        yield from curves(s, comparison, family.sign)
