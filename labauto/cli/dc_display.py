"""The lines of the printed summary's table of DC figures."""

from collections.abc import Sequence
from math import isfinite

from labauto.analysis.summary import DeviceSummary
from labauto.data.results import Result
from labauto.units import format_quantity

_SCALED = {"vth": ("mV", 1e3), "swing": ("mV/dec", 1e3), "dibl": ("mV/V", 1e3)}


def _cell(r: Result) -> str:
    if not isfinite(r.value):
        return "?"
    text = (
        f"{r.value * _SCALED[r.parameter][1]:.0f}"
        if r.parameter in _SCALED
        else format_quantity(r.value, r.unit, 3)
    )
    return text + "?" * bool(r.flag)


def dc_lines(rows: Sequence[DeviceSummary], names: Sequence[str]) -> list[dict[str, str]]:
    """Each maps a column's heading to its cell."""
    lines, varied = [], len({row.temperature for row in rows}) > 1
    for row in rows:
        line = {"Device": row.name}
        line |= {
            f"{k}\num": f"{size * 1e6:.3g}" for k, size in (("W", row.width), ("L", row.gate_length)) if size
        }
        if varied and row.temperature:
            line["T\nC"] = f"{row.temperature - 273.15:.0f}"
        for r in filter(None, map(row.dc_figures.get, names)):
            line[r.parameter + (f"\n{_SCALED[r.parameter][0]}" if r.parameter in _SCALED else "")] = _cell(r)
        lines.append(line)
    return lines
