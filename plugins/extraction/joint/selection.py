"""Chooses among a few physical circuits: the simplest that the data do not clearly reject."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit

from ...circuits import NAMED
from ..shared.cold_channel import gate_conducts, is_schottky
from ..shared.sampling import evenly_spaced
from .fits import Fitter
from .priors import Priors
from .solver import Solution

_PADS, _LEAKAGE, _GATE_NETWORK = ("cpg", "cpd"), ("ggs", "ggd"), ("rgp", "cgp")
_ELECTRODES = ("cpgd", "cpdi")
_SAMPLE = 14  # biases on which the choice is made
_NO_LEAKAGE = 1e-7  # even a diode conducts only 4 µS at this gate current, which no analyser sees
_CHANCE = 10  # in −2 ln L: what a circuit must gain beyond Akaike's price
_WORTH = 0.15  # the share of a misfit that a larger circuit must remove
_WORTH_ON_III_V = 0.75  # the same for a silicon circuit, where the gate looks like a Schottky gate
_POLES = (("cjd", "cbk", "rbk"), ("cdb", "", "rdb"), ("cgp", "", "rgp"), ("cgb", "", "rgb"))


def sample(priors: Priors, most: int = _SAMPLE) -> list[Measurement]:
    """Evenly spread, with the extremes, and the highest gate current: an element may matter only there."""
    every = priors.measurements
    chosen = {*priors.extremes(every), max(every, key=lambda m: m.y[0, 0, 0].real)}
    chosen |= (
        set(evenly_spaced([m for m in every if m not in chosen], most - len(chosen)))
        if len(every) > len(chosen)
        else set()
    )
    return [m for m in every if m in chosen]


def unseen_poles(solution: Solution) -> list[str]:
    """The elements of each RC network whose pole is below the band. It would decide the model at DC, untested."""
    lowest = min(m.omega[0] for m in solution.problem.measurements)
    column = dict(zip(solution.problem.names, np.median(solution.x, axis=0), strict=True))
    return [
        name
        for names in _POLES
        if names[2] in column and sum(column.get(c, 0.0) for c in names[:2]) * column[names[2]] * lowest > 1
        for name in filter(None, names)
    ]


def misfit(solution: Solution) -> float:
    """What a typical bias misses by, as a multiple of the variance of its noise."""
    noise = np.array([m.noise for m in solution.problem.measurements])
    return float(np.mean(np.sort(solution.variance.smooth / noise**2)[: max(len(noise) * 9 // 10, 1)]))


def is_better(larger: Solution, smaller: Solution, worth: float = _WORTH) -> bool:
    """By Akaike's criterion, with a margin against chance, and a price where no circuit is exact."""
    # An element that only softens one bad contact is no part of the device.
    sound = ~larger.outliers
    counts = 8 * larger.problem.traces.lengths[sound]
    gain = counts @ np.log((smaller.squares[sound] + 1e-15) / (larger.squares[sound] + 1e-15))
    noise = np.array([m.noise for m in smaller.problem.measurements])[sound]
    missed = counts @ np.maximum(1 - counts * (1.2 * noise) ** 2 / smaller.squares[sound], 0)
    price = 2 * (larger.problem.unknowns - smaller.problem.unknowns) + _CHANCE - np.log(1 - worth) * missed
    return bool(gain > price) and not unseen_poles(larger)


class _Search:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter, every = fitter, fitter.priors.measurements
        self._raw, self._schottky = every[0].labels.get("deembedded") != "yes", is_schottky(every)
        # Pads and a gate current cannot be left out for being hard to see: they would hide in cgs, cds and rg.
        self._kept = {*fitter.limits, *_PADS * self._raw, *_LEAKAGE * any(map(gate_conducts, every))}
        for together in (
            _PADS,
            _LEAKAGE,
            _GATE_NETWORK,
            ("cdb", "rdb"),
            ("cgb", "rgb"),
            ("cjd", "rbk", "cbk"),
        ):
            self._kept.update(together if fitter.limits.keys() & set(together) - {"cjd"} else ())

    def _circuit(self, names: Collection[str]) -> Circuit | None:
        """None if it cannot hold an element that the user has fixed or bounded."""
        circuit = FET.only({*names, *self._kept})
        return circuit if circuit.elements.keys() >= {*names, *self._kept} else None

    def _afresh(self, names: Collection[str], rival: Solution | None = None) -> Solution | None:
        # What is hard to beat, being a HEMT or within the noise, spares us most of a hopeless fit.
        hard = rival and (self._schottky or not rival.variance.common)
        circuit = self._circuit(names)
        return self._fitter.afresh(circuit, rival, 1.2 if hard else 10.0) if circuit else None

    def _grown(self, current: Solution, extra: Collection[str], worth: float = _WORTH) -> Solution:
        names = set(current.problem.elements)
        if names >= set(extra) or not (circuit := self._circuit({*names, *extra})):
            return current
        larger = self._fitter.extended(current, circuit)
        return larger if is_better(larger, current, worth) else current

    def _hemt(self) -> Solution | None:
        if not (found := self._afresh(NAMED["hemt"].elements.keys() - {*_PADS, *_LEAKAGE})):
            return None
        found = self._grown(found, _PADS)
        if "cpg" in found.problem.elements:
            self._fitter, found = self._fitter.with_series(found, self._fitter.priors.cold_series)
            found = self._grown(found, _ELECTRODES)
        return found

    def _winner(self, *solutions: Solution | None) -> Solution | None:
        """They are given from the simplest on, and each must clearly beat the best before it."""
        worth, best = _WORTH_ON_III_V if self._schottky else _WORTH, None
        for found in filter(None, solutions):
            best = found if not best or is_better(found, best, worth) else best
        return best

    def best(self) -> Solution:
        insulating = self._hemt() if self._schottky else self._afresh(NAMED["soi"].elements)
        bulk = self._afresh(NAMED["bulk-rc"].elements, insulating)
        simple, body = self._winner(insulating, bulk), None
        if not simple or simple is bulk or simple.variance.common:
            body = self._afresh(NAMED["bulk-body"].elements, simple)
        if not (best := self._winner(simple, body)):
            return self._fitter.afresh(FET.only({*NAMED["soi"].elements, *self._kept}))
        if best is not body or best.variance.common < 0.6:
            return self._adjusted(best)
        # A floating body has elements enough to pass for pads or a gate network, so the others may have theirs first.
        simple = self._winner(*(self._adjusted(found) for found in (insulating, bulk) if found))
        if simple and misfit(simple) < misfit(best):
            return self._winner(simple, best) or best
        return self._adjusted(best)

    def _adjusted(self, found: Solution) -> Solution:
        """With the parts that some processes and fixtures add to a circuit."""
        names = set(found.problem.elements)
        always: list[tuple[str, ...]]
        if "rbb" in names:  # ri is the channel's resistance, at frequencies too high for a quasi-static model
            always, on_misfit = [], [("ri",), _GATE_NETWORK, _PADS]
        elif "rbk" in names:
            always, on_misfit = [_GATE_NETWORK], [("cds",), _PADS]
        else:
            always, on_misfit = [_PADS, ("rgd",), _GATE_NETWORK], [("tau_ds",)]
        leaks = any(m.ig is None or abs(m.ig) > _NO_LEAKAGE for m in self._fitter.priors.measurements)
        if leaks and found.variance.common > 0.3 and (larger := self._grown(found, _LEAKAGE)) is not found:
            # A gate that leaks, with no substrate under it, is a HEMT's. None of that circuit is left out.
            hemt = "cjd" not in names and self._circuit({*larger.problem.elements, "rgd"})
            found = self._fitter.extended(larger, hemt) if hemt else larger
        for extra in [*always, *on_misfit]:
            if extra in always or found.variance.common > 0.3:
                # After dummies, pads must be plain to see.
                found = self._grown(found, extra, 0.5 if extra is _PADS else _WORTH)
        if "tau_ds" in names - self._kept:
            plain = self._fitter.reduced(found, FET.only(set(found.problem.elements) - {"tau_ds"}))
            found = found if is_better(found, plain) else plain
        return found


def choose(fitter: Fitter) -> Solution:
    found = _Search(fitter).best()
    if found.outliers.any():  # choose again, without what a bad contact may have brought in
        sound = [m for m, odd in zip(fitter.measurements, found.outliers, strict=True) if not odd]
        return _Search(replace(fitter, measurements=sound)).best()
    return found


def describe(circuit: Circuit | Sequence[str]) -> str:
    """The nearest named circuit and the difference from it, such as `bulk-rc + rgd`."""
    own = circuit.elements.keys() if isinstance(circuit, Circuit) else dict.fromkeys(circuit).keys()
    name, nearest = min(NAMED.items(), key=lambda item: len(own ^ item[1].elements.keys()))
    more = [f"+ {element}" for element in own if element not in nearest.elements]
    return " ".join([name, *more, *(f"- {element}" for element in nearest.elements if element not in own)])
