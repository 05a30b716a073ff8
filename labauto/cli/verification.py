"""What `labauto verify` prints."""

from collections.abc import Sequence

from labauto.cli.display import console, say, show_error, table
from labauto.workflows.verify import TOLERANCE, Errors, Verification


def _name(row: Verification) -> str:
    return f"{row.export} {row.part}".strip()


def _pair(errors: Errors | None, form: str) -> str:
    return f"{errors.median:{form}} / {errors.worst:{form}}" if errors else "-"


def show(rows: Sequence[Verification], simulated: bool) -> None:
    if simulated:
        say("SIMULATED data: nothing here was measured.", "magenta")
    grid = table(
        "Export", "Points", "Against our model\nmedian / worst", "Against the data\nmedian / worst", ""
    )
    for row in rows:
        verdict = "agrees" if row.ok else "FAILED" if row.problem else "DIFFERS"
        data = f"{_pair(row.measurement, '.2g')} {row.unit}" if row.unit else _pair(row.measurement, ".2%")
        grid.add_row(_name(row), f"{row.points}", _pair(row.model, ".1e"), data, verdict)
    console.print(grid)
    say()
    for row in rows:
        for what, errors in (("our model", row.model), ("the data", row.measurement)):
            if errors and errors.where:
                say(f"{_name(row)} is furthest from {what} at {errors.where}", "dim")
    for export, note in dict.fromkeys((row.export, row.note) for row in rows if row.note):
        say(f"{export}: {note}", "yellow")
    for row in rows:
        if row.model and row.model.worst > TOLERANCE:
            show_error(
                f"{_name(row)} is {row.model.worst:.1e} from our model at {row.model.where};"
                f" the limit is {TOLERANCE:.0e}. If the file was changed, export it again"
            )
    for export, problem in dict.fromkeys((row.export, row.problem) for row in rows if row.problem):
        show_error(f"{export}: {problem}")
