"""The scalable model as one SPICE subcircuit."""

import textwrap
from pathlib import Path

from labauto import Run, RunExporter, ScalableModel
from labauto.expressions import render
from labauto.textfiles import write_text

from .headers import scalable_header
from .netlist import spice_lines


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 110, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False)


class Scalable(RunExporter):
    """One small-signal subcircuit, `fet`, with gate length and bias as parameters."""

    name = "scalable"
    needs = ("element-scaling",)

    def export(self, run: Run, folder: Path) -> None:
        model = ScalableModel.of(self.findings.laws)
        defaults = " ".join(f"{name}={value:.12g}" for name, value in model.defaults.items())
        lines = [
            f".subckt fet g d s b {defaults}",
            *(
                _wrapped(f".param {name}='{render(formula, 'spice')}'")
                for name, formula in model.formulas.items()
            ),
            *spice_lines(run.circuit.only(model.elements), {name: name for name in model.elements}),
            ".ends fet",
        ]
        write_text(
            folder / "model.lib", scalable_header("*", model, self.simulated) + "\n".join(lines) + "\n"
        )
