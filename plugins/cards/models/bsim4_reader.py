"""Reads the BSIM4 models in a user's card. Only their values, and the `.param` lines, go any further."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from labauto import Card, Device, InputError
from labauto.simulators.spice_text import assignments, plain_number, statements
from labauto.textfiles import one_line, read_text

_MAX_BYTES = 32 * 2**20
_MODEL = re.compile(r"\.model\s+(\S+)\s+([np]mos)\b\s*(.*)")
_ALONE = "copy the .model, with the .param lines that it uses, into a file of its own"


@dataclass(frozen=True)
class Core:
    name: str
    kind: str
    """nmos or pmos."""
    values: Mapping[str, str]
    parameters: Mapping[str, str]
    notes: tuple[str, ...] = ()
    """What was changed or left out."""
    fitted: Card | None = None
    """The card that it is, with its RF network, if labauto made it."""

    @classmethod
    def of(cls, card: Card) -> "Core":
        values = {name: repr(float(value)) for name, value in card.parameters.items()}
        return cls("core", f"{card.polarity}mos", values, {}, fitted=card)

    @property
    def digest(self) -> str:
        content = (self.kind, sorted(self.values.items()), list(self.parameters.items()))
        return hashlib.sha256(repr(content).encode()).hexdigest()[:12]

    def number(self, name: str, default: float) -> float:
        """`default` also stands for a formula."""
        text = self.values.get(name, "").strip("'{} ")
        value = plain_number(self.parameters.get(text, text))
        return default if value is None else value

    def covers(self, device: Device) -> bool:
        sizes = {"l": device.gate_length or 0.0, "w": device.finger_width or 0.0}
        return all(
            self.number(f"{key}min", 0) <= size * (1 + 1e-9)
            and size * (1 - 1e-9) <= self.number(f"{key}max", 1)
            for key, size in sizes.items()
        )


def read_card(path: Path, *, subcircuits: bool = False) -> list[Core]:
    """Every BSIM4 model in the file. One in a subcircuit lacks what surrounds it, so it counts only if asked for."""
    models: dict[str, Core] = {}
    parameters: dict[str, str] = {}
    owner = ""
    control, notes, depth, sections, nested = False, set(), 0, 0, False
    for number, text in statements(read_text(path, _MAX_BYTES)):
        where, (word, *rest) = f"{path}, line {number}", text.split() or [""]
        if control or word == ".control":
            control = word != ".endc"
            notes.add("the card's .control block was left out")
        elif word.startswith(".inc") or (word == ".lib" and len(rest) > 1):
            raise InputError(f"{where}: other files are not included; {_ALONE}")
        elif word == ".if" or (word == ".lib" and (sections := sections + 1) > 1):
            raise InputError(f"{where}: the card has several corners or conditions; choose one, and {_ALONE}")
        elif word.startswith(".opt") and re.search(r"\bscalm?e?\s*=(?!\s*1(\.0*)?(\s|$))", text):
            raise InputError(f"{where}: a scale option is not supported, since sizes are given in metres")
        elif word in (".subckt", ".ends"):
            depth += 1 if word == ".subckt" else -1
            owner = f"{rest[0]}." if depth and rest else ""
        elif depth and not (subcircuits and word == ".model"):
            nested |= bool(_MODEL.match(text))
        elif word == ".param":
            parameters |= assignments(" ".join(rest), where)
        elif match := _MODEL.match(text):
            core = Core(owner + match[1], match[2], assignments(match[3], where), parameters)
            if core.name in models:
                raise InputError(f"{where}: model {one_line(core.name)} is defined twice; keep one")
            if core.number("level", 1) in (14, 54):
                models[core.name] = core
    if not models:
        cause = f"its models are inside subcircuits; {_ALONE}" if nested else "BSIM4 is level=54 or level=14"
        raise InputError(f"{path}: holds no BSIM4 .model to use; {cause}")
    return [replace(core, notes=tuple(notes)) for core in models.values()]
