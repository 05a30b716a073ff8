"""The subcircuit, its simulation, and the options that the method and the export share."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field

from labauto import Card, Device, DeviceData, Measurement, NotApplicable, Settings
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.simulators.process import TIME_LIMIT
from labauto.twoport import Complex
from labauto.units import Frequency

from ..cards import netlist
from ..cards.models.bsim4 import Bsim4
from ..cards.models.bsim4_reader import Core
from .cards import EXAMPLE, choose_core

NAME = "bsim4-macro"
NETWORK = {"rg": "Ohm", "rgp": "Ohm", "cgp": "F"}
NOT_YOURS = "EXAMPLE card, which does not describe your device: give your own as bsim4-macro.card"


class MacroOptions(Settings):
    card: Path | None = None
    """A SPICE file with a BSIM4 `.model`."""
    model: str | None = None
    """Which one, if there are several of the device's polarity."""
    up_to: Annotated[Frequency, Field(gt=0)] | None = None


def biased(data: DeviceData) -> list[Measurement]:
    return [m for m in data.measurements if m.bias.vgs is not None and m.bias.vds is not None]


def require_size_and_bias(data: DeviceData) -> None:
    if lacking := [
        key for key in ("gate_length", "finger_width", "fingers") if not getattr(data.device, key)
    ]:
        raise NotApplicable(f"needs the device's {', '.join(lacking)}, from the plan or index.csv")
    if not biased(data):
        raise NotApplicable("needs measurements with known Vgs and Vds")


def core_for(data: DeviceData, options: MacroOptions, fitted: Card | None) -> Core:
    """The user's card, or else the fitted one, or else the example."""
    require_size_and_bias(data)
    if fitted and not options.card:
        return Core.of(fitted)
    vds = max((m.bias.vds or 0.0 for m in biased(data)), key=abs)
    kind = None if not vds else "nmos" if vds > 0 else "pmos"
    if kind == "pmos" and not options.card:
        raise NotApplicable("the example card is an nMOS; give your own as bsim4-macro.card")
    return choose_core(options.card or EXAMPLE, options.model, kind, data.device)


def _wrapped(start: str, values: Mapping[str, str]) -> str:
    words = [f"{name}={''.join(value.split())}" for name, value in values.items()]
    return textwrap.fill(
        " ".join([start, *words]), 110, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False
    )


def subcircuit(
    name: str, core: Core, device: Device, network: Mapping[str, float] | None = None, **changes: float
) -> str:
    """The core behind `network`, with `changes` to its card. The model is local, so no names can clash."""
    lines, gate, given = [f".subckt {name} g d s b"], "g", network or {}
    if card := core.fitted:
        around = {**card.network, **{f"rf_{element}": given.get(element, 0.0) for element in NETWORK}}
        card = replace(card, name=name, parameters={**card.parameters, **changes}, network=around)
        return "\n".join([*netlist.subcircuit(card, Bsim4()), ""])
    lines += [_wrapped(".param", {key: value}) for key, value in core.parameters.items()]
    if given.get("rg"):
        lines.append(f"Rg g {(gate := 'g1')} {given['rg']:.10g}")
    if given.get("rgp"):
        lines += [f"Rgp {gate} g2 {given['rgp']:.10g}", f"Cgp {gate} g2 {given['cgp']:.10g}"]
        gate = "g2"
    width = (device.finger_width or 0.0) * (device.fingers or 0)
    lines.append(f"Mcore d {gate} s b core l={device.gate_length:.10g} w={width:.10g} nf={device.fingers}")
    # The bin is chosen already, and simulators differ in which width they bin by.
    values = {key: value for key, value in core.values.items() if key not in ("lmin", "lmax", "wmin", "wmax")}
    lines.append(_wrapped(f".model core {core.kind}", values | {k: f"{v:.10g}" for k, v in changes.items()}))
    return "\n".join([*lines, f".ends {name}", ""])


def simulate(
    library: str, name: str, measurements: Sequence[Measurement], time_limit: float = TIME_LIMIT
) -> list[Complex]:
    """S of a subcircuit, at the bias and frequencies of each measurement."""
    alike: dict[bytes, list[Measurement]] = {}
    for m in measurements:
        alike.setdefault(m.frequency.tobytes(), []).append(m)
    found: dict[Measurement, Complex] = {}
    for group in alike.values():
        instances = [Instance(name, bias=m.bias) for m in group]
        s = ngspice.s_parameters(library, instances, group[0].frequency, time_limit=time_limit)
        found |= zip(group, s, strict=True)
    return [found[m] for m in measurements]
