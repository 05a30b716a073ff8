"""Takes the one BSIM4 model that suits a device out of a user's card."""

import re
from dataclasses import replace
from pathlib import Path

from labauto import Device, InputError
from labauto.textfiles import one_line

from ..cards.models.bsim4_reader import Core, read_card

EXAMPLE = Path(__file__).with_name("example.lib")


def named(cores: list[Core], name: str | None, path: Path) -> list[Core]:
    """A model, or all its bins, such as `nch.1` and `nch.2`. Without a name, every one."""
    found = [core for core in cores if name is None or name.lower() in (core.name, _family(core))]
    if not found:
        raise InputError(f"{path}: has no BSIM4 model '{name}', only {_families(cores)}")
    return found


def _family(core: Core) -> str:
    return re.sub(r"\.\d+$", "", core.name)


def _families(cores: list[Core]) -> str:
    return one_line(", ".join(dict.fromkeys(map(_family, cores))))


def choose_core(path: Path, name: str | None, kind: str | None, device: Device) -> Core:
    """The model for a device of this `kind` and size, with RDSMOD = 1 and RBODYMOD = 1."""
    cores = [core for core in named(read_card(path), name, path) if kind in (None, core.kind)]
    if not cores:
        sign = "negative" if kind == "pmos" else "positive"
        raise InputError(f"{path}: Vds is {sign}, which needs a model of type {kind}; give a card with one")
    if len(set(map(_family, cores))) > 1:
        raise InputError(f"{path}: holds {_families(cores)}; choose one with the option bsim4-macro.model")
    if not (bins := [core for core in cores if core.covers(device)]):
        raise InputError(f"{path}: the sizes of {_families(cores)} do not include that of {device.name}")
    # On the edge between two bins, SPICE takes the upper.
    return _for_rf(max(bins, key=lambda core: (core.number("lmin", 0), core.number("wmin", 0))))


def _for_rf(core: Core) -> Core:
    values, notes = dict(core.values), list(core.notes)
    if core.number("rdsmod", 0) != 1:
        # RDSMOD = 1 ignores RDSW, and the DC currents would change with it.
        halves = {"rdsw": ("rsw", "rdw"), "rdswmin": ("rswmin", "rdwmin")}
        for whole, parts in halves.items():
            for prefix in ("", "l", "w", "p"):
                total = values.get(prefix + whole, "200" if prefix + whole == "rdsw" else "0").strip("'{}")
                given = any(prefix + name in values for name in (whole, *parts))
                if not prefix or (whole == "rdsw" and given):
                    values |= {prefix + part: f"'({total})/2'" for part in parts}
        notes.append("RDSMOD was set to 1, with half of RDSW at each of source and drain")
    if core.number("rbodymod", 0) != 1:
        notes.append("RBODYMOD was set to 1; a body resistor that the card does not give is 50 Ohm")
    if core.number("rgatemod", 0):
        notes.append("the card's own gate resistance is replaced")
    return replace(
        core, values=values | {"rdsmod": "1", "rbodymod": "1", "rgatemod": "0"}, notes=tuple(notes)
    )
