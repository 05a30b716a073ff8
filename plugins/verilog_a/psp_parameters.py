"""The parameters of PSP 103 that are fitted, with starts and bounds for any bulk process.

PSP's length and width terms are coefficients of 1 µm / L and 1 µm / W. Their bounds are set by what they may
do to the smallest device. L and W are there the effective sizes.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from labauto import Device
from labauto.compact import Parameter, Process, Stage

_MICRON = 1e-6


class _Range(NamedTuple):
    start: float
    low: float
    high: float
    unit: str = ""
    log: bool = False


def _log(start: float, low: float, high: float, unit: str = "") -> _Range:
    return _Range(start, low, high, unit, log=True)


def _stage(stage: Stage, **ranges: _Range) -> Iterator[Parameter]:
    for name, r in ranges.items():
        yield Parameter(name, r.start, r.low, r.high, stage, log=r.log, unit=r.unit)


def _weight(suffix: str, exponent: str = "") -> Callable[[Device, Mapping[str, float]], float]:
    """Of the term whose name ends in l, w or lw. `exponent` names the power of its length."""

    def weight(device: Device, card: Mapping[str, float]) -> float:
        assert device.gate_length and device.finger_width
        offset = card.get("lvaro", 0) * (1 + card.get("lvarl", 0) * _MICRON / device.gate_length)
        length = device.gate_length + offset - 2 * card.get("lap", 0)
        width = device.finger_width + card.get("wvaro", 0) - 2 * card.get("wot", 0)
        by_length = (_MICRON / max(length, 1e-9)) ** card.get(exponent, 1) if "l" in suffix else 1
        return by_length * (_MICRON / max(width, 1e-9) if "w" in suffix else 1)

    return weight


class _Scale(NamedTuple):
    """The least length and width, in µm."""

    length: float
    width: float

    def terms(
        self, stem: str, most: float, stage: Stage, unit: str = "", only: str = ""
    ) -> Iterator[Parameter]:
        """The terms that PSP adds to `stem`O, each of which changes the smallest device by `most` at most."""
        sizes = {"l": self.length, "w": self.width, "lw": self.length * self.width}
        for suffix in only.split() or sizes:
            term = Parameter(stem + suffix, 0, -most * sizes[suffix], most * sizes[suffix], stage, unit=unit)
            yield replace(term, scales=stem + "o", weight=_weight(suffix, f"{stem}{suffix}exp"))

    def power_law(self, stem: str, most: float, stage: Stage, unit: str = "") -> Iterator[Parameter]:
        """A length term with its exponent. Pockets act even on long gates, so that starts well below 1."""
        yield from self._replace(length=self.length**0.3).terms(stem, most, stage, unit, only="l")
        yield Parameter(f"{stem}lexp", 0.4, 0.12, 2.5, stage, log=True)

    def by_length(self, most: float = 3) -> _Range:
        """For a factor 1 + term · 1 µm / L, which has to stay positive. The next two are alike."""
        return _Range(0, -0.9 * self.length, most * self.length)

    def by_width(self, most: float = 3) -> _Range:
        return _Range(0, -0.9 * self.width, most * self.width)

    def by_area(self, most: float = 3) -> _Range:
        return _Range(0, -0.9 * self.length * self.width, most * self.length * self.width)


def constants(process: Process) -> dict[str, float]:
    switches = dict.fromkeys(("swgeo", "swimpact", "swgidl", "swnud", "swdelvtac"), 1.0)
    # With swjuncap=3 a perimeter includes the edge along the gate, as in BSIM4.
    return switches | {"swjuncap": 3, "wbet": process.widths[0], "swigate": float(process.gate_current)}


def parameters(process: Process) -> list[Parameter]:
    scale = _Scale(process.lengths[0] / _MICRON, process.widths[0] / _MICRON)
    groups = _electrostatics, _mobility, _saturation, _leakage, _temperature, _charge, _junctions
    return [parameter for group in groups for parameter in group(process, scale)]


def _oxide(process: Process) -> float:
    """PSP itself adds the depth of the inversion layer and the gate's depletion, about 0.6 nm together."""
    return max(process.oxide - 0.6e-9, 0.6 * process.oxide)


def _electrostatics(process: Process, scale: _Scale) -> Iterator[Parameter]:
    from scipy.constants import elementary_charge, epsilon_0  # slow to import

    oxide, (length, width) = _oxide(process), scale
    # Doping has risen as oxides have thinned. The flat band starts where it gives the measured threshold.
    doping, potential = 3e23 * 2e-9 / oxide, 1.0
    depletion = math.sqrt(2 * elementary_charge * 11.7 * epsilon_0 * doping * potential)
    flat_band = process.threshold - potential - depletion * process.oxide / (3.9 * epsilon_0)
    # A gate is rarely shorter than 40 oxides, and short-channel effects are slight in a much longer one.
    short = min(length, 60 * oxide / _MICRON)
    yield Parameter("toxo", oxide, 0.6 * oxide, 1.6 * oxide, "oxide", log=True, unit="m", copies=("toxovo",))
    yield from _stage(
        "oxide",
        npo=_log(1.5e26, 2e25, 2e27, "m⁻³"),
        lov=_log(0.08 * short * _MICRON, 0.005 * short * _MICRON, 0.5 * short * _MICRON, "m"),
        novo=_log(5e25, 2e24, 5e26, "m⁻³"),
    )
    yield from _stage(
        "threshold",
        vfbo=_Range(flat_band, flat_band - 0.7, flat_band + 0.7, "V"),
        nsubo=_log(doping, doping / 100, doping * 20, "m⁻³"),
        dphibo=_Range(0, -0.6, 0.6, "V"),
        nsubw=_Range(0, -0.25 * width, width),
        npck=_log(doping / 2, doping / 100, doping * 50, "m⁻³"),
        npckw=_Range(0, -0.25 * width, width),
        lpck=_log(0.4 * short * _MICRON, 0.04 * short * _MICRON, 4 * short * _MICRON, "m"),
        fol1=_Range(0, -length, 0.7 * length),
        fol2=_Range(0, -(length**2), 0.7 * length**2),
        gfacnudo=_Range(0.95, 0.1, 1.5),
        vsbnudo=_Range(0.1, 0, process.supply, "V"),
        dvsbnudo=_Range(1, 0.1, 1 + 2 * process.supply, "V"),
        cto=_Range(0.05, 0, 0.6),
        ctw=scale.by_width(),
        cfl=_log(0.03 * short**1.5, 1e-4 * short**2, 0.5 * length**0.5),
        cflexp=_Range(1.5, 0.5, 3),
        cfw=scale.by_width(),
        cfbo=_Range(0.1, 0, 1, "1/V"),
        cfdo=_Range(0.2, 0, 10, "1/V"),
        pscel=_log(0.03 * short**2, 1e-4 * short**2, 0.6 * length**2),
        pscebo=_Range(0.1, 0, 1, "1/V"),
        pscedo=_Range(0.1, 0, 2, "1/V"),
    )
    yield from scale.terms("vfb", 0.4, "threshold", "V")
    yield from scale.power_law("dphib", 0.4, "threshold", "V")
    yield from scale.terms("dphib", 0.3, "threshold", "V", only="w lw")
    yield from scale.power_law("ct", 0.4, "threshold")
    yield from scale.terms("gfacnud", 0.8, "threshold")


def _mobility(process: Process, scale: _Scale) -> Iterator[Parameter]:
    # The measured mobility is that at some vertical field, and UO that at none.
    mobility, (length, width) = 1.3 * process.mobility, scale
    short = min(length * _MICRON, 60 * _oxide(process))
    yield from _stage(
        "linear",
        uo=_log(mobility, mobility / 4, mobility * 5, "m²/Vs"),
        lvaro=_Range(-0.1 * short, -0.6 * short, 0.3 * short, "m"),
        wot=_Range(0, -0.4 * width * _MICRON, 0.25 * width * _MICRON, "m"),
        fbet1=_Range(0, -0.9, 5),
        lp1=_log(length * _MICRON, 0.1 * length * _MICRON, 10 * length * _MICRON, "m"),
        fbet1w=_Range(0, -2 * width, 2 * width),
        fbet2=_Range(0, -0.5, 2),
        lp2=_log(20 * length * _MICRON, length * _MICRON, 200 * length * _MICRON, "m"),
        betw1=_Range(0, -0.9 * width, 2 * width),
        betw2=_Range(0, -2 * width, 2 * width),
        mueo=_log(0.8, 0.05, 10, "m/V"),
        muew=scale.by_width(1),
        themuo=_Range(1.5, 0.5, 4),
        cso=_Range(0.1, 0, 5),
        csw=scale.by_width(),
        xcoro=_Range(0.03, 0, 1, "1/V"),
        xcorl=scale.by_length(10),
        xcorw=scale.by_width(),
        fetao=_Range(1, 0.2, 3),
        rsw1=_log(100 if process.polarity == "n" else 250, 5, 1e4, "Ω"),
        rsw2=scale.by_width(1),
        rsbo=_Range(0, -0.5, 1, "1/V"),
        rsgo=_Range(0, -0.5, 2, "1/V"),
    )
    yield from scale.power_law("cs", 3, "linear")


def _saturation(process: Process, scale: _Scale) -> Iterator[Parameter]:
    # THESAT is the mobility over the saturation velocity and the length.
    saturation, length = 1.3 * process.mobility / 1e5 / _MICRON, scale.length
    yield from _stage(
        "saturation",
        thesatl=_log(saturation, saturation / 30, saturation * 10, "1/V"),
        thesatlexp=_Range(1, 0.4, 1.6),
        thesato=_Range(0, -0.1, 0.5, "1/V"),
        thesatw=scale.by_width(1),
        thesatlw=scale.by_area(1),
        thesatbo=_Range(0, -0.5, 1, "1/V"),
        thesatgo=_Range(0, -0.5, 2, "1/V"),
        axo=_log(10, 2.5, 30),
        axl=_Range(length, 0, 10 * length),
        alpl=_log(5e-3, 1e-5, 0.2),
        alplexp=_Range(0.7, 0.1, 1.6),
        alpw=scale.by_width(),
        alp1l1=_log(5e-3, 1e-4, 0.3, "V"),
        alp1lexp=_Range(0.3, -0.5, 1.5),
        alp1l2=_Range(0, 0, 10 * length),
        alp2l1=_log(0.1, 1e-3, 10, "1/V"),
        alp2lexp=_Range(0.3, -0.5, 1.5),
        alp2l2=_Range(0, 0, 10 * length),
        vpo=_log(0.05, 2e-3, 2, "V"),
    )


def _leakage(process: Process, scale: _Scale) -> Iterator[Parameter]:
    # Each starts near the least current that can be measured, since far below that it has no slope to follow.
    nanometres = _oxide(process) * 1e9
    gidl = min(20 * process.supply / nanometres, 41)
    if process.gate_current:
        tunnelling = 1e-10 * math.exp(min(15 * nanometres, 32))
        through = _log(tunnelling, tunnelling * 1e-6, tunnelling * 1e5, "A")
        yield from _stage("leakage", iginvlw=through, igovw=through, gc2o=_Range(0.375, 0, 2))
        yield from _stage("leakage", gc3o=_Range(0.063, -1, 1))
        yield from _stage("temperature", stigo=_Range(2, 0, 5))
    yield from _stage(
        "leakage",
        agidlw=_log(1e-6, 1e-12, 1e4, "A/V³"),
        bgidlo=_Range(gidl, 1, 80, "V"),
        cgidlo=_Range(0.1, 0, 1.5),
        a1o=_log(1, 1e-3, 1e3),
        a1l=scale.by_length(10),
        a2o=_Range(10 + process.supply, 3, 60, "V"),
        a3o=_Range(1, 0.3, 2),
        a3l=scale.by_length(1),
        a4o=_Range(0.05, 0, 1, "1/√V"),
    )


def _temperature(process: Process, scale: _Scale) -> Iterator[Parameter]:
    yield from _stage(
        "temperature",
        stvfbo=_Range(3e-4, -2e-3, 2e-3, "V/K"),
        stbeto=_Range(1.5, 0, 3.5),
        stmueo=_Range(0, -3, 3),
        stthemuo=_Range(1, -2, 4),
        stcso=_Range(0, -4, 4),
        strso=_Range(0, -3, 3),
        stthesato=_Range(1, -1, 4),
        sta2o=_Range(0, -1, 1),
        stbgidlo=_Range(0, -4e-3, 2e-3, "1/K"),
    )
    yield from scale.terms("stvfb", 1e-3, "temperature", "V/K")
    yield from scale.terms("stbet", 1.5, "temperature")
    yield from scale.terms("stthesat", 2, "temperature")


def _charge(process: Process, scale: _Scale) -> Iterator[Parameter]:
    length, width = process.lengths[0], process.widths[0]
    yield from _stage(
        "charge",
        dlq=_Range(0, -0.6 * length, 0.4 * length, "m"),
        dwq=_Range(0, -0.4 * width, 0.4 * width, "m"),
        cfrw=_Range(1e-16, 0, 1e-15, "F"),
        cgbovl=_Range(0, 0, 1e-15, "F"),
        delvtaco=_Range(0, -0.5, 0.5, "V"),
        facneffaco=_Range(1, 0.1, 8),
    )
    yield from scale.power_law("delvtac", 0.4, "charge", "V")
    yield from scale.terms("facneffac", 3, "charge", only="l")


def _junctions(process: Process, scale: _Scale) -> Iterator[Parameter]:
    """An edge starts like a strip of the bottom that is as wide as the junction is deep."""
    for part, depth, per in (("bot", 1.0, "m²"), ("sti", 1e-7, "m"), ("gat", 1e-7, "m")):
        ranges = {
            "cjor": _log(1e-3 * depth, 1e-5 * depth, 3e-2 * depth, f"F/{per}"),
            "vbir": _Range(0.9, 0.4, 2, "V"),
            "p": _Range(0.4, 0.1, 0.9),
            "idsatr": _log(1e-8 * depth, 1e-13 * depth, 1e-3 * depth, f"A/{per}"),
            "phig": _Range(1.16, 0.8, 1.5, "V"),
            "csrh": _log(100 * depth, 0.01 * depth, 1e7 * depth),
            "ctat": _log(100 * depth, 0.01 * depth, 1e7 * depth),
            "mefftat": _log(0.25, 0.02, 5),
        }
        if part == "gat":
            # Only transistors show what leaks along the gate. That sets the off current when they are hot.
            del ranges["idsatr"]
            yield from _stage("leakage", idsatrgat=_log(1e-12, 1e-17, 1e-7, "A/m"))
        yield from _stage("junction", **{stem + part: r for stem, r in ranges.items()})
