"""The biases that an adaptive sweep chose, on a map of the error that it expects."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from labauto.data.measurement import Bias
from labauto.data.steering import FIXED_ORDER, Chosen
from labauto.plan.schema import load_plan
from labauto.plan.steps import biases
from labauto.runs.adaptive_answers import reached
from labauto.store.database import Store
from labauto.views.blocks import Block, axis, figure, heading, label, numbers, table, text, thinned
from labauto.views.sweeps import heat_map

__all__ = ["chosen_biases"]

_MOST_ROWS = 300
_MOST_MAPS = 6
_MARKS = {"chosen": ("circle", "#fff"), "fixed order": ("square", "#fff"), "flagged": ("x", "#c1292e")}


def _marks(choices: Sequence[tuple[int, Chosen, str]]) -> Iterator[Block]:
    def kind(chosen: Chosen, flag: str) -> str:
        return "flagged" if flag else "fixed order" if chosen.reason.startswith(FIXED_ORDER) else "chosen"

    for name, (symbol, colour) in _MARKS.items():
        if own := [(number, chosen) for number, chosen, flag in choices if kind(chosen, flag) == name]:
            yield {
                "name": name,
                "mode": "markers",
                "x": numbers([chosen.bias.vds for _, chosen in own]),
                "y": numbers([chosen.bias.vgs for _, chosen in own]),
                "text": [label(f"{number}: {chosen.reason}") for number, chosen in own],
                "marker": {
                    "symbol": symbol,
                    "size": 7,
                    "color": colour,
                    "line": {"color": "#222", "width": 1},
                },
            }


def _map(
    expected: Mapping[Bias, float], choices: Sequence[tuple[int, Chosen, str]], vbs: float | None
) -> Block:
    where = "" if vbs is None else f" at Vbs {vbs:g} V"
    x, y = axis("Vds", "V"), axis("Vgs", "V")
    errors = {(bias.vds, bias.vgs): 100 * error for bias, error in expected.items() if bias.vbs == vbs}
    block = (
        heat_map(f"Expected fit error{where}", errors, "%", x, y)
        if errors
        else figure(f"Traces{where}", [], xaxis=x, yaxis=y)
    )
    block["data"] += _marks([choice for choice in choices if choice[1].bias.vbs == vbs])
    block["layout"] |= {"showlegend": True, "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"}}
    return block


def chosen_biases(folder: Path, choose: Callable[[str, str, Mapping[str, str]], str]) -> Iterator[Block]:
    with Store.open(folder) as store, store.snapshot():
        names = store.steered()
        name = choose("device", "Device", {n: n for n in names}) if names else ""
        course, plan = store.course(name), store.get("plan")
        choices, flags = store.choices(name), [point.flag for point in store.points(name)]
    if not course:
        yield text("No bias has been chosen yet. An adaptive sweep reads its DC points first.", "quiet")
        return
    grade, words = reached(name, course, len(flags))
    yield text(words, grade)
    allowed = biases(load_plan(plan))
    expected = {bias: e for bias, e in zip(allowed, course.expected, strict=False) if e is not None}
    numbered = list(zip(range(1, len(choices) + 1), choices, [*flags, ""], strict=False))
    bodies = thinned(list(dict.fromkeys(bias.vbs for bias in allowed)), _MOST_MAPS)
    yield {"kind": "group", "style": "maps", "blocks": [_map(expected, numbered, vbs) for vbs in bodies]}
    if course.allowed < len(allowed):
        yield text("The map is blank where a guard or the compliance forbade the bias.", "quiet")
    yield heading("The choices, in order")
    yield table(
        ("", "Bias", "Reason", "Flag"),
        (
            [str(number), str(chosen.bias), chosen.reason, flag]
            for number, chosen, flag in numbered[:_MOST_ROWS]
        ),
    )
    if len(numbered) > _MOST_ROWS:
        yield text(f"{len(numbered) - _MOST_ROWS} more are in the run's store.", "quiet")
