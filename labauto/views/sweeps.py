"""Results over bias, over gate length, and over the wafer. Any method's results are drawn the same way."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from statistics import median
from typing import Any, NamedTuple

from labauto.analysis.summary import DeviceSummary
from labauto.data.findings import Findings
from labauto.data.measurement import Bias, Device, operating_point
from labauto.data.results import Result
from labauto.kit import describe_temperature
from labauto.runs import dc_answers
from labauto.store.measured import Point
from labauto.views.blocks import (
    PALETTE,
    Block,
    axis,
    cell,
    curve_colours,
    curve_figure,
    figure,
    heading,
    label,
    leading_first,
    numbers,
    quantity,
    results_figure,
    strips,
    table,
    text,
    thinned,
)

__all__ = [
    "Family",
    "axes",
    "bias_maps",
    "elements",
    "families",
    "ft_and_gm",
    "heat_map",
    "lengths",
    "model_values",
    "over_gate",
    "run_findings",
    "wafer",
]

_MOST_FIGURES = 40
_MOST_ROWS = 200
_CURRENTS = ("id", "ig")


@lru_cache(maxsize=4096)
def _others(bias: Bias, along: str) -> str:
    rest = bias._replace(**{along: None})
    return str(rest) if any(volts is not None for volts in rest) else ""


@lru_cache(maxsize=4096)
def _order(bias: Bias, along: str) -> tuple[float, ...]:
    return tuple(volts or 0.0 for volts in reversed(bias._replace(**{along: None})))


def _curves(points: Sequence[Point], along: str) -> dict[str, list[Point]]:
    """The sweep's points, by the voltages that stay the same along each curve."""
    groups = defaultdict(list)
    for point in sorted(points, key=lambda point: _order(point.bias, along)):
        groups[_others(point.bias, along)].append(point)
    return groups


def _colours(points: Sequence[Point], along: str) -> dict[str, int | None]:
    return curve_colours({name: len(own) for name, own in _curves(points, along).items()})


class Family(NamedTuple):
    """The points that differ in one voltage alone."""

    points: Sequence[Point]
    drawn: Sequence[tuple[str, int, Point]]
    """Those that fit into a figure, each with its name and its colour."""


def families(points: Sequence[Point]) -> dict[str, Family]:
    """By the voltages that are held."""
    found = {}
    for along, across in (("vgs", "vds"), ("vds", "vgs")):
        colours = _colours(points, across)
        for held, own in _curves(points, along).items():
            if len(own) < 2 or (along == "vds" and own[0].bias.vgs is None):
                continue
            own = sorted(own, key=lambda p: (getattr(p.bias, along) or 0, abs(p.id or 0)))
            # A bias keeps the colour that it has over the other voltage, and the rest take the spare ones.
            known = {c: p for p in own if (c := colours[_others(p.bias, across)]) is not None}
            spare = [c for c in range(len(PALETTE)) if c not in known]
            rest = thinned([p for p in own if p not in known.values()], len(spare))
            shades = {p.number: c for c, p in (known | dict(zip(spare, rest, strict=False))).items()}
            drawn = [
                (
                    _others(p.bias, across) if p.bias.vgs is not None else operating_point(p),
                    shades[p.number],
                    p,
                )
                for p in own
                if p.number in shades
            ]
            found[held or f"every {along.capitalize()}"] = Family(own, drawn)
    return found


def _over(title: str, results: Iterable[Result], along: str, points: Sequence[Point]) -> Block | None:
    groups = defaultdict(list)
    for r in sorted(results, key=lambda r: _order(r.bias, along)):
        if (volts := getattr(r.bias, along)) is not None:
            groups[_others(r.bias, along)].append((volts, r))
    return results_figure(title, groups, axis(along.capitalize(), "V"), _colours(points, along))


def _over_current(title: str, results: Iterable[Result], along: str, points: Sequence[Point]) -> Block | None:
    """The current stands in for the gate voltage, so there is a line for each Vds and Vbs."""
    currents = {point.number: getattr(point, along) for point in points}
    groups = defaultdict(list)
    for r in sorted(results, key=lambda r: _order(r.bias, "vgs")):
        if (amps := currents.get(r.measurement)) is not None:
            groups[_others(r.bias, "vgs")].append((amps, r))
    return results_figure(title, groups, axis(along.capitalize(), "A"), _colours(points, "vgs"))


def _over_vds(title: str, results: Iterable[Result], current: str, points: Sequence[Point]) -> Block | None:
    """A line for each current, to two digits, as a measured one scatters."""
    currents = {point.number: getattr(point, current) for point in points}
    groups = defaultdict(list)
    for r in sorted(results, key=lambda r: abs(currents.get(r.measurement) or 0)):
        amps = currents.get(r.measurement)
        names = [] if amps is None else [f"{current.capitalize()} {quantity(amps, 'A', 2)}"]
        if r.bias.vds is not None:
            groups[", ".join(filter(None, [*names, _others(r.bias._replace(vgs=None), "vds")]))].append(
                (r.bias.vds, r)
            )
    return results_figure(title, groups, axis("Vds", "V"))


def _bias_current(points: Sequence[Point]) -> str:
    """The current that was set in place of a gate voltage, if one was. That voltage is then unknown, or scatters."""
    gates, drains = ({getattr(p.bias, name) for p in points} for name in ("vgs", "vds"))
    if None not in gates and not len(points) == len(gates) > len(drains) > 1:
        return ""
    return next((name for name in _CURRENTS if len({getattr(p, name) for p in points} - {None}) > 1), "")


def axes(points: Sequence[Point]) -> dict[str, str]:
    """What a device's results can be drawn over, the most telling first."""
    current = _bias_current(points)
    gate = not current or any(point.bias.vgs is not None for point in points)
    return {name: name.capitalize() for name in (current, "vgs" * gate, "vds") if name}


def _by_parameter(results: Iterable[Result]) -> dict[str, list[Result]]:
    found = defaultdict(list)
    for r in results:
        found[r.parameter].append(r)
    return {name: found[name] for name in leading_first(found)}


def elements(findings: Findings, method: str, along: str, points: Sequence[Point] = ()) -> Iterator[Block]:
    current = _bias_current(points)
    own = _by_parameter(r for r in findings.results if r.method == method and r.parameter != "circuit")
    single = [results[0] for results in own.values() if len(results) == 1]
    figures = []
    for name, results in own.items():
        # What does not depend on the chosen voltage is drawn over one that it does depend on.
        order = [v for v in (along, "vds", "vgs", "vbs") if v != current]
        swept = [v for v in order if len({getattr(r.bias, v) for r in results}) > 1]
        at_each_bias = current and len(results) > 1 and results[0].measurement
        if at_each_bias and (along == current or not swept):
            drawn = _over_current(name, results, current, points)
        elif at_each_bias and swept[0] == "vds":
            drawn = _over_vds(name, results, current, points)
        else:
            drawn = _over(name, results, swept[0], points) if swept else None
        figures += [drawn] if drawn else []
    yield from figures[:_MOST_FIGURES]
    if len(figures) > _MOST_FIGURES:
        yield text(f"{len(figures) - _MOST_FIGURES} more results are in results.csv.", "quiet")
    if figures:
        yield text(
            "Bars are one standard error. Hollow points are flagged: point at one for the reason.", "quiet"
        )
    elif not single:
        yield text("There are no results over bias yet.", "quiet")
    if single:
        yield heading("One value for the device")
        yield from strips(single)


def model_values(findings: Findings, bias: Bias) -> Iterator[Result]:
    """The final model's elements, ft and fmax."""
    source = findings.models[0].method if findings.models else ""
    for r in findings.results:
        holds = all(own in (None, other) for own, other in zip(r.bias, bias, strict=True))
        if holds and r.parameter != "circuit" and (r.method == source or r.parameter in ("ft", "fmax")):
            yield r


def lengths(devices: Sequence[tuple[Device, Findings]], whole: Findings, bias: Bias) -> Iterator[Block]:
    """The final models' elements at one bias, and all that the run-scope methods found."""
    points: dict[str, list[tuple[float, Result]]] = defaultdict(list)
    for device, findings in devices:
        for r in model_values(findings, bias) if device.gate_length else ():
            points[r.parameter].append((device.gate_length or 0, r))
    if len({device.gate_length for device, _ in devices}) > 1:
        yield heading(f"Over gate length, at {bias}")
        for name in leading_first(points):
            if drawn := results_figure(name, {"": points[name]}, axis("Gate length", "m")):
                yield drawn | {"at": str(bias)}
    else:
        yield text("Curves over gate length need devices of two lengths or more.", "quiet")
    yield from run_findings(whole)


def run_findings(whole: Findings) -> Iterator[Block]:
    """Those of the run-scope methods that have no view of their own."""
    methods = dict.fromkeys(finding.method for part in (whole.results, whole.curves) for finding in part)
    shown = {dc_answers.SERIES_RESISTANCE, *(card.method for card in whole.cards)}
    for method in (method for method in methods if method not in shown):
        yield heading(method)
        # A law over one gate length is a point.
        curves = [
            curve for curve in whole.curves if curve.method == method and len(set(curve.x.tolist())) > 1
        ]
        yield from map(curve_figure, curves[:_MOST_FIGURES])
        if rows := [r for r in whole.results if r.method == method and not r.measurement][:_MOST_ROWS]:
            yield table(
                ("Result", "Device", "Value", "Note"),
                ([r.parameter, r.device, cell(r), r.note] for r in rows),
            )


def _currents(points: Sequence[Point], along: str) -> Block | None:
    currents = [Result("id", p.id, "A", bias=p.bias, flag=p.flag) for p in points if p.id is not None]
    return _over("Output curves, Id" if along == "vds" else "Transfer curves, Id", currents, along, points)


def over_gate(name: str, results: Sequence[Result], points: Sequence[Point]) -> Block | None:
    """Over the gate's voltage, or the current that was set in its place; over Vds if that alone is swept."""
    if current := _bias_current(points):
        return _over_current(name, results, current, points)
    swept = len({p.bias.vgs for p in points}) > 1 or len({p.bias.vds for p in points}) == 1
    return _over(name, results, "vgs" if swept else "vds", points)


def ft_and_gm(points: Sequence[Point], findings: Findings) -> list[Block]:
    """gm is that of the final model."""
    source = findings.models[0].method if findings.models else ""
    ft = [r for r in findings.results if r.parameter == "ft"]
    gm = [r for r in findings.results if r.parameter == "gm" and r.method == source]
    return list(filter(None, (over_gate("ft", ft, points), over_gate("gm", gm, points))))


def heat_map(title: str, values: Mapping[tuple[Any, Any], float], unit: str, x: Block, y: Block) -> Block:
    columns, rows = (thinned(sorted({place[k] for place in values}), 100) for k in (0, 1))
    z = [numbers([values.get((column, row), float("nan")) for column in columns]) for row in rows]
    bar = {"thickness": 12, "ticksuffix": label(unit), "tickformat": ".3~g" if unit == "%" else ".3~s"}
    data = {
        "type": "heatmap",
        "x": columns,
        "y": rows,
        "z": z,
        "colorscale": "Viridis",
        "colorbar": bar,
        "hoverongaps": False,
    }
    gaps = {"xgap": 1, "ygap": 1} if len(columns) < 30 else {}
    return figure(
        title,
        [data | gaps],
        xaxis=x | {"showgrid": False, "zeroline": False},
        yaxis=y | {"showgrid": False, "zeroline": False},
    )


def bias_maps(points: Sequence[Point], findings: Findings) -> Iterator[Block]:
    current = _bias_current(points)
    figures = [
        over_gate(name, [r for r in findings.results if r.parameter == name], points)
        for name in ("ft", "fmax")
    ]
    figures += [None if current else _currents(points, "vds"), _currents(points, "vgs")]
    source = findings.models[0].method if findings.models else ""
    own = [r for r in findings.results if r.parameter == "fit_error" and r.method == source]
    worst: dict[tuple[Any, Any], Result] = {
        (r.bias.vds, r.bias.vgs): r for r in sorted(own, key=lambda r: r.value) if None not in r.bias[:2]
    }
    if current:
        figures.append(_over_current("Fit error", own, current, points))
    elif worst:
        errors = {place: 100 * r.value for place, r in worst.items()}
        drawn = heat_map("Fit error", errors, "%", axis("Vds", "V"), axis("Vgs", "V"))
        [cells], traces = drawn["data"], {place: str(r.measurement) for place, r in worst.items()}
        cells["customdata"] = [[traces.get((vds, vgs), "") for vds in cells["x"]] for vgs in cells["y"]]
        figures += [
            drawn | {"leads": "traces"},
            text("Click a cell of the map to see its S-parameters.", "quiet"),
        ]
    yield from list(filter(None, figures)) or [text("There is nothing to draw over bias yet.", "quiet")]


def _mapped(row: DeviceSummary) -> dict[tuple[str, str], float | None]:
    """By title and unit."""
    error = row.median_error and 100 * row.median_error
    dc = (r for r in row.dc_figures.values() if r.parameter in dc_answers.MAIN and not r.flag)
    rf = {("Peak ft", "Hz"): row.ft, ("Peak fmax", "Hz"): row.fmax, ("Median fit error", "%"): error}
    return rf | {(r.parameter, r.unit): r.value for r in dc}


def wafer(rows: Sequence[DeviceSummary]) -> Iterator[Block]:
    structures = defaultdict(list)
    varied = len({row.temperature for row in rows}) > 1
    for row in rows:
        if row.die:
            structures[row.structure + f" at {describe_temperature(row.temperature)}" * varied].append(row)
    for structure, own in list(structures.items())[:8]:
        yield heading(f"{structure}, on {len(own)} dies")
        mapped = [(row.die, _mapped(row)) for row in own if row.die]
        for title, unit in dict.fromkeys(key for _, found in mapped for key in found):
            if values := {(die[0], die[1]): v for die, found in mapped if (v := found.get((title, unit)))}:
                middle = (
                    quantity(median(values.values()), unit, 3)
                    if unit != "%"
                    else f"{median(values.values()):.2f} %"
                )
                yield heat_map(
                    f"{title} (median {middle})",
                    values,
                    unit,
                    axis("Column", dtick=1),
                    axis("Row", dtick=1, scaleanchor="x"),
                )
