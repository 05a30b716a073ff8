"""The `card` export."""

from pathlib import Path

from labauto import NotApplicable, Run, RunExporter
from labauto.textfiles import write_text

from .netlist import subcircuit


class CardExport(RunExporter):
    """The fitted model card, as the subcircuit `fet` with the parameters w, l and nf."""

    name = "card"
    needs = ("card-fit",)
    live = False

    def export(self, run: Run, folder: Path) -> None:
        if not self.findings.cards:
            raise NotApplicable("card-fit gave no card")
        lines = [
            line for card in self.findings.cards for line in subcircuit(card, run.compact_model(card.model))
        ]
        write_text(folder / "model.lib", "\n".join(["* labauto model card", *lines, ""]))
