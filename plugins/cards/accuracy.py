"""Checks of how far a card is from the data: at the worst device and bias, and in the median."""

from collections.abc import Iterable, Iterator, Mapping
from statistics import median
from typing import NamedTuple

from labauto import Check
from labauto.kit import Flag

from .scores import Error
from .structures import Structure

Errors = Mapping[Structure, Mapping[str, Error]]


class Figure(NamedTuple):
    title: str
    check: str
    """Figures that go together share a check, so that a real card is told of in few lines."""
    limit: float
    """For one device. It is about what a process's spread does, so a designer notices more."""
    poor: float | None = None
    """Above this median a card is of little use. Foundries' own reach about 10 % and 0.2 decades."""
    unit: str = ""
    lenient: float | None = None
    """The limit for one device, as long as the median keeps to `limit`."""

    def limit_at(self, typical: float) -> float:
        return self.lenient if self.lenient and typical <= self.limit else self.limit

    def text(self, value: float) -> str:
        return f"{value:.2g} {self.unit}" if self.unit else f"{float(f'{100 * value:.3g}'):g} %"

    def told(self, own: float, typical: float) -> str:
        return f"{self.text(own)} in {self.title} (median {self.text(typical)})"


FIGURES = {
    "on_error": Figure("on current", "current-error", 0.10, 0.15),
    "subthreshold_error": Figure("subthreshold current", "current-error", 0.3, 0.4, "decades"),
    "id_error": Figure("drain current over its peak", "current-error", 0.02, 0.05),
    "dc_gm_error": Figure("gm", "slope-error", 0.10),
    # Like devices differ far more in gds than in their current.
    "dc_gds_error": Figure("gds", "slope-error", 0.15, lenient=0.25),
    "cv_error": Figure("gate capacitance", "capacitance-error", 0.10, 0.1),
    "junction_cv_error": Figure("junction capacitance", "capacitance-error", 0.15),
}
_REMEDY = "Compare the card with the data there before you design with it; a narrower range fits better"


def medians(errors: Iterable[Mapping[str, Error]]) -> dict[str, float]:
    errors = list(errors)
    values = {name: [own[name].rms for own in errors if name in own] for name in FIGURES}
    return {name: median(own) for name, own in values.items() if own}


def is_poor(name: str, typical: float) -> bool:
    poor = FIGURES[name].poor
    return poor is not None and not typical <= poor


def flag(name: str, error: Error, typical: float) -> str:
    """Of one device's error."""
    return "" if error.rms <= FIGURES[name].limit_at(typical) else Flag.POOR_FIT


def checks(errors: Errors) -> Iterator[Check]:
    """One of each kind for every device that is off, or else for the worst. `errors` are the fitted devices'."""
    typical = medians(errors.values())
    if not typical:
        yield Check("current-error", "bad", "the card cannot be compared with any of the data")
    for kind in dict.fromkeys(FIGURES[name].check for name in typical):
        names = [name for name in typical if FIGURES[name].check == kind]
        poor = any(is_poor(name, typical[name]) for name in names)
        found = [
            _check(s, own, typical, poor)
            for s, every in errors.items()
            if (own := {name: every[name] for name in names if name in every})
        ]
        found.sort(key=lambda check: -(check.value or 0) / (check.limit or 1))
        yield from [check for check in found if check.status != "good"] or found[:1]


def _check(s: Structure, errors: Mapping[str, Error], typical: Mapping[str, float], poor: bool) -> Check:
    names = sorted(errors, key=lambda name: -errors[name].rms / FIGURES[name].limit_at(typical[name]))
    figure, worst = FIGURES[names[0]], errors[names[0]]
    off = bool(flag(names[0], worst, typical[names[0]]))
    words = [FIGURES[name].told(errors[name].rms, typical[name]) for name in names]
    return Check(
        figure.check,
        "good" if not off else "bad" if poor else "doubtful",
        f"the card's RMS error is {' and '.join(words)}, and is largest at this bias",
        remedy=_REMEDY if off else "",
        value=worst.rms,
        limit=figure.limit_at(typical[names[0]]),
        unit=figure.unit,
        device=s.device.name,
        bias=worst.bias,
    )
