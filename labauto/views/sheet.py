"""A sheet on which branches are drawn, as SVG paths and labels."""

from typing import Any

from labauto.circuit import Parallel, Series, Transconductance
from labauto.circuit.branches import Branch
from labauto.circuit.channel import Access, Charge
from labauto.data.results import Model
from labauto.views.blocks import quantity

__all__ = ["ACROSS", "ALONG", "Sheet", "size"]

ALONG = {True: 74, False: 88}  # room for an element along its branch, by whether it stands upright
ACROSS = {True: 124, False: 62}
# Each symbol runs from -16 to 16 along x.
_SYMBOLS = {
    "R": "M-16 0l3 -6l5 12l5 -12l6 12l5 -12l5 12l3 -6",
    "G": "M-16 -6h32v12h-32z",
    "C": "M-16 0h12m0 -11v22m8 0v-22m0 11h12",
    "L": "M-16 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0",
    "gm": "M-16 0l16 -13l16 13l-16 13zM-8 0h15m-5 -4l5 4l-5 4",
}


def size(branch: Branch) -> tuple[int, int]:
    """In elements, along and across."""
    if not isinstance(branch, Series | Parallel):
        return 1, 1
    along, across = zip(*map(size, branch.members), strict=True)
    return (sum(along), max(across)) if isinstance(branch, Series) else (max(along), sum(across))


class Sheet:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.paths: list[dict[str, str]] = []
        self.labels: list[dict[str, Any]] = []

    def wire(self, *points: tuple[float, float]) -> None:
        self.paths.append({"d": "M" + "L".join(f"{x:g} {y:g}" for x, y in points)})

    def write(self, x: float, y: float, text: str, anchor: str = "middle", flag: str = "") -> None:
        self.labels.append({"x": x, "y": y, "text": text, "anchor": anchor, "flag": flag})

    def node(self, x: float, y: float, name: str, above: bool = False) -> None:
        """A dot with a name. Those of one name are one node."""
        self.paths.append({"d": f"M{x - 1.5:g} {y:g}a1.5 1.5 0 1 0 3 0a1.5 1.5 0 1 0 -3 0", "class": "dot"})
        name = {"g": "G′", "d": "D′", "s": "S′", "b": "B"}.get(name, name)
        self.write(*((x, y - 8) if above else (x - 6, y + 15)), name, "middle" if above else "end")

    def _words(self, name: str, unit: str) -> str:
        words = f"{name} {quantity(self.model.elements[name], unit, 3)}"
        return f"{words} (fixed)" if name in self.model.assumed else words

    def branch(
        self, branch: Branch, x: float, y: float, length: float, upright: bool, back: bool = False
    ) -> None:
        """From (x, y), down or to the right. Parallel members stack to the right or upward.

        With `back`, a source points the other way.
        """

        def at(along: float, across: float = 0) -> tuple[float, float]:
            return (x + across, y + along) if upright else (x + along, y - across)

        if isinstance(branch, Series):
            done = 0.0
            for member in branch.members:
                share = length * size(member)[0] / size(branch)[0]
                self.branch(member, *at(done), share, upright, back)
                done += share
        elif isinstance(branch, Parallel):
            offset = 0.0
            for member in branch.members:
                self.wire(at(0), at(8), at(8, offset))
                self.wire(at(length), at(length - 8), at(length - 8, offset))
                self.branch(member, *at(8, offset), length - 16, upright, back)
                offset += ACROSS[upright] * size(member)[1]
        else:
            kind, (cx, cy) = next(branch.parts("", "", str)).kind, at(length / 2)
            self.wire(at(0), at(length / 2 - 16))
            self.wire(at(length / 2 + 16), at(length))
            turn = f"translate({cx:g} {cy:g}) rotate({90 * upright + 180 * back})"
            self.paths.append({"d": _SYMBOLS.get(kind, _SYMBOLS["G"]), "transform": turn})
            lines = [
                (self._words(n, unit), self.model.flags.get(n, "")) for n, unit in branch.units().items()
            ]
            lines += [(f"× V({branch.across})", "")] if isinstance(branch, Transconductance) else []
            if isinstance(branch, Access | Charge) and branch.outer:
                lines.append((f"less {branch.outer}", ""))
            for k, (words, flag) in enumerate(lines):
                place = (cx + 16, cy + 4 + 14 * k - 7 * (len(lines) - 1))
                if not upright:
                    place = (cx, cy - 16 - 14 * (len(lines) - 1 - k))
                self.write(*place, words, "start" if upright else "middle", flag)
