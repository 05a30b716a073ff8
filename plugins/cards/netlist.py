"""A card as a subcircuit with the pins g d s b and the parameters w, l and nf."""

from collections.abc import Iterator, Mapping

from labauto import Card
from labauto.compact import CompactModel

from .rf_network import BODY, JUNCTIONS, PADS, SIZES, WIRING, Network, powers, present
from .spice_text import statement

_LEADS = {"g": ("lg", "rg", "rgp"), "d": ("ld", "rd"), "s": ("ls", "rs"), "b": ("rb",)}
_ACROSS = {"rgp": "cgp", "rb": "cb"}
_VARIABLES = {"l": "l", "w": "w/nf", "nf": "nf"}


def subcircuit(card: Card, model: CompactModel) -> list[str]:
    """Without parameters it is the layout of the RF network, or else the smallest one."""
    length, width, fingers = (card.network.get(key) or card.ranges[key][0] for key in SIZES.values())
    diffusion = f"{card.network['diffusion']:.6g}"
    junctions: dict[str, str] = {}
    for side, count in (("d", "int((nf+1)/2)"), ("s", "(int(nf/2)+1)")):
        junctions |= {
            f"a{side}": f"'{count}*w/nf*{diffusion}'",
            f"p{side}": f"'2*{count}*(w/nf+{diffusion})'",
        }
    own = present(card.network)
    inner = {pin: f"{pin}i" if own.keys() & set(names) else pin for pin, names in _LEADS.items()}
    nodes = {f"{pin}i": node for pin, node in inner.items()}
    core = [" ".join(nodes.get(word, word) for word in line.split(" ")) for line in model.netlist(card)]
    network = [
        f"{name.capitalize()} {first} {second} {_value(card.network, name)}"
        for name, first, second in _branches(own, inner)
        if name in own
    ]
    head = statement(
        f".subckt {card.name} g d s b", {"w": width * fingers, "l": length, "nf": fingers} | junctions
    )
    return [*head, *network, *core, f".ends {card.name}"]


def _branches(own: Mapping[str, float], inner: Mapping[str, str]) -> Iterator[tuple[str, str, str]]:
    """Each element's nodes. A resistor or inductor that is absent is a wire."""
    for pin, names in _LEADS.items():
        chain = [name for name in names if name in own]
        nodes = [pin, *(f"{pin}{k}" for k in range(1, len(chain))), inner[pin]]
        for name, first, second in zip(chain, nodes, nodes[1:], strict=False):
            yield name, first, second
            if name in _ACROSS:
                yield _ACROSS[name], first, second
    yield from ((name, inner[ends[0]], inner[ends[1]]) for name, ends in WIRING.items())
    yield from ((name, ends[0], ends[1]) for name, ends in PADS.items())
    between = {**JUNCTIONS, **BODY}
    used = {node for name in between.keys() & own.keys() for node in between[name]}
    body = {**inner, **{node: node if f"r{node}" in own else "b" for node in ("db", "sb")}}
    yield from ((f"r{node}", node, "b") for node in ("db", "sb") if node in used)
    for name, (first, second) in between.items():
        if body[first] != body[second]:
            yield name, body[first], body[second]


def _value(network: Network, name: str) -> str:
    """With `**`, because some simulators' pow() takes only whole powers."""
    text = f"{network[f'rf_{name}']:.8g}"
    for size, power in powers(network, name).items():
        ratio = f"({_VARIABLES[size]}/{network[SIZES[size]]:.8g})"
        if power:
            text += ("*" if power > 0 else "/") + (
                ratio if abs(power) == 1 else f"({ratio}**{abs(power):.8f})"
            )
    return f"'{text}'" if "(" in text else text
