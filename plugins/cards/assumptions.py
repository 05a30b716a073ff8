"""Checks of what a card rests on: the devices that were left out, what was not measured, and the user's settings."""

from collections.abc import Iterator, Sequence

from labauto import Check

from . import remarks
from .fit import Fitted
from .options import CardOptions
from .problem import position
from .rf_network import is_mos
from .structures import Family
from .technology import assumed

TOO_LITTLE_DATA, DOUBTED_DATA = "too-little-data", "doubted-data"

_FEW_PARAMETERS = 10
_AT_BOUND = 1e-3  # of a parameter's range


def of_data(family: Family, fitted: Fitted) -> Iterator[Check]:
    card = fitted.card
    used = [s for s in family.structures if s.device.name in card.devices]
    if doubted := [s.device.name for s in used if s.fault]:
        message = (
            f"there are no other data, so the card was fitted to the doubted ones of {remarks.some(doubted)}"
        )
        yield Check(DOUBTED_DATA, "doubtful", message, concerns=("*",))
    for s, cause in fitted.bad.items():
        if cause is s.fault:  # the method that found it has told of it
            yield assumed("left-out", "left out of the card, as a check doubts its data", s.device.name)
        else:
            yield cause
    if spared := [s for s in family.structures if s not in used and s not in fitted.bad]:
        whole = {s.name for s in spared} - {s.name for s in used}
        names = remarks.some(
            list(dict.fromkeys(s.name if s.name in whole else s.device.name for s in spared))
        )
        errors = remarks.errors(fitted, spared)
        yield assumed(
            "left-out-as-asked", f"left out as asked, and only scored: {names}, with medians of {errors}"
        )
    # A model may have fewer parameters than a full compact model needs at the least.
    if len(card.fitted) < (least := min(_FEW_PARAMETERS, len(fitted.parameters) // 2)):
        yield Check(
            TOO_LITTLE_DATA,
            "doubtful",
            f"the data determine only {len(card.fitted)} parameters, and all others are assumed",
            remedy="Measure transfer curves at a low and a high Vds from below the threshold, and output curves",
            value=len(card.fitted),
            limit=least,
            about="data",
        )
    yield from (assumed(name, message) for name, message in family.assumed.items())


def is_at_bound(fitted: Fitted, name: str) -> bool:
    p = fitted.parameters[name]
    place = position(p, fitted.solution.values[name])
    absent = (p.stage == "network" or not is_mos(fitted.card.network)) and p.low == 0 and place < 0.5
    return not absent and not _AT_BOUND < place < 1 - _AT_BOUND


def of_settings(options: CardOptions, fitted: Fitted, others: Sequence[Check]) -> Iterator[Check]:
    """A setting is blamed where the fit shows that it is in the way, or else where a poor fit has no other cause."""
    symptoms = [c for c in others if c.status != "good" and c.about == "model"]
    if any(check.name == DOUBTED_DATA for check in others):
        symptoms = []
    blamed: dict[str, str] = {}
    if symptoms and fitted.freed:
        better = ", ".join(f"{name} to {value:.3g}" for name, value in fitted.freed.items())
        blamed["fix"] = f"spoils the fit, which is far better if it may move {better}"
    if symptoms and (held := [name for name in options.bounds if _is_at_own_bound(options, fitted, name)]):
        blamed["bounds"] = f"may spoil the fit, which has pushed {', '.join(held)} to the bound"
    settings = {
        "fix": ", ".join(f"{name} = {value:g}" for name, value in options.fix.items()),
        "bounds": ", ".join(options.bounds),
        "start": options.start.name if options.start else "",
    }
    worst = "bad" if any(check.status == "bad" for check in symptoms) else "doubtful"
    if worst == "bad" and not blamed:
        blamed = dict.fromkeys(("fix", "start"), "may be why the card does not fit")
    for key, given in settings.items():
        if given and key in blamed:
            yield Check(
                f"card-{key}",
                "bad" if worst == "bad" else "doubtful",
                f"card-fit.{key} ({given}) {blamed[key]}",
                remedy=f"Check card-fit.{key} and its units, or fit again without it",
                about="assumption",
                concerns=("*",),
            )
        elif given:
            yield assumed(f"card-{key}", f"card-fit.{key} was given: {given}")


def _is_at_own_bound(options: CardOptions, fitted: Fitted, name: str) -> bool:
    bounds, place = options.bounds[name], position(fitted.parameters[name], fitted.solution.values[name])
    return (bounds.min is not None and place <= _AT_BOUND) or (
        bounds.max is not None and place >= 1 - _AT_BOUND
    )
