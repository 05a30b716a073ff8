"""BSIM4 as ngspice evaluates it."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from labauto import Card, InputError
from labauto.compact import BiasPoints, CompactModel, OperatingPoints, Parameter, Process
from labauto.simulators.ngspice import NGSPICE
from labauto.simulators.process import workspace

from . import bsim4_parameters, ngspice_core
from .bsim4_reader import read_card
from .spice_text import statement


class Bsim4(CompactModel):
    """BSIM4.8, built into ngspice and most other simulators."""

    name = "bsim4"

    def check(self) -> None:
        NGSPICE.find()

    def parameters(self, process: Process) -> Sequence[Parameter]:
        return bsim4_parameters.parameters(process)

    def constants(self, process: Process) -> Mapping[str, float]:
        return bsim4_parameters.constants(process)

    def unknown(self, names: Sequence[str]) -> Sequence[str]:
        values = " ".join(f"{name}=1" for name in names)
        netlist = (
            f"names\n.model core nmos level=54 version=4.8 {values}\nm1 d d 0 0 core\n.control\nquit\n.endc\n"
        )
        with workspace({"names.cir": netlist}) as folder:
            said = NGSPICE.run(["-n", "-b", "names.cir"], folder)
        # ngspice also takes vtho for vth0, and would hold a card with both to the fitted one.
        return [*re.findall(r"unrecognized parameter \((\w+)\)", said), *{"vtho"} & set(names)]

    def read(self, path: Path, polarity: str) -> Mapping[str, float]:
        cores = [core for core in read_card(path, subcircuits=True) if core.kind == f"{polarity}mos"]
        if len(cores) != 1:
            raise InputError(
                f"{path}: one {polarity}mos .model without bins is needed, and it has {len(cores)}"
            )
        ignored = ("level", "version", "lmin", "lmax", "wmin", "wmax")
        values = {name: cores[0].number(name, math.nan) for name in cores[0].values if name not in ignored}
        if formulas := [name for name, value in values.items() if math.isnan(value)]:
            raise InputError(
                f"{path}: a fit starts from numbers, and these are formulas: {', '.join(formulas)}"
            )
        if "vtho" in values:
            values.setdefault("vth0", values.pop("vtho"))
        if values.pop("binunit", 1) == 1:  # its scaling terms are for microns, and ours for metres
            values = {name: value * bsim4_parameters.micron_factor(name) for name, value in values.items()}
        if values.get("u0", 0) > 1:  # BSIM4 takes that for cm²/Vs
            values |= {name: values[name] * 1e-4 for name in ("u0", "lu0", "wu0", "pu0") if name in values}
        return values

    def evaluate(
        self, cards: Sequence[Card], points: Sequence[BiasPoints], time_limit: float
    ) -> Sequence[Sequence[OperatingPoints]]:
        if len(points) > 1 and any(card.parameters.get("prt") for card in cards):
            # In ngspice 39 the effect of prt on an instance depends on the other sizes that share its model.
            alone = [self.evaluate(cards, [own], time_limit) for own in points]
            return [[found[k][0] for found in alone] for k in range(len(cards))]
        # A negative xpart switches the charges off, which ngspice otherwise computes in a DC sweep too.
        return ngspice_core.evaluate(_head(cards[0]), cards, points, time_limit, dc_only="xpart=-1")

    def netlist(self, card: Card) -> Sequence[str]:
        sizes = {name: f"'{name}'" for name in ("w", "l", "nf", "ad", "as", "pd", "ps")}
        return [
            *statement("Mcore di gi si bi core", sizes),
            *statement(f".model core {_head(card)}", card.parameters),
        ]


def _head(card: Card) -> str:
    return f"{card.polarity}mos level=54 version=4.8 tnom={card.nominal_temperature - 273.15:.6g}"
