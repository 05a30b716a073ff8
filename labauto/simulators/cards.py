"""Reads SPICE `.model` cards whose values are plain numbers."""

import re
from pathlib import Path
from typing import NamedTuple

from labauto.errors import InputError
from labauto.simulators.spice_text import plain_number, statements
from labauto.textfiles import one_line, read_text

__all__ = ["Card", "read_card"]

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)


class Card(NamedTuple):
    name: str
    module: str
    parameters: dict[str, float]
    """By name in lower case."""


def read_card(path: Path, polarity: str) -> Card:
    """The file's only card, or its only one of this polarity, `n` or `p`, going by the parameter `type`."""
    cards, depth = [], 0
    for _, text in statements(read_text(path), lower=False):
        word = text.lower().partition(" ")[0]
        if word in (".subckt", ".ends"):
            depth += 1 if word == ".subckt" else -1
        elif word == ".model" or depth <= 0:  # the elements of a subcircuit are passed over
            cards.append(_card(path, text))
    sign = 1 if polarity == "n" else -1
    # An n device is 1 in every model; a p device is -1, or 0 in some.
    suited = [card for card in cards if (card.parameters.get("type", sign) > 0) == (sign > 0)]
    if len(suited) != 1:
        raise InputError(f"{path}: one .model card of type {polarity} is needed, and it has {len(suited)}")
    return suited[0]


def _card(path: Path, statement: str) -> Card:
    words = "=".join(part.strip() for part in re.sub(r"[(),]", " ", statement).split("=")).split()
    if len(words) < 3 or words[0].lower() != ".model" or not _NAME.fullmatch(words[2]):
        raise InputError(f"{path}: '{one_line(statement)[:40]}' is not like '.model NAME MODULE name=value'")
    parameters = {}
    for word in words[3:]:
        name, _, text = word.lower().partition("=")
        if not _NAME.fullmatch(name) or (value := plain_number(text)) is None:
            raise InputError(f"{path}: '{one_line(word)[:40]}' is not a parameter with a plain number")
        parameters[name] = value
    return Card(one_line(words[1]), words[2], parameters)
