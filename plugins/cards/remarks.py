"""What is said of a card in the summary, the report and the header of its file."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from labauto import Card, Result
from labauto.kit import Flag, describe_temperature
from labauto.units import format_quantity

from .fit import Fitted
from .structures import Structure

UNFINISHED = "unfinished"
ERROR_UNITS = {"subthreshold_error": "decades"}

_FEW_PARAMETERS = 10
# Above these medians a card is of little use. Foundries' own cards reach about 10 % and 0.2 decades.
_POOR = {"on_error": 0.15, "subthreshold_error": 0.4, "cv_error": 0.1}
TITLES = {
    "on_error": "on",
    "subthreshold_error": "subthreshold",
    "cv_error": "C-V",
    "junction_cv_error": "junction C-V",
    "fit_error": "S-parameters",
}
_RANGES = {
    "gate_length": ("l", "m"), "finger_width": ("w/nf", "m"), "fingers": ("nf", ""), "temperature": ("", "K"),
    "vgs": ("Vgs", "V"), "vds": ("Vds", "V"), "vbs": ("Vbs", "V"), "frequency": ("", "Hz"),
}  # fmt: skip
_DEPENDENCES = {"gate_length": "length", "finger_width": "width", "vds": "Vds", "vbs": "body bias"}
_MOST_NAMES = 4


def medians(errors: Sequence[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys([*_POOR, *(name for own in errors for name in own)])
    values = {name: [own[name] for own in errors if name in own] for name in names}
    return {name: median(own) for name, own in values.items() if own}


def poor(name: str, value: float) -> str:
    """The flag of a median error."""
    return Flag.POOR_FIT * (value > _POOR.get(name, value))


def flag(card: Card, typical: Mapping[str, float], checked: Sequence[Result]) -> str:
    bad = not typical or any(poor(name, value) for name, value in typical.items())
    failed = sum(bool(r.flag) for r in checked)
    reasons = [
        card.flag,
        Flag.POOR_FIT * (bad and Flag.POOR_FIT not in card.flag),
        "too little data" * (len(card.fitted) < _FEW_PARAMETERS),
    ]
    return "; ".join(filter(None, [*reasons, f"it fails {failed} of its checks" * bool(failed)]))


def notes(fitted: Fitted, checked: Sequence[Result], refused: Mapping[str, str]) -> Iterator[str]:
    card = fitted.card
    scored = list(dict.fromkeys([*fitted.errors, *fitted.fit_errors]))
    used = [s for s in scored if s.device.name in card.devices]
    yield f"Median errors: {_errors(fitted, used)}"
    if spared := [s for s in scored if s not in used and s not in fitted.bad]:
        whole = {s.name for s in spared} - {s.name for s in used}
        names = _some(list(dict.fromkeys(s.name if s.name in whole else s.device.name for s in spared)))
        yield f"Left out as asked, and only scored: {names}. Median errors: {_errors(fitted, spared)}"
    if len(card.fitted) < _FEW_PARAMETERS:
        yield f"Too little data: they determine only {len(card.fitted)} parameters, and all others are assumed"
    yield from validity(card)
    if lacking := _unmeasured(card):
        yield f"Not measured, so only assumed: the dependence on {', '.join(lacking)}"
    if not any(s.traces or any(n.startswith("c_") for w in s.sweeps for n in w.values) for s in used):
        yield "No C-V or S-parameters were fitted, so the charges are assumed: AC and transient results are rough"
    for s, cause in fitted.bad.items():
        yield f"Left out as a bad structure: {s.device.name}, as {cause}"
    for cause in dict.fromkeys(refused.values()):
        yield f"Not fitted: {_some([name for name, own in refused.items() if own == cause])}, as {cause}"
    for r in (r for r in checked if r.flag):
        yield f"Fails the check {r.parameter.removeprefix('check_')}: {r.flag} {r.note}"
    if not any(r.flag for r in checked):
        yield f"Passes all {len(checked)} checks of smoothness, sign, symmetry and behaviour beyond its range"
    yield from card.notes


def validity(card: Card) -> Iterator[str]:
    spans = []
    for key, ends in card.ranges.items():
        name, unit = _RANGES.get(key, (key, ""))
        words = [
            describe_temperature(end)
            if unit == "K"
            else f"{end + 0.0:.3g} V"
            if unit == "V"
            else format_quantity(end, unit)
            for end in ends
        ]
        spans.append(f"{name} {' to '.join(dict.fromkeys(words))}".strip())
    yield f"Valid for {', '.join(spans)}"


def _errors(fitted: Fitted, structures: Sequence[Structure]) -> str:
    errors = [fitted.errors.get(s, {}) for s in structures]
    errors += [{"fit_error": error} for s in structures for error in fitted.fit_errors.get(s, ())]
    words = [
        f"{TITLES.get(name, name)} "
        + (f"{value:.2g} {ERROR_UNITS[name]}" if name in ERROR_UNITS else f"{100 * value:.3g} %")
        for name, value in medians(errors).items()
    ]
    return ", ".join(words) or "none could be computed"


def _unmeasured(card: Card) -> list[str]:
    spans = {key: (high - low, max(abs(low), abs(high))) for key, (low, high) in card.ranges.items()}
    found = [
        word for key, word in _DEPENDENCES.items() if key in spans and spans[key][0] <= 0.01 * spans[key][1]
    ]
    return found + ["temperature"] * (spans["temperature"][0] < 2)


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
