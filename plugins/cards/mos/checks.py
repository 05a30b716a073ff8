"""What designers complain about in a card, looked for on fine grids at the corners of its range and beyond."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from labauto import Card, Check, Device, LabautoError
from labauto.compact import BiasPoints, CompactModel, OperatingPoints
from labauto.kit import describe_temperature
from labauto.twoport import Real
from labauto.units import format_quantity

from ..structures import completed, sign_of
from .stages import Mask
from .targets import ON_CURRENT

_STEP = 0.005  # V
_MOST_STEPS = 1200
_CONDUCTING = 1e-3 * ON_CURRENT  # for each square. Below it, leakage may set the current
_VOLTS_BEYOND, _KELVIN_BEYOND = 0.15, 0.1
_SIZES_BEYOND = (0.9, 1.2)
_REMEDY = "Keep designs away from that corner, or measure a device there and fit again"
_MOST_CHANGE = 1.5  # of the highest current, for each square, from the range's edge to beyond it


class Worst(NamedTuple):
    value: float
    where: str


@dataclass(frozen=True)
class Line:
    """The card along one voltage. Voltages and the current have the signs of an n device."""

    device: Device
    sign: int
    along: int
    volts: Real
    current: Real

    @property
    def slope(self) -> Real:
        """gm or gds."""
        return np.gradient(self.current, self.volts[:, self.along])

    def above(self, least: float) -> Mask:
        """Where the channel carries more than `least` for each square, and far more than the leakage."""
        d, lowest = self.device, int(np.argmin(self.current))
        found = self.current > least * (d.finger_width or 0) * (d.fingers or 1) / (d.gate_length or 1)
        if self.along == 0 and lowest:
            found &= (np.arange(len(found)) > lowest) & (self.current > 30 * self.current[lowest])
        return found

    def worst(self, values: Real, chosen: Mask) -> Worst:
        values = np.where(chosen, values, 0)
        return _worst(values, self.device, self.sign * self.volts)


@dataclass(frozen=True)
class Corner:
    """All that is simulated of one size at one temperature."""

    transfer: Sequence[Line]
    output: Sequence[Line]
    biases: BiasPoints
    """A coarse grid."""
    forward: OperatingPoints
    reverse: Real
    """The currents on that grid with source and drain exchanged."""

    @property
    def drive(self) -> float:
        """The highest current, for each square."""
        d = self.biases.device
        return max(line.current.max() for line in self.output) * (d.gate_length or 0) / (d.finger_width or 1)


def _worst(values: Real, device: Device, volts: Real) -> Worst:
    k = int(np.argmax(values))
    bias = ", ".join(
        f"{name} {v + 0.0:.3g} V" for name, v in zip(("Vgs", "Vds", "Vbs"), volts[k], strict=True)
    )
    return Worst(max(float(values[k]), 0.0), f"{_size(device)}, {bias}")


def _size(d: Device) -> str:
    length, width = (format_quantity(size or 0, "m", 3) for size in (d.gate_length, d.finger_width))
    return f"l {length}, w/nf {width}, {describe_temperature(d.temperature)}"


def _negative_gm(corner: Corner) -> Iterator[Worst]:
    """As a fraction of the highest gm."""
    for line in corner.transfer:
        yield line.worst(-line.slope / abs(line.slope).max(), line.above(_CONDUCTING))


def _negative_gds(corner: Corner) -> Iterator[Worst]:
    """As a fraction of Id/Vds."""
    for line in corner.output:
        yield line.worst(-line.slope * line.volts[:, 1] / line.current, line.above(ON_CURRENT))


def _kinks(lines: Sequence[Line]) -> Iterator[Worst]:
    """The second difference of the slope's logarithm, which is the relative size of a step in the slope."""
    for line in lines:
        least = 0.05 * abs(line.current) / abs(line.volts[:, line.along]).max()  # a smaller slope is as none
        steps = abs(np.diff(np.arcsinh(line.slope / least) + np.log(least), 2))
        chosen = line.above(_CONDUCTING)
        chosen[:3] = chosen[-3:] = False  # the slopes at the ends are one-sided
        yield line.worst(np.pad(steps, 1), chosen)


def _dips(line: Line, values: Real, chosen: Mask) -> Worst:
    """How far `values` lie below what they reach on both sides, which is zero for a curve with one peak."""
    own = np.where(chosen, values, -np.inf)
    rim = np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
    return line.worst(rim - own, chosen)


def _gm_dips(corner: Corner) -> Iterator[Worst]:
    for line in corner.transfer:
        yield _dips(line, line.slope / abs(line.slope).max(), line.above(_CONDUCTING))


def _gds_humps(corner: Corner) -> Iterator[Worst]:
    """gds falls into saturation, and may rise again towards breakdown."""
    for line in corner.output:
        least = 0.01 * line.current.max() / line.volts[:, 1].max()
        yield _dips(line, -np.arcsinh(line.slope / least), line.above(_CONDUCTING))


def _efficiency_rises(corner: Corner) -> Iterator[Worst]:
    """How far gm/Id climbs again once it has fallen, as a fraction of its highest value."""
    for line in corner.transfer:
        if (chosen := line.above(_CONDUCTING)).any():
            efficiency = np.gradient(np.log(abs(line.current)), line.volts[:, 0])
            yield _dips(line, efficiency / abs(efficiency[chosen]).max(), chosen)


def _negative_capacitance(corner: Corner) -> Iterator[Worst]:
    """As a fraction of the highest Cgg. Others, such as Cds, are negative in a sound transistor too."""
    c = corner.forward.capacitance
    assert c is not None
    own = {"Cgg": c[:, 0, 0], "Cdd": c[:, 1, 1], "Cbb": c[:, 2, 2], "Css": c.sum(axis=(1, 2))}
    for name, values in (own | {"Cgd": -c[:, 0, 1], "Cgs": c[:, 0].sum(axis=1)}).items():
        value, where = _worst(-values / abs(own["Cgg"]).max(), corner.biases.device, corner.biases.volts)
        yield Worst(value, f"{where}, in {name}")


def _offset(corner: Corner) -> Iterator[Worst]:
    """The current from drain to source at Vds = 0, as the Vds that would drive it through the open channel."""
    gate, drain, bulk = corner.forward.current.T
    assert corner.forward.conductance is not None
    through = abs(drain + (gate + bulk) / 2)  # half of the leakage leaves by the drain
    volts = through / abs(corner.forward.conductance[:, 1, 1]).max()
    yield _worst(volts * (corner.biases.volts[:, 1] == 0), corner.biases.device, corner.biases.volts)


def _asymmetry(corner: Corner) -> Iterator[Worst]:
    """Of the drain's current against the source's in the mirrored bias, as a fraction."""
    drain, source = corner.forward.current[:, 1], -corner.reverse.sum(axis=1)
    values = abs(drain - source) / np.maximum(abs(drain), 1e-3 * abs(drain).max())
    yield _worst(values, corner.biases.device, corner.biases.volts)


class Rule(NamedTuple):
    name: str
    fault: str
    measure: Callable[[Corner], Iterator[Worst]]
    limit: float
    unit: str = ""


_SIGNS = (
    Rule("gm-positive", "gm is negative", _negative_gm, 0.01),
    Rule("gds-positive", "gds is negative", _negative_gds, 0.001),
    Rule("capacitance-positive", "a capacitance is negative", _negative_capacitance, 0.01),
)
RULES = (
    *_SIGNS,
    Rule("gm-smooth", "gm has a kink", lambda corner: _kinks(corner.transfer), 0.1),
    Rule("gds-smooth", "gds has a kink", lambda corner: _kinks(corner.output), 0.25),
    Rule("gm-monotonic", "gm has a second peak", _gm_dips, 0.05),
    Rule("gds-monotonic", "gds has a hump", _gds_humps, 0.1),
    Rule("gm-id-monotonic", "gm/Id rises again", _efficiency_rises, 0.05),
    Rule("zero-current", "a current flows without Vds", _offset, 1e-6, "V"),
    Rule("symmetry", "source and drain differ", _asymmetry, 0.01),
)


@dataclass(frozen=True)
class Grid:
    """The corners of a range. Voltages have the signs of an n device."""

    model: CompactModel
    card: Card
    time_limit: float
    ranges: Mapping[str, tuple[float, float]]

    def widened(self, ranges: Mapping[str, tuple[float, float]]) -> "Grid":
        return replace(self, ranges={**self.ranges, **ranges})

    def corners(self) -> list[Corner]:
        keys = ("temperature", "gate_length", "finger_width")
        blank = Device(name="corner", fingers=round(self.ranges["fingers"][0]))
        diffusion = self.card.network.get("diffusion", 0)
        devices = [
            completed(blank.model_copy(update=dict(zip(keys, own, strict=True))), diffusion)
            for own in product(*(dict.fromkeys(self.ranges[key]) for key in keys))
        ]
        sign, (lines, coarse) = sign_of(self.card.polarity), self._biases()
        mirrored = coarse - coarse[:, [1]] * [1, 2, 1]
        parts = [*(volts for _, volts in lines), mirrored, coarse]
        points = [BiasPoints(d, sign * volts + 0.0, volts is coarse) for d in devices for volts in parts]
        (found,) = self.model.evaluate([self.card], points, self.time_limit)
        corners = []
        for start in range(0, len(points), len(parts)):
            *along, reverse, forward = found[start : start + len(parts)]
            biases = points[start + len(parts) - 1]
            if not all(np.isfinite(own.current).all() for own in (*along, reverse, forward)):
                raise LabautoError(f"its currents are not finite at {_size(biases.device)}")
            drawn = [
                Line(biases.device, sign, axis, volts, sign * own.current[:, 1])
                for (axis, volts), own in zip(lines, along, strict=True)
            ]
            transfer, output = ([line for line in drawn if line.along == axis] for axis in (0, 1))
            corners.append(Corner(transfer, output, biases, forward, reverse.current))
        return corners

    def _biases(self) -> tuple[list[tuple[int, Real]], Real]:
        """Lines along Vgs (0) or Vds (1), and a coarse grid."""
        (off, gate), (_, drain), (back, front) = (self.ranges[key] for key in ("vgs", "vds", "vbs"))
        bodies = list(dict.fromkeys([min(front, 0.0), min(back, 0.0)]))

        def line(axis: int, low: float, high: float, *held: float) -> tuple[int, Real]:
            steps = np.linspace(low, high, min(round((high - low) / _STEP), _MOST_STEPS) + 1)
            return axis, np.insert(np.tile(held, (len(steps), 1)), axis, steps, axis=1)

        lines = [line(0, off, gate, vds, vbs) for vds in (0.05 * drain, drain) for vbs in bodies]
        # A depletion device's range may end at or below 0 V.
        lowest = min(max(off, 0.0), gate / 2) if gate > -off else off
        gates = gate - (gate - lowest) * np.array([2 / 3, 1 / 3, 0])
        lines += [line(1, 0, drain, vgs, bodies[0]) for vgs in gates]
        lines += [line(1, 0, drain, gate, vbs) for vbs in bodies[1:]]
        coarse = product(np.linspace(off, gate, 7), (0, 0.3 * drain, drain), bodies[:1])
        return lines, np.array(list(coarse))


def check(model: CompactModel, card: Card, time_limit: float) -> list[Check]:
    """Each has the worst value that was found, and says where if it fails."""
    volts = {
        key: sorted(sign_of(card.polarity) * v for v in card.ranges[key]) for key in ("vgs", "vds", "vbs")
    }
    # A circuit takes the device through zero bias, whether or not that was measured.
    own = {key: (min(low, 0.0), max(high, 0.1)) for key, (low, high) in volts.items()}
    if volts["vgs"][1] < 0:  # but a depletion device's gate need never get there
        own["vgs"] = (volts["vgs"][0], volts["vgs"][1])
    grid = Grid(model, card, time_limit, {**card.ranges, **own})
    with np.errstate(all="ignore"):
        try:
            corners = grid.corners()
        except LabautoError as error:
            return [replace(_refused("corners", error), status="bad")]
        return [*(_judged(own, corners) for own in RULES), *_beyond(grid, corners)]


def _judged(own: Rule, corners: Sequence[Corner]) -> Check:
    found = [worst for corner in corners for worst in own.measure(corner)]
    value, where = max(found, key=lambda worst: np.nan_to_num(worst.value, nan=np.inf), default=(0.0, ""))
    message = f"there is no corner of the range at which {own.fault}"
    passed = Check(own.name, "good", message, value=value, limit=own.limit, unit=own.unit)
    return passed if value <= own.limit else _failed(passed, f"{own.fault} at {where}")


def _failed(check: Check, message: str) -> Check:
    return replace(check, status="doubtful", message=message, remedy=_REMEDY)


def _refused(name: str, error: LabautoError) -> Check:
    lines = [line.strip() for line in str(error).splitlines()]
    cause = next((line for line in lines if "fatal" in line.lower()), " ".join(lines[:2]))
    return Check(name, "doubtful", f"the card cannot be simulated ({cause})", remedy=_REMEDY)


def _beyond(grid: Grid, inside: Sequence[Corner]) -> Iterator[Check]:
    """The value is the factor by which the highest current changes from the edge of the range."""

    def scaled(keys: Sequence[str], low: float, high: float) -> Grid:
        return grid.widened({key: (low * grid.ranges[key][0], high * grid.ranges[key][1]) for key in keys})

    sound = [
        sign for sign in _SIGNS if _judged(sign, inside).status == "good"
    ]  # the others have been reported
    wider = {
        "bias": scaled(("vgs", "vds", "vbs"), 1 + _VOLTS_BEYOND, 1 + _VOLTS_BEYOND),
        "size": scaled(("gate_length", "finger_width"), *_SIZES_BEYOND),
        "temperature": scaled(("temperature",), 1 - _KELVIN_BEYOND, 1 + _KELVIN_BEYOND),
    }
    for name, own in wider.items():
        try:
            corners = own.corners()
        except LabautoError as error:
            yield _refused(f"beyond-{name}", error)
            continue
        ratios = [corner.drive / _nearest(inside, corner.biases.device).drive for corner in corners]
        factor, k = max((max(ratio, 1 / ratio) if ratio > 0 else np.inf, k) for k, ratio in enumerate(ratios))
        limit = _MOST_CHANGE ** (2 if name == "bias" else 1)  # more drive rightly gives more current
        message = f"just beyond its range of {name}, the card's current changes by a factor of {factor:.2g}"
        found = Check(f"beyond-{name}", "good", message, value=float(factor), limit=limit)
        signs = [_judged(sign, corners) for sign in sound]
        if factor > limit:
            found = _failed(found, f"{message} at {_size(corners[k].biases.device)}")
        elif failed := next((sign for sign in signs if sign.status != "good"), None):
            found = _failed(found, f"just beyond the card's range of {name}, {failed.message}")
        yield found


def _nearest(corners: Sequence[Corner], device: Device) -> Corner:
    def distance(corner: Corner) -> float:
        keys = ("gate_length", "finger_width", "temperature")
        return sum(abs(np.log(getattr(corner.biases.device, key) / getattr(device, key))) for key in keys)

    return min(corners, key=distance)
