"""The four answers that the printed summary and the overview both give.

Is the model good; what are the values; which of them must not be quoted; what to measure or change next.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

from labauto.analysis.summary import DeviceSummary
from labauto.data import verdict
from labauto.data.doubts import has_own_flag
from labauto.data.findings import Findings
from labauto.data.measurement import Device, Measurement
from labauto.data.results import Card, Check, Flag, Result, Verdict
from labauto.kit.design_figures import FIGURES, check_name, describe_error
from labauto.runs.checks import UNFINISHED
from labauto.runs.elements_csv import device_rows
from labauto.store.measured import Point
from labauto.units import format_quantity

Grade = Literal["good", "warning", "error", "quiet"]

GRADES: dict[Verdict, Grade] = {"good": "good", "doubtful": "warning", "bad": "error"}
QUESTIONS = ("Is the model good?", "Values", "Do not quote", "Next")
MINOR = "minor, and they trade off only with each other"
NONE_FLAGGED = "No element is flagged over the biases where the device is used."
NOTHING_NEXT = "Nothing needs measuring again or changing."
FIRST_FAULTS = 3
"""So many stand beside the verdict. The others are told under Next."""

_MAIN = ("gm", "gds", "cgs", "cgd", "rg", "rs", "rd")
_ERROR_TITLES = {"fit-error": "S"} | {check_name(name): figure.title for name, figure in FIGURES.items()}


@dataclass(frozen=True)
class Judgement:
    """The verdict, its causes and what to do, from a run's checks alone."""

    checks: Sequence[Check]
    """With the cause first."""
    devices: int
    running: bool = False
    """Whether more is to come. A report is written as the run's last step, so for it nothing is."""

    @cached_property
    def faults(self) -> list[verdict.Line]:
        told = [check for check in self.checks if not (self.running and check.name == UNFINISHED)]
        return verdict.faults(told, self.devices)

    @property
    def grade(self) -> Grade:
        return "quiet" if self.running else GRADES[verdict.worst(self.checks)]

    @property
    def sentences(self) -> list[str]:
        """The verdict with its cause, and then the next few faults."""
        first, *others = [f"{line.text}." for line in self.faults[:FIRST_FAULTS]] or [""]
        if more := self.faults[FIRST_FAULTS:]:
            others.append(f"… and {len(more)} more, below and in checks.csv.")
        others[: FIRST_FAULTS - 1] = [f"Also: {text}" for text in others[: FIRST_FAULTS - 1]]
        if self.running:
            return [
                "No verdict yet: the run has not ended.",
                *([f"So far: {first}"] if first else []),
                *others,
            ]
        if first:
            return [f"{verdict.worst(self.checks).capitalize()}: {first}", *others]
        fit = next((check for check in self.checks if check.name == "fit-error"), None)
        figure = f" The worst fit error is {fit.value:.2%}, on {verdict.place(fit)}." if fit else ""
        return [f"Good: no check has found a fault.{figure}"]

    @property
    def named(self) -> list[Check]:
        """The checks whose places `sentences` name."""
        if shown := [line.check for line in self.faults[:FIRST_FAULTS] if line.check]:
            return shown
        return [check for check in self.checks if check.name == "fit-error"][:1]

    @property
    def assumptions(self) -> list[str]:
        return [f"{line.text}." for line in verdict.assumptions(self.checks, self.devices)]

    @property
    def remedies(self) -> list[str]:
        """Those of the faults, and then what would improve a result that is good already."""
        steps = [line.remedy for line in self.faults if line.remedy]
        advice = verdict.lines((c for c in self.checks if c.status == "good" and c.remedy), self.devices)
        steps += [f"No fault, but {line.text}. {line.remedy}" for line in advice]
        return list(dict.fromkeys(f"{step.rstrip('.')}." for step in steps))

    def worst_errors(self) -> Iterator[tuple[str, str, str, str, Check]]:
        """For each model and figure: its title, the worst error, the limit, the place and that check."""
        shown = set()
        for check in self.checks:
            key = (check.card, check.name)
            if check.name in _ERROR_TITLES and key not in shown and None not in (check.value, check.limit):
                shown.add(key)
                title = _ERROR_TITLES[check.name].removeprefix("the ")
                figures = [check.value or 0.0, check.limit or 0.0]
                worst, limit = (describe_error(figure, check.unit) for figure in figures)
                if check.name == check_name("stability"):
                    title, (worst, limit) = "K, too high by", (f"{figure:.2f}" for figure in figures)
                if check.status == "good" and figures[0] > figures[1]:
                    worst = f"{worst}, within noise"
                yield (
                    f"Card {check.card}: {title}" if check.card else title,
                    worst,
                    limit,
                    verdict.place(check),
                    check,
                )


def unmeasured(card: Card) -> str:
    if card.noise:
        return f"{card.noise}. No distortion figure was measured"
    return "Its noise is the core's default, and was not measured. No distortion figure was measured"


def complete(record: Mapping[str, Any], rows: Sequence[DeviceSummary]) -> list[DeviceSummary]:
    """The devices that can be judged. A fit to the first few biases is always close, and proves nothing."""
    planned = {} if record["status"] == "done" else record.get("planned", {})
    return [row for row in rows if row.points >= planned.get(row.name, 0)]


def with_traces(rows: Sequence[DeviceSummary]) -> list[DeviceSummary]:
    return [row for row in rows if row.points or not (row.dc_points or row.dc_flagged)]


def peak_point(points: Sequence[Point], findings: Findings) -> Point:
    """The modelled point with the highest ft. Without an ft, that with the highest drain power."""
    ft = {r.measurement: r.value for r in findings.results if r.parameter == "ft" and not has_own_flag(r)}
    modelled = {model.measurement for model in findings.models}

    def merit(p: Point) -> tuple[float, ...]:
        power = abs((p.id or 0) * (p.bias.vds or 0))
        return not p.flag, p.number in modelled, ft.get(p.number, 0), power, p.number

    return max(points, key=merit)


def main_values(
    device: Device, point: Point, findings: Findings, tabulated: Sequence[str] = ()
) -> list[Result]:
    """From the point's row of elements.csv. A circuit with other names gives its first elements."""
    (row,) = device_rows(device, [point], findings, tabulated)
    elements = [name for name in row if f"{name}_stderr" in row]
    names = [name for name in _MAIN if name in elements] or elements[: len(_MAIN)]
    at = cast(Measurement, point)  # a look-up reads only the number and the bias
    flagged = row["flagged"].split()
    return [
        Result(
            name,
            row[name],
            found.unit if (found := findings.find(name, at)) else "",
            stderr=row.get(f"{name}_stderr"),
            flag="flagged" if name in flagged else "",
            assumed=name in row["assumed"].split(),
        )
        for name in dict.fromkeys(("ft", "fmax", *names, *tabulated))
        if name in row
    ]


def unquotable(row: DeviceSummary) -> dict[str, list[str]]:
    """A device's flagged elements, by the reason."""
    found: dict[str, list[str]] = {}
    for name in row.doubtful:
        reason = row.reasons.get(name, "flagged at every bias")
        # The verdict has told the cause already.
        found.setdefault("doubted by a check" if Flag.DOUBTED in Flag.kinds(reason) else reason, []).append(
            name
        )
    return found


def next_steps(judgement: Judgement, rows: Sequence[DeviceSummary]) -> list[str]:
    """The remedies, the most pressing first, and then the notes that methods have put forward."""
    remarks: dict[str, list[str]] = {}
    for row in rows:
        for remark in row.remarks:
            remarks.setdefault(remark, []).append(row.name)
    steps = judgement.remedies + [
        f"{verdict.some(names)}: {remark}." if len(names) < len(rows) else f"{remark}."
        for remark, names in remarks.items()
    ]
    if not steps and judgement.running:
        return ["Wait for the run to end."]
    return steps or (["Look into what the verdict names."] if judgement.faults else [])


def point_count(row: DeviceSummary, planned: int = 0) -> str:
    """Such as `18 of 20 (2 flagged, 1 dropped)`."""
    counts = {"flagged": row.flagged_points - row.dropped_points, "dropped": row.dropped_points}
    left_out = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    words = f"{row.points} of {planned}" if planned not in (0, row.points) else f"{row.points}"
    return f"{words} ({left_out})" if left_out else words


def peak(row: DeviceSummary, name: str) -> str:
    """The highest `ft` or `fmax` that is not flagged, and beside it any higher one that is."""
    sound, flagged = getattr(row, name), row.flagged_peaks.get(name)
    words = format_quantity(sound, "Hz", 3) if sound else "-"
    return f"{words} ({format_quantity(flagged, 'Hz', 3)} flagged)" if flagged else words
