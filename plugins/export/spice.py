"""The model at each bias as a SPICE subcircuit."""

from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

from labauto import DeviceData, DeviceExporter, IndexRow, Simulation
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.textfiles import write_text

from .headers import header, modelled
from .netlist import spice_lines


class Spice(DeviceExporter):
    """A small-signal subcircuit for each bias, with pins g d s b."""

    name = "spice"
    comment = "*"
    default = True
    needs = ("gm",)

    def export(self, data: DeviceData, folder: Path) -> Iterator[IndexRow]:
        for stem, m, model in modelled(self, data):
            subckt = f"fet_{stem}"
            circuit = data.circuit.only(model.elements)
            body = spice_lines(circuit, circuit.part_values(model.elements))
            text = "\n".join([f".subckt {subckt} g d s b", *body, f".ends {subckt}", ""])
            comments = header("*", "small-signal model, valid at this bias only", m, self.simulated, model)
            write_text(folder / f"{stem}.lib", comments + text)
            yield self.row(f"{stem}.lib", m, subckt=subckt, flagged_elements=" ".join(model.flags))

    def simulate(self, data: DeviceData, folder: Path, time_limit: float) -> Iterator[Simulation]:
        for _, same in groupby(modelled(self, data), lambda found: found[1].frequency.tobytes()):
            while batch := list(islice(same, ngspice.BATCH)):
                library = "".join(ngspice.read_library(folder / f"{stem}.lib") for stem, _, _ in batch)
                instances = [Instance(f"fet_{stem}") for stem, _, _ in batch]
                found = ngspice.s_parameters(library, instances, batch[0][1].frequency, time_limit=time_limit)
                for (_, m, model), s in zip(batch, found, strict=True):
                    yield Simulation(s, data.circuit.s(model.elements, m.omega), m)
