"""What the commands print. Users' text is never read as markup."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from labauto.analysis.stages import EXPORT_FOLDER
from labauto.analysis.summary import DeviceSummary
from labauto.bench.thermal import celsius
from labauto.circuit import Circuit
from labauto.cli.dc_display import dc_lines
from labauto.data.findings import Findings
from labauto.data.results import Card, Result, Verdict
from labauto.data.verdict import some
from labauto.kit import describe_temperature
from labauto.plan.schema import TERMINALS, Plan
from labauto.plan.steps import biases, most_traces
from labauto.pluginapi.registry import Registry
from labauto.runs import adaptive_answers, answers, dc_answers
from labauto.runs.run import Run
from labauto.runs.summary import headlines, judgement, remarks, summaries
from labauto.store.database import Note, Store
from labauto.store.folder import STORE_NAME
from labauto.sweep.dryrun import DryRun
from labauto.units import format_duration, format_estimate, format_quantity

console = Console(markup=False, highlight=False, emoji=False)
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)

_MOST_ROWS = 20
_MOST_DC_ROWS = 12
_MOST_DC_REMARKS = 4
_STYLES = {"info": "dim", "warning": "yellow", "error": "red"}
_COLUMN_UNITS = {"S": ("mS", 1e3), "F": ("fF", 1e15), "H": ("pH", 1e12), "s": ("ps", 1e12)}
_GRADES = {"good": "green", "warning": "yellow", "error": "red", "quiet": ""}


def say(text: str = "", style: str = "") -> None:
    console.print(text, style=style, soft_wrap=True)


def show_error(error: BaseException | str) -> None:
    for line in [*str(error).splitlines(), *getattr(error, "__notes__", ())]:
        _errors.print(f"Error: {line}", style="red", soft_wrap=True)


def table(*columns: str) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)


def notes(found: Iterable[Note]) -> None:
    found = list(found)
    for level, style in _STYLES.items():
        texts = [note.text for note in found if note.level == level]
        for text in texts if level == "error" else texts[:_MOST_ROWS]:
            say(f"{'Note' if level == 'info' else level.capitalize()}: {text}", style)
        if level != "error" and len(texts) > _MOST_ROWS:
            say(f"… and {len(texts) - _MOST_ROWS} more, in Run.notes", style)


def verdict(found: answers.Judgement) -> None:
    for words in found.sentences:
        say(words, _GRADES[found.grade])


def style_of(verdict: Verdict) -> str:
    return _GRADES[answers.GRADES[verdict]]


def summary(run: Run) -> None:
    record, every = run.record, summaries(run)
    status = record["status"] if run.ok or record["status"] != "done" else "done, with errors"
    say(f"\n{record['name']}: {status}", "bold")
    if record["status"] == "stopped" and record.get("cause"):
        say(record["cause"].capitalize()[0] + record["cause"][1:], "red")
    if record["status"] not in ("done", "running"):
        say(f"To carry on: labauto resume {run.folder}")
    if run.simulated:
        say("SIMULATED data: nothing here was measured.", "magenta")
    good, values, unquotable, upcoming = answers.QUESTIONS
    say(f"\n{good}", "bold")
    has_dc = any(row.dc_points or row.dc_flagged for row in every)
    whole, traced = run.findings(), answers.with_traces(every)
    found = judgement(run)
    verdict(found)
    if every and not (traced or whole.cards):
        say(dc_answers.NO_MODEL)
    _devices(run, traced[:_MOST_ROWS], len(run.devices) - (len(every) - len(traced)))
    _worst_errors(found)
    if assumed := found.assumptions:
        say("\nAssumed", "bold")
        _at_most(assumed)
    if account := list(adaptive_answers.account(run.folder)):
        say(f"\n{adaptive_answers.HEADING}", "bold")
        for grade, words in account:
            say(words, _GRADES[grade])
    if modelled := [row for row in every if row.source]:
        peak = "ft" if any(row.ft or "ft" in row.flagged_peaks for row in modelled) else "drain power"
        say(f"\n{values} at the bias of peak {peak} (every element and bias: elements.csv)", "bold")
        _values(run, modelled[:_MOST_ROWS])
    if noisy := [row for row in every if row.noise]:
        say("\nNoise (every bias: results.csv; over frequency: the model export and the report)", "bold")
        _at_most([f"{row.name}: {row.noise}" for row in noisy])
    _headlines(run)
    for card in whole.cards:
        _card(run, card)
    if has_dc:
        _dc_values(every, whole)
    judged, figured = answers.complete(record, modelled), dc_answers.transistors(every)
    if judged or figured:
        say(f"\n{unquotable}", "bold")
    if judged:
        _unquotable(judged)
    if figured:
        _unquotable_dc(figured)
    steps = answers.next_steps(found, every)
    if not steps and (modelled or whole.cards or figured):
        steps = [answers.NOTHING_NEXT if modelled or whole.cards else dc_answers.NO_CARD]
    if steps:
        say(f"\n{upcoming}", "bold")
    _at_most(steps)
    if more := found.faults[answers.FIRST_FAULTS :]:
        say("\nMore checks that failed", "bold")
        _at_most([f"{line.status.capitalize()}: {line.text}." for line in more], "yellow")
    notes(remarks(run))
    files(run.folder)


def _at_most(lines: Sequence[str], style: str = "") -> None:
    for line in lines[:_MOST_ROWS]:
        say(line, style)
    if len(lines) > _MOST_ROWS:
        say(f"… and {len(lines) - _MOST_ROWS} more, in checks.csv", style)


def _worst_errors(found: answers.Judgement) -> None:
    grid = table("Error of", "Worst", "Limit", "Where")
    for *cells, check in found.worst_errors():
        grid.add_row(*cells, style="" if check.status == "good" else style_of(check.status))
    if grid.rows:
        say()
        console.print(grid)


def _devices(run: Run, rows: Sequence[DeviceSummary], count: int) -> None:
    planned = run.record.get("planned", {})
    grid = table("Device", "Length", "Points", "Peak ft", "Peak fmax", "Fit error\nmedian / worst")
    kinds: dict[str, list[str]] = {}
    for row in rows:
        grid.add_row(
            row.name,
            format_quantity(row.gate_length, "m") if row.gate_length else "",
            answers.point_count(row, planned.get(row.name, 0)),
            *(answers.peak(row, name) for name in ("ft", "fmax")),
            "-" if row.median_error is None else f"{row.median_error:.2%} / {row.worst_error:.2%}",
        )
        if row.source:
            kinds.setdefault(f"{row.circuit}, from {row.source}".removeprefix(", "), []).append(row.name)
    if rows:
        console.print(grid)
    if (more := count - len(rows)) > 0:
        say(f"… and {more} more devices")
    for kind, names in kinds.items():
        say(f"Model of {'each device above' if len(names) == len(rows) > 1 else ', '.join(names)}: {kind}")


def _values(run: Run, rows: Sequence[DeviceSummary]) -> None:
    devices, lines, marks = run.devices, [], set()
    for row in rows:
        with Store.open(run.folder) as store:
            points = store.points(row.name)
        findings = run.findings(row.name)
        point = answers.peak_point(points, findings)
        line = {"Device": row.name}
        line |= {f"{k.capitalize()}\nV": f"{v:g}" for k, v in point.bias._asdict().items() if v is not None}
        if point.bias.vgs is None and point.id is not None:
            line["Id"] = format_quantity(point.id, "A", 3)
        for r in answers.main_values(devices[row.name], point, findings, run.record.get("tabulated", ())):
            if r.parameter not in ("ft", "fmax"):
                unit, factor = _COLUMN_UNITS.get(r.unit, (r.unit, 1))
                mark = "?" if r.flag else "=" if r.assumed else ""
                line[f"{r.parameter}\n{unit}"] = f"{float(f'{r.value * factor:.3g}'):g}{mark}"
                marks.add(mark)
        lines.append(line)
    _print_lines(lines)
    if "?" in marks:
        say("? marks a value that is flagged at this bias.", "dim")
    if "=" in marks:
        say("= marks a value that was fixed, and not extracted.", "dim")


def _print_lines(lines: Sequence[Mapping[str, str]]) -> None:
    columns = list(dict.fromkeys(column for line in lines for column in line))
    grid = table(*columns)
    for line in lines:
        grid.add_row(*(line.get(column, "-") for column in columns))
    console.print(grid)


def _dc_values(every: Sequence[DeviceSummary], whole: Findings) -> None:
    if not (rows := dc_answers.transistors(every)):
        return
    say(f"\n{dc_answers.contents(every)}", "bold")
    shown = dc_answers.representative(rows, _MOST_DC_ROWS)
    _print_lines(dc_lines(shown, dc_answers.MAIN))
    if len(rows) > len(shown):
        kelvins = {row.temperature for row in shown}
        at = (
            f", at {describe_temperature(kelvins.pop())}" if len(kelvins) == 1 and None not in kelvins else ""
        )
        say(f"These are {len(shown)} of {len(rows)}{at}. results.csv and the report have them all.")
    if any(r.flag for row in shown for r in row.dc_figures.values() if r.parameter in dc_answers.MAIN):
        say("? marks a value that is flagged.", "dim")
    pairs = dc_answers.series_resistances(whole)
    for pair in pairs[:1]:
        for r in pair:
            _result(r)
    if len(pairs) > 1:
        say(f"results.csv has these for each width, die and temperature: {len(pairs)} in all.")


def _say_of(names: Sequence[str], devices: int, words: str) -> None:
    """Names the devices, unless it is true of all."""
    say(f"{some(names)}: {words}" if len(names) < devices else words, "yellow")


def _unquotable_dc(rows: Sequence[DeviceSummary]) -> None:
    found = list(dc_answers.unquotable(rows).items())
    for words, names in found[:_MOST_DC_REMARKS]:
        _say_of(names, len(rows), words)
    if len(found) > _MOST_DC_REMARKS:
        say("… and more, in the column `flag` of results.csv", "yellow")
    if not found:
        say(dc_answers.NONE_FLAGGED)


def _card(run: Run, card: Card) -> None:
    file = run.folder / EXPORT_FOLDER / "card" / "model.lib"
    where = f"in {file}" if file.is_file() else f"for `labauto export {run.folder} --export card` to write"
    say(f"\nThe card {card.name}, {where}", "bold")
    for note in card.notes:
        say(f"{note}.")
    say(f"{answers.unmeasured(card)}.", "dim")


def _headlines(run: Run) -> None:
    for r in headlines(run)[:_MOST_ROWS]:
        _result(r)


def _result(r: Result) -> None:
    value = f"{r.value:.2%}" if r.parameter.endswith("error") else format_quantity(r.value, r.unit)
    value = format_estimate(r.value, r.stderr, r.unit) if r.stderr and isfinite(r.value + r.stderr) else value
    place = f" of {r.device}" if r.device else ""
    say(f"{r.method}: {r.parameter}{place} {value}  {r.flag}".rstrip(), "yellow" if r.flag else "")


def _unquotable(rows: Sequence[DeviceSummary]) -> None:
    found: dict[str, list[str]] = {}
    for row in rows:
        for reason, elements in answers.unquotable(row).items():
            found.setdefault(f"{' '.join(elements)} ({reason})", []).append(row.name)
    for words, names in list(found.items())[:_MOST_ROWS]:
        _say_of(names, len(rows), words)
    if len(found) > _MOST_ROWS:
        say("… and more, in the column `flagged` of elements.csv", "yellow")
    if minor := dict.fromkeys(name for row in rows for name in row.minor):
        say(f"{' '.join(minor)} ({answers.MINOR})")
    elif not found:
        say(answers.NONE_FLAGGED)


def files(folder: Path) -> None:
    say(f"\nFiles in {folder}", "bold")
    for path in sorted(folder.iterdir()):
        if path.is_file() and not path.name.startswith((STORE_NAME, ".")):
            say(f"  {path.name}")
    for path in sorted((folder / EXPORT_FOLDER).glob("*/")):
        names = [file.name for file in path.iterdir()]
        say(f"  {EXPORT_FOLDER}/{path.name}/" + (names[0] if len(names) == 1 else f" ({len(names)} files)"))


def dry_run(plan: Plan, checked: DryRun, bench: str | None) -> None:
    biased = [step for step in checked.steps if step.device]
    most, duration = "at most " * bool(plan.adaptive), format_duration(checked.seconds)
    if checked.least_seconds is not None:
        duration = f"{format_duration(checked.least_seconds)} at the least and {duration} at the most"
    say(f"{plan.name}: {most}{len(checked.steps):,} steps, about {duration}", "bold")
    if plan.sweep:
        say(f"Dummies: {', '.join(plan.dummies.by_role()) or 'none, so the pads stay in the data'}")
    names = ", ".join(device.name for device in plan.devices[:_MOST_ROWS])
    say(f"Devices: {names}{', …' * (len(plan.devices) > _MOST_ROWS)}; {most}{len(biased):,} biases in all")
    if dc := sum(step.dc for step in biased):
        say(f"DC points: {dc:,} of those, about {format_duration(checked.dc_seconds)}")
    if goal := plan.adaptive:
        goals = ({"the fit error": goal.tolerance} if goal.tolerance else {}) | goal.precision
        until = " and ".join(f"{name} is within {100 * share:g} %" for name, share in goals.items())
        say(
            f"Traces: {goal.chooser_name} chooses at most {len(most_traces(plan)):,} for each device "
            f"from {len(biases(plan)):,} biases" + f", until {until}" * bool(until)
        )
    if plan.temperatures:
        say(f"Temperatures: {', '.join(map(celsius, plan.temperatures))}; soak {format_duration(plan.soak)}")
    if plan.sweep:
        f = plan.frequency
        span = f and f"{format_quantity(f.start, 'Hz')} to {format_quantity(f.stop, 'Hz')}, {f.points} points"
        say(f"Frequency: {span or 'as calibrated on the analyser'}")
        say(f"RF power: {checked.rf_power}")
    grid = table("", "Swept", "Values", "Limits", "Compliance")
    for terminal in TERMINALS:
        volts = {v for step in biased if (v := getattr(step.bias, terminal)) is not None}
        if volts and (limit := getattr(plan.limits, terminal)):
            swept, allowed = f"{min(volts):g} to {max(volts):g} V", f"{limit.min:g} to {limit.max:g} V"
            grid.add_row(
                terminal.capitalize(), swept, f"{len(volts)}", allowed, format_quantity(limit.compliance, "A")
            )
    console.print(grid)
    say(f"The gate waits at {checked.gate_off:g} V while the drain is switched on or off.")
    notes(Note("warning", text) for text in checked.warnings)
    say(
        "The plan suits the bench."
        if bench
        else "The plan is valid. Add --bench to check it against a bench."
    )
    say("Nothing was switched on.")


def plugins(registry: Registry) -> None:
    for catalogue in registry.catalogues.values():
        grid = table(catalogue.kind.capitalize(), "")
        grid.columns[0].no_wrap, grid.columns[0].min_width = True, 22
        for name, item in catalogue.items():
            text = item.description if isinstance(item, Circuit) else inspect.cleandoc(item.__doc__ or "")
            details = [text.partition("\n")[0]]
            if hasattr(item, "Options") and item.Options.model_fields:
                details.append(f"Options: {', '.join(item.Options.model_fields)}.")
            if not (origin := catalogue.origins[name]).plugin.startswith("labauto:"):
                details.append(f"From {origin.plugin} {origin.version}.")
            grid.add_row(name, " ".join(details))
        console.print(grid)
        say()
    notes(Note("error", problem) for problem in registry.problems)
