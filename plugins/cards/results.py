"""A fitted card as rows of results.csv."""

from collections.abc import Iterator
from statistics import median

from labauto import Finding, Result

from . import rf_results
from .fit import Fitted
from .problem import position
from .structures import Family

_UNITS = {"subthreshold_error": "decades"}


def findings(family: Family, fitted: Fitted) -> Iterator[Finding]:
    card, solution = fitted.card, fitted.solution
    yield card
    which = "" if card.name == "fet" else f"{card.name}: "
    yield Result("card_parameters", len(card.fitted), note=f"{which}{card.model}, determined by the data")
    for name in card.fitted:
        p, value = fitted.parameters[name], solution.values[name]
        absent = p.stage == "network" and p.low == 0 and position(p, value) < 0.5
        flag = "" if absent or 1e-3 < position(p, value) < 1 - 1e-3 else "at a bound"
        yield Result(
            name, value, p.unit, stderr=solution.stderr.get(name), flag=flag, note=f"{which}{card.model}"
        )
    for s, errors in fitted.errors.items():
        note = "" if s.device.name in card.devices else "left out of the fit"
        for name, value in errors.items():
            yield Result(name, value, _UNITS.get(name, ""), device=s.device.name, note=note)
    yield from rf_results.results(card, fitted.fit_errors, which)
    for s, cause in fitted.bad.items():
        yield Result("card_fit", 0, flag=f"left out as a bad structure: {cause}", device=s.device.name)
    for name in ("on_error", "subthreshold_error", "cv_error"):
        own = [e[name] for s, e in fitted.errors.items() if name in e and s.device.name in card.devices]
        if own:
            yield Result(
                f"median_{name}", median(own), _UNITS.get(name, ""), note=f"{which}{len(own)} devices"
            )
