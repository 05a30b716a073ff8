"""A device's BSIM4 macro-model as a SPICE subcircuit."""

from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from labauto import Card, DeviceData, DeviceExporter, NotApplicable, Result, Simulation, __version__
from labauto.simulators.ngspice import read_library
from labauto.textfiles import safe_name, write_text

from ..bsim4.fits import Point, network_impedance
from ..bsim4.macro import NAME, NETWORK, NOT_YOURS, MacroOptions, biased, core_for, simulate, subcircuit
from ..cards.models.bsim4_reader import Core
from ..marks import SIMULATED
from .headers import comments

_REMEDY = f"run `labauto extract RUN --out NEW --export {NAME} --option {NAME}.card=FILE`"


class Bsim4MacroExport(DeviceExporter):
    """The fitted gate network and its BSIM4 card, as a subcircuit with pins g d s b for every bias."""

    name = NAME
    comment = "*"
    needs = (NAME,)
    Options: ClassVar = MacroOptions

    def export(self, data: DeviceData, folder: Path) -> None:
        if not data.final:
            raise NotApplicable("waits for the end of the sweep")
        core, results = self._core(data), self._results()
        if core.digest not in results["rg"].note:
            raise NotApplicable(f"the gate network was fitted against another card; {_REMEDY}")
        lines = [
            f"labauto {__version__}: gate network in front of a BSIM4 core",
            *[NOT_YOURS] * self._is_example(),
            *([f"FLAGGED card: {core.fitted.flag}"] if core.fitted and core.fitted.flag else []),
            f"Device {data.device.name}",
            *[SIMULATED] * self.simulated,
            *f"Fitted to {results['rg'].note}".split("; "),
            "Its noise is that of the card and of the gate's resistors, and was not fitted to data",
        ]
        if any(m.labels.get("deembedded") != "yes" for m in data.measurements):
            lines.append("Not de-embedded: the fit includes any pads and feed lines")
        for name, r in results.items():
            if name not in NETWORK:
                lines.append(f"{name}: {100 * r.value:.3g} %")
            elif r.flag:
                lines.append(f"FLAGGED {name}: {r.flag}")
        text = subcircuit(_subckt(data), core, data.device, self._network())
        write_text(self._file(data, folder), comments("*", lines) + text)

    def simulate(self, data: DeviceData, folder: Path, time_limit: float) -> Iterator[Simulation]:
        traces, network = biased(data), self._network()
        written = simulate(read_library(self._file(data, folder)), _subckt(data), traces, time_limit)
        bare = simulate(subcircuit("fet", self._core(data), data.device), "fet", traces, time_limit)
        for m, s, core in zip(traces, written, bare, strict=True):
            yield Simulation(s, Point(m, core).behind(network_impedance(network, m.omega)), m)

    def _core(self, data: DeviceData) -> Core:
        return core_for(data, self.options, self._fitted())

    def _fitted(self) -> Card | None:
        return next((card for card in self.findings.cards if card.method == NAME), None)

    def _is_example(self) -> bool:
        return not (self.options.card or self._fitted())

    def _results(self) -> dict[str, Result]:
        found = {r.parameter: r for r in self.findings.results if r.method == NAME and not r.measurement}
        if not found:
            raise NotApplicable(f"the method {NAME} gave no results here; to fit it, {_REMEDY}")
        return found

    def _network(self) -> dict[str, float]:
        return {name: self._results()[name].value for name in NETWORK}

    def _file(self, data: DeviceData, folder: Path) -> Path:
        return folder / f"{safe_name(data.device.name)}{'-EXAMPLE-CARD' * self._is_example()}.lib"


def _subckt(data: DeviceData) -> str:
    return f"fet_{safe_name(data.device.name)}"
