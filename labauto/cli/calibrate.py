"""`labauto calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

import labauto
from labauto.cli import display
from labauto.cli.arguments import Plugins, Strict
from labauto.data.calibration import span


def calibrate(
    standards: Annotated[
        Path, typer.Argument(metavar="STANDARDS", help="The method and its standards, as YAML.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="CAL", help="The new calibration's folder.", show_default=False)
    ],
    bench: Annotated[
        str | None, typer.Option("--bench", metavar="BENCH", help="Measure the standards on it.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="CAL", help="An earlier calibration to compare with.")
    ] = None,
    plugin: Plugins = None,
    strict: Strict = False,
) -> None:
    """Solve and judge a two-port calibration, for --calibration on run and extract."""
    found = labauto.calibrate(standards, out, bench=bench, against=against, plugins=plugin or ())
    display.say(f"{found.method}: {span(found.frequency)}", "bold")
    if found.record.get("simulated"):
        display.say("SIMULATED data: nothing here was measured.", "magenta")
    if found.reference:
        display.say(f"{found.reference}.")
    display.say()
    for check in found.checks:
        word = "Assumed" if check.about == "assumption" else check.status.capitalize()
        limit = "" if check.limit is None else f"; the limit there is {check.limit:.3f}"
        remedy = f" {check.remedy}." if check.remedy else ""
        display.say(
            f"{word}: {check.message}{limit}.{remedy}",
            "" if check.status == "good" else display.style_of(check.status),
        )
    use = (
        "It has failed, and nothing will use it."
        if found.verdict == "bad"
        else f"Use it with --calibration {out}"
    )
    display.say(
        f"\nThe calibration is {found.verdict}. Its plots are in {out / 'report.html'}",
        display.style_of(found.verdict),
    )
    display.say(use)
    raise typer.Exit(1 if found.verdict == "bad" or (strict and found.verdict != "good") else 0)
