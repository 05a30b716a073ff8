"""The `finfet` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from labauto.cli import display
from labauto.csvfiles import write_table
from labauto.errors import InputError
from labauto.finfet import gate_resistance, load_geometry, study


def finfet(
    geometry: Annotated[
        Path | None, typer.Argument(metavar="[GEOMETRY]", help="By default the paper's case.")
    ] = None,
    fins: Annotated[str, typer.Option(metavar="COUNTS", help="Like 1:20, 2:20:2 or 1,2,4.")] = "1:20",
    contacts: Annotated[int, typer.Option(min=1, max=2, metavar="1|2", help="At one end, or both.")] = 1,
    sweep: Annotated[
        str | None,
        typer.Option(metavar="NAME=VALUES", help="Like fin_spacing=30nm,46nm or liner=5nm:15nm:3."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
) -> None:
    """FinFET gate resistance over the fin count, from the geometry."""
    for path in filter(None, (csv, plot)):
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"{path}: name a file in a folder that exists")
    if plot:
        study.check_plot(plot)
    loaded = load_geometry(geometry)
    counts, cases = study.fin_counts(fins), study.cases(loaded, sweep)
    if not geometry:
        display.say("Geometry: the case of Lee, Kwon and Kim (2014)")
    elif lacking := [name for name in type(loaded).model_fields if name not in loaded.model_fields_set]:
        display.say(f"Not in {geometry}, and so taken from the paper's case: {', '.join(lacking)}", "yellow")
    _resistance(cases, counts, contacts, csv, plot)
    for path in filter(None, (csv, plot)):
        display.say(f"Wrote {path}")


def _resistance(
    cases: Sequence[study.Case], counts: list[int], contacts: int, csv: Path | None, plot: Path | None
) -> None:
    title = f"Gate resistance of one finger, {'one contact' if contacts == 1 else 'two contacts'}"
    found = {case: gate_resistance(case.geometry, counts, contacts) for case in cases}
    rows = []
    for case, r in found.items():
        display.say(f"\n{title}{', ' * bool(case.label)}{case.label} (Ohm)", "bold")
        grid = display.table("Fins", "Rh", "Rv", "Rg", "Planar formula")
        for column in grid.columns:
            column.justify = "right"
        for count, rh, rv, rg, planar in zip(counts, *r, strict=True):
            grid.add_row(str(count), *(f"{ohms:.3f}" for ohms in (rh, rv, rg, planar)))
            rows.append(
                {"fins": count, "rg": rg, "rh": rh, "rv": rv, "rg_planar": planar, "contacts": contacts}
                | case.column
            )
        display.console.print(grid)
        display.say(f"Least Rg: {r.rg.min():.3f} Ohm {study.least(counts, r.rg)}")
    if csv:
        write_table(csv, list(rows[0]), rows)
    if plot:
        beside = {} if len(cases) > 1 else {"Rh": r.rh, "Rv": r.rv, "Planar formula": r.planar}
        curves = {case.label or "Rg": own.rg for case, own in found.items()}
        study.plot(plot, counts, curves, beside, "Resistance (Ω)", title)
