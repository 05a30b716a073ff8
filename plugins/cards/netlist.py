"""A card as a subcircuit with the pins g d s b and the parameters w, l and nf."""

from labauto import Card
from labauto.compact import CompactModel

from .spice_text import statement


def subcircuit(card: Card, model: CompactModel) -> list[str]:
    length, width, fingers = (card.ranges[key][0] for key in ("gate_length", "finger_width", "fingers"))
    diffusion = f"{card.network['diffusion']:.6g}"
    junctions: dict[str, str] = {}
    for side, count in (("d", "int((nf+1)/2)"), ("s", "(int(nf/2)+1)")):
        junctions |= {
            f"a{side}": f"'{count}*w/nf*{diffusion}'",
            f"p{side}": f"'2*{count}*(w/nf+{diffusion})'",
        }
    nodes = {"gi": "g", "di": "d", "si": "s", "bi": "b"}
    core = [" ".join(nodes.get(word, word) for word in line.split(" ")) for line in model.netlist(card)]
    head = statement(
        f".subckt {card.name} g d s b", {"w": width * fingers, "l": length, "nf": fingers} | junctions
    )
    return [*head, *core, f".ends {card.name}"]
