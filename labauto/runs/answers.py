"""The four answers that the printed summary and the overview both give.

Is the model good; what are the values; which of them must not be quoted; what to measure or change next.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from labauto.analysis.summary import DeviceSummary
from labauto.data.findings import Findings
from labauto.data.measurement import Device
from labauto.data.results import Card, Flag, Result
from labauto.runs.elements_csv import device_rows
from labauto.store.database import Point

Grade = Literal["good", "warning", "error", "quiet"]

QUESTIONS = ("Is the model good?", "Values", "Do not quote", "Next")
MINOR = "minor, and they trade off only with each other"
NONE_FLAGGED = "No element is flagged over the biases where the device is used."
NO_NOISE = "Its noise is the core's default, and was not measured. No distortion figure was measured"
NOTHING_NEXT = "Nothing needs measuring again or changing."

_GOOD_FIT = 0.02
_MAIN = ("gm", "gds", "cgs", "cgd", "rg", "rs", "rd")
_REMEDIES = {
    Flag.OUTLIER: "Measure again the biases that fit far worse than the others, or leave them out",
    Flag.POOR_FIT: "Check the dummies and the calibration; then try another circuit, or a lower band",
    Flag.NOT_CONVERGED: "Fix or bound the elements that you know, or choose a simpler circuit",
}


def some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"


def complete(record: Mapping[str, Any], rows: Sequence[DeviceSummary]) -> list[DeviceSummary]:
    """The devices that can be judged. A fit to the first few biases is always close, and proves nothing."""
    planned = {} if record["status"] == "done" else record.get("planned", {})
    return [row for row in rows if row.points >= planned.get(row.name, 0)]


def with_traces(rows: Sequence[DeviceSummary]) -> list[DeviceSummary]:
    return [row for row in rows if row.points or not (row.dc_points or row.dc_flagged)]


def verdict(
    record: Mapping[str, Any], rows: Sequence[DeviceSummary], cards: Sequence[Card] = ()
) -> tuple[Grade, str]:
    """Of the small-signal models and of the cards, whichever the run has."""
    traced = with_traces(rows)
    found = [card_verdict(card) for card in cards]
    if traced or not rows or any(record.get("planned", {}).values()):
        found.insert(0, _circuit_verdict(record, traced))
    if not found:
        return "quiet", "There is no model: this run has DC sweeps alone, and no card was fitted to them."
    grades: list[Grade] = ["error", "warning", "good", "quiet"]
    return min((grade for grade, _ in found), key=grades.index), " ".join(words for _, words in found)


def card_verdict(card: Card) -> tuple[Grade, str]:
    words = f"The {card.model} card {card.name} has {len(card.fitted)} fitted parameters"
    words += f" from {len(card.devices)} device(s)" + f", and is flagged: {card.flag}" * bool(card.flag)
    grade: Grade = "error" if Flag.POOR_FIT in card.flag else "warning" if card.flag else "good"
    return grade, " ".join(f"{sentence}." for sentence in (words, *card.notes[:1]))


def _circuit_verdict(record: Mapping[str, Any], rows: Sequence[DeviceSummary]) -> tuple[Grade, str]:
    planned = {name: count for name, count in record.get("planned", {}).items() if count}
    if not (judged := complete(record, rows)):
        if not rows:
            return "quiet", "There is no model yet."
        count = f"{sum(row.points for row in rows)} of {sum(planned.values())}"
        return "quiet", f"No verdict yet: {count} points are analysed, and no device is complete."
    if not (fitted := [row for row in judged if row.worst_error is not None]):
        return "warning", "No device has a model: no method that gives one was chosen, or could run."
    worst = max(fitted, key=lambda row: row.worst_error or 0)
    words = f"The worst fit error is {worst.worst_error:.2%}, on {worst.name}."
    if lacking := len(judged) - len(fitted):
        words += f" There is no model of {lacking} of the devices."
    if record["status"] != "done" and len(judged) < len(planned):
        words += f" This is for the {len(judged)} of {len(planned)} devices that are complete."
    if poor := sum(row.poor for row in fitted):
        trouble = max(fitted, key=lambda row: row.poor).trouble
        return "error", f"The model is flagged at {poor} of the biases: {trouble}. {words}"
    if doubtful := any(row.doubtful for row in fitted):
        words += " Some of its elements are flagged."
    if (worst.worst_error or 0) > _GOOD_FIT:
        return "warning", f"The model fits fairly. {words}"
    return "warning" if lacking or doubtful else "good", f"The model fits well. {words}"


def peak_point(points: Sequence[Point], findings: Findings) -> Point:
    """The modelled point with the highest ft. Without an ft, that with the highest drain power."""
    ft = {r.measurement: r.value for r in findings.results if r.parameter == "ft" and not r.flag}
    modelled = {model.measurement for model in findings.models}

    def merit(p: Point) -> tuple[float, ...]:
        power = abs((p.id or 0) * (p.bias.vds or 0))
        return not p.flag, p.number in modelled, ft.get(p.number, 0), power, p.number

    return max(points, key=merit)


def main_values(device: Device, point: Point, findings: Findings) -> list[Result]:
    """From the point's row of elements.csv. A circuit with other names gives its first elements."""
    (row,) = device_rows(device, [point], findings)
    elements = [name for name in row if f"{name}_stderr" in row]
    names = [name for name in _MAIN if name in elements] or elements[: len(_MAIN)]
    units = {r.parameter: r.unit for r in findings.results}
    flagged = row["flagged"].split()
    return [
        Result(
            name,
            row[name],
            units.get(name, ""),
            stderr=row.get(f"{name}_stderr"),
            flag="flagged" * (name in flagged),
        )
        for name in ("ft", "fmax", *names)
        if name in row
    ]


def unquotable(row: DeviceSummary) -> dict[str, list[str]]:
    """A device's flagged elements, by the reason."""
    found: dict[str, list[str]] = {}
    for name in row.doubtful:
        found.setdefault(row.reasons.get(name, "flagged at every bias"), []).append(name)
    return found


def _steps(row: DeviceSummary) -> list[str]:
    kinds = Flag.kinds(row.trouble)
    steps = [remedy for kind, remedy in _REMEDIES.items() if kind in kinds]
    if not steps and (row.poor or (row.worst_error or 0) > _GOOD_FIT):
        steps.append(_REMEDIES[Flag.POOR_FIT])
    if row.flagged_points:
        steps.append("The fits leave out the flagged points; measure them again if you need them")
    if row.doubtful and not row.poor and not row.remarks:
        steps.append(
            "If you need a flagged element, fix those that you know, or widen the band, and fit again"
        )
    return [*steps, *row.remarks]


def next_steps(record: Mapping[str, Any], rows: Sequence[DeviceSummary], *, live: bool = True) -> list[str]:
    """The most pressing first. One that does not hold for every device names its devices."""
    found: dict[str, list[str]] = {}
    for row in sorted(complete(record, rows), key=lambda row: (not row.poor, not row.doubtful)):
        for step in _steps(row):
            found.setdefault(step, []).append(row.name)
    steps = [f"{some(names)}: " * (len(names) < len(rows)) + f"{step}." for step, names in found.items()]
    if record["status"] == "running":
        # A report is written as the run's last step, and is read only after it.
        return steps or ["Wait for the run to end."] * live
    if record["status"] != "done":
        return ["Resume the run, for the points or the analysis that it lacks.", *steps]
    return steps
