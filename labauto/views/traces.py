"""The measured two-port against the model: at one point, or at several biases overlaid."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from labauto import twoport
from labauto.circuit import Circuit
from labauto.data.measurement import Measurement
from labauto.data.results import Model
from labauto.twoport import Complex, Real
from labauto.views.blocks import (
    PALETTE,
    Block,
    axis,
    figure,
    label,
    numbers,
    quantity,
    series,
    text,
    thinned,
    within,
)

__all__ = ["Overlaid", "at_a_glance", "overlay", "traces"]

_ENTRIES = {"11": (0, 0), "21": (1, 0), "12": (0, 1), "22": (1, 1)}
_MOST_MARKERS = 70
_MOST_OVERLAID_MARKERS = 35


class Overlaid(NamedTuple):
    name: str
    colour: int
    measurement: Measurement
    model: Model | None


class _Pair(NamedTuple):
    """Measured values and, if there is a model, modelled ones. They share a colour and a name."""

    name: str
    colour: int
    frequency: Real
    values: Sequence[Complex]


def _picks(m: Measurement, most: int) -> Any:
    return np.array(thinned(range(len(m.frequency)), most))


@lru_cache(maxsize=8)
def _gigahertz(frequency: bytes) -> list[str]:
    """Remembered, since every chart of a run has the same."""
    return [f"{hertz / 1e9:.3g} GHz" for hertz in np.frombuffer(frequency).tolist()]


def _sampled(m: Measurement, model: Model | None, circuit: Circuit, most: int) -> tuple[Real, list[Complex]]:
    picks = _picks(m, most)
    return m.frequency[picks], [m.s[picks], *([circuit.s(model.elements, m.omega[picks])] if model else [])]


def _entries(letter: str, frequency: Real, matrices: Sequence[Complex]) -> list[_Pair]:
    return [
        _Pair(letter + name, colour, frequency, [values[:, i, j] for values in matrices])
        for colour, (name, (i, j)) in enumerate(_ENTRIES.items())
    ]


def _decibels(values: Complex) -> Real:
    return 20 * np.log10(np.abs(values))


def _degrees(values: Complex) -> Real:
    return np.angle(values, deg=True)


def _over_frequency(title: str, pairs: Sequence[_Pair], part: Callable[[Complex], Real], unit: str) -> Block:
    data = [
        series(name, f, part(own), colour, mode, legendgroup=label(name), showlegend=mode == "markers")
        for name, colour, f, values in pairs
        for mode, own in zip(("markers", "lines"), values, strict=False)
    ]
    return figure(title, data, xaxis=axis("Frequency", "Hz"), yaxis=axis("", unit))


def _phase(title: str, pairs: Sequence[_Pair]) -> Block:
    block = _over_frequency(title, pairs, _degrees, "degrees")
    for line in block["data"]:
        if line["mode"] == "lines":  # it breaks where the phase wraps, and draws no false edge
            wraps = np.flatnonzero(abs(np.diff(line["y"])) > 180) + 1
            line |= {key: np.insert(line[key], wraps, np.nan) for key in "xy"}
    return block


def _round_chart(title: str, kind: str, pairs: Sequence[_Pair]) -> Block:
    data = []
    for name, colour, f, values in pairs:
        for mode, own in zip(("markers", "lines"), values, strict=False):
            z = (1 + own) / (1 - own + 1e-12)
            place = {"real": numbers(z.real), "imag": numbers(z.imag)}
            if kind == "scatterpolar":
                place = {"r": numbers(abs(own)), "theta": numbers(_degrees(own))}
            style = {"line": {"color": PALETTE[colour], "width": 1.6}, "marker": {"size": 4}}
            hover: Block = {"hoverinfo": "skip", "showlegend": False}
            if mode == "markers":
                hover = {"text": _gigahertz(f.astype(float).tobytes())}
            names = {"name": label(name), "legendgroup": label(name)}
            data.append({"type": kind, "mode": mode, **names, **place, **style, **hover})
    return figure(title, data)


def at_a_glance(m: Measurement, model: Model | None, circuit: Circuit) -> tuple[Block, Block]:
    """S in dB, and the Smith chart."""
    s = _entries("S", *_sampled(m, model, circuit, _MOST_OVERLAID_MARKERS))
    title = "S, measured and model" if model else "S, measured"
    return _over_frequency(title, s, _decibels, "dB"), _round_chart("S11 and S22", "scattersmith", s[::3])


def traces(m: Measurement, model: Model | None, circuit: Circuit) -> Iterator[Block]:
    facts = [
        f"{name} {quantity(amps, 'A', 3)}" for name, amps in (("Id", m.id), ("Ig", m.ig)) if amps is not None
    ]
    facts.append("de-embedded" if m.labels.get("deembedded") == "yes" else "not de-embedded")
    whole = [m.s]
    if model:
        whole.append(circuit.s(model.elements, m.omega))
        facts.append(f"fit error {twoport.fit_error(whole[1], m.s):.2%}")
    picks = _picks(m, _MOST_MARKERS)
    f, matrices = m.frequency[picks], [s[picks] for s in whole]
    band = " to ".join(quantity(hertz, "Hz", 3) for hertz in dict.fromkeys(m.frequency[[0, -1]].tolist()))
    band += f" ({len(f)} of {len(m.frequency)} frequencies are drawn)" * (len(f) < len(m.frequency))
    yield text(
        f"{band}; {', '.join(facts)}. "
        + ("Points are measured, and lines are the model." if model else "There is no model of this point."),
        "quiet",
    )
    if m.flag:
        yield text(f"This point is flagged, and left out of the fits: {m.flag}", "warning")
    s = _entries("S", f, matrices)
    y = [twoport.s_to_y(own) for own in matrices]
    gains = [_Pair("h21", 4, f, [own[:, 1, 0] / own[:, 0, 0] for own in y]), s[1]]
    gain = _over_frequency("Gain", gains, _decibels, "dB")
    gain["layout"]["xaxis"] |= {"type": "log", "dtick": 1}
    yield gain
    yield _over_frequency("S, magnitude", s, _decibels, "dB")
    yield _phase("S, phase", s)
    yield _round_chart("S11 and S22", "scattersmith", s[::3])
    yield _round_chart("S21", "scatterpolar", s[1:2])
    yield _round_chart("S12", "scatterpolar", s[2:3])
    for letter, converted, unit in (("Y", y, "S"), ("Z", [twoport.s_to_z(own) for own in matrices], "Ohm")):
        for word, part in (("Re", np.real), ("Im", np.imag)):
            block = _over_frequency(f"{word} {letter}", _entries(letter, f, converted), part, unit)
            # Z grows without bound towards DC, and would flatten the rest.
            upper = part(converted[0][len(f) // 6 :])
            margin = 0.2 * np.ptp(upper)
            limits = float(upper.min() - margin), float(upper.max() + margin)
            yield within(block, limits if letter == "Z" and np.isfinite(upper).all() else None)


def overlay(shown: Sequence[Overlaid], total: int, circuit: Circuit) -> Iterator[Block]:
    """`total` is the number of biases of which these were picked."""
    left_out = f" Left out: {total - len(shown)} of {total} biases." * (total > len(shown))
    yield text(f"Points are measured, and lines are the model.{left_out}", "quiet")
    sampled = [_sampled(one.measurement, one.model, circuit, _MOST_OVERLAID_MARKERS) for one in shown]
    names = [one.name + " (flagged)" * bool(one.measurement.flag) for one in shown]
    pairs = {
        entry: [
            _Pair(name, one.colour, f, [values[:, i, j] for values in matrices])
            for name, one, (f, matrices) in zip(names, shown, sampled, strict=True)
        ]
        for entry, (i, j) in _ENTRIES.items()
    }
    yield _over_frequency("S21, magnitude", pairs["21"], _decibels, "dB")
    yield from (_round_chart(f"S{entry}", "scattersmith", pairs[entry]) for entry in ("11", "22"))
    yield _phase("S21, phase", pairs["21"])
    yield _over_frequency("S12, magnitude", pairs["12"], _decibels, "dB")
    yield _phase("S12, phase", pairs["12"])
