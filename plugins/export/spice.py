from collections.abc import Iterator
from pathlib import Path

from labauto import DeviceData, DeviceExporter, IndexRow
from labauto.textfiles import write_text

from .headers import header, modelled
from .netlist import spice_lines


class Spice(DeviceExporter):
    """A small-signal subcircuit for each bias, with pins g d s b."""

    name = "spice"
    default = True
    needs = ("gm",)

    def export(self, data: DeviceData, folder: Path) -> Iterator[IndexRow]:
        for stem, m, model in modelled(self, data):
            subckt = f"fet_{stem}"
            body = spice_lines(data.circuit.only(model.elements), model.elements)
            text = "\n".join([f".subckt {subckt} g d s b", *body, f".ends {subckt}", ""])
            comments = header("*", "small-signal model, valid at this bias only", m, self.simulated, model)
            write_text(folder / f"{stem}.lib", comments + text)
            yield self.row(f"{stem}.lib", m, subckt=subckt, flagged_elements=" ".join(model.flags))
