"""Draws any circuit: its shells with the gate on the left and the drain on the right, and its network below."""

from dataclasses import replace

from labauto.circuit import Between, Circuit, Leads, Parallel, Series, Shunt
from labauto.data.results import Model
from labauto.views.blocks import Block
from labauto.views.network import draw_network
from labauto.views.sheet import ACROSS, ALONG, Sheet, size

__all__ = ["draw"]


def _split(circuit: Circuit) -> tuple[list[Shunt | Leads], list[Between]]:
    """The shells, with the network's branches from drain to source beside the channel; and the other branches."""
    *shells, core = circuit.shells or [Shunt()]
    if isinstance(core, Leads):
        shells, core = [*shells, core], Shunt()
    rest = [one for one in circuit.network if (one.a, one.b) != ("d", "s")]
    beside = [one.branch for one in circuit.network if (one.a, one.b) == ("d", "s")]
    if beside:
        core = replace(core, transfer=Parallel(*filter(None, [core.transfer, *beside])))
    return [*shells, core], rest


def draw(circuit: Circuit, model: Model) -> Block:
    sheet, (shells, network) = Sheet(model), _split(circuit)
    core = shells[-1].branches
    tail = [(i, shell.s) for i, shell in enumerate(shells) if isinstance(shell, Leads) and shell.s]
    first_inner = tail[0][0] if tail else len(shells)

    def height(depths: range) -> int:
        uprights = [
            b for i in depths for place, b in shells[i].branches.items() if place in ("gs", "ds", "transfer")
        ]
        return max((size(branch)[0] for branch in uprights), default=1) * ALONG[True]

    source = height(range(first_inner, len(shells)))
    length = sum(size(b)[0] for _, b in tail)
    ground = max(source + length * ALONG[True] * 0.8, height(range(first_inner)))

    def rail(depth: int) -> float:
        """Where a shell's branches end: below the source's leads that lie inside it."""
        inside = sum(size(b)[0] for i, b in tail if i > depth)
        return source + (ground - source) * inside / length if length else ground

    row = [(i, place) for i in range(len(shells)) for place in ("g", "gs")] + [(len(shells) - 1, "gd")]
    row += [(i, place) for i in reversed(range(len(shells))) for place in ("transfer", "ds", "d")]
    x, top = 30.0, -50.0
    feet: dict[float, list[float]] = {}
    edges: dict[int, list[float]] = {}
    sheet.wire((0, 0), (x, 0))
    for i, place in row:
        edges.setdefault(i, []).append(x)
        if network and place == "gd":
            sheet.wire((x, 0), (x + 20, 0))
            sheet.node(x + 10, 0, "g", above=True)
            x += 20
        if network and place == "transfer" and i == len(shells) - 1:
            sheet.node(x, 0, "d", above=True)
        if not (branch := shells[i].branches.get(place)):
            x += 40 * (place == "gd" and "gd" not in core)
            continue
        along, across = size(branch)
        if len(place) == 1 or place == "gd":
            if place == "d" and isinstance(branch, Series):  # it is listed from the outside in
                branch = Series(*reversed(branch.members))
            sheet.branch(branch, x, 0, along * ALONG[False], False)
            sheet.wire((x + along * ALONG[False], 0), (x + along * ALONG[False] + 16, 0))
            x, top = x + along * ALONG[False] + 16, min(top, 20 - across * ACROSS[False])
        else:
            sheet.wire((x, 0), (x + across * ACROSS[True], 0))
            for member in branch.members if isinstance(branch, Parallel) else [branch]:
                sheet.branch(member, x, 0, rail(i), True)
                if i > first_inner:
                    feet.setdefault(rail(i), []).append(x)
                x += size(member)[1] * ACROSS[True]
    for i in reversed(range(len(shells) - 1)):
        if bridge := shells[i].branches.get("gd"):
            left, right = edges[i][0] - 8, edges[i][-1] - 8
            sheet.wire((left, 0), (left, top - 10))
            sheet.wire((right, 0), (right, top - 10))
            sheet.branch(bridge, left, top - 10, right - left, False)
            top -= size(bridge)[1] * ACROSS[False]
    inner_feet = [x / 2] if network else []
    if feet:
        inner_feet = feet[min(feet)]
    if tail and inner_feet:
        middle = (min(inner_feet) + max(inner_feet)) / 2
        for level, own in (feet or {source: inner_feet}).items():
            sheet.wire((min(middle, *own), level), (max(middle, *own), level))
        sheet.branch(Series(*(branch for _, branch in reversed(tail))), middle, source, ground - source, True)
    if network:
        sheet.node(min(inner_feet), source if tail else ground, "s")
    sheet.wire((0, ground), (x + 10, ground))
    sheet.wire((x, 0), (x + 10, 0))
    sheet.write(-8, 4, "G", "end")
    sheet.write(-8, ground + 4, "S, B", "end")
    sheet.write(x + 18, 4, "D", "start")
    right, bottom = draw_network(sheet, network, x, ground + 50) if network else (x, ground)
    return {
        "kind": "schematic",
        "box": [-44, top, max(x, right) + 84, bottom - top + 24],
        "paths": sheet.paths,
        "labels": sheet.labels,
    }
