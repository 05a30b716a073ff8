"""Chooses among a few physical circuits: the simplest of the device's technology that the data do not reject."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from labauto import Measurement
from labauto.circuit import FET, Circuit

from ...circuits import DISTRIBUTED, NAMED
from ..shared.cold_channel import cold_biases
from ..shared.sampling import evenly_spaced
from ..shared.technology import Technology, gate_conducts
from .body_priors import has_body, has_junctions
from .channel_priors import has_access
from .comparison import WORTH, disagreement, fits_alike, is_better, misses
from .fits import Fitter
from .priors import SERIES, Priors
from .series_checks import against_cold
from .solver import Solution

_SAMPLE = 14  # biases on which the choice is made
_COLD_SAMPLE = 2  # of them with an open channel at Vds = 0, which show the series resistances
_NO_LEAKAGE = 1e-7  # even a diode conducts only 4 µS at this gate current, which no analyser sees
_EARLY_SHARE = 0.2  # of its worth, which a part must show in its first steps
_OTHER_TECHNOLOGY = 0.75  # the share of a misfit that a circuit must remove against the evidence


class _Part(NamedTuple):
    """Elements that a circuit has only if the data show them."""

    elements: tuple[str, ...]
    worth: float = WORTH
    subtle: bool = False
    """Whether it can move other elements and leave no misfit, so that it is always tried."""


# These three can soak up a misfit of any kind, so they must remove most of one.
_GATE_NETWORK = _Part(("rgp", "cgp"), worth=0.5)
_LEAKAGE = _Part(("ggs", "ggd"), worth=0.5)
_PADS = _Part(("cpg", "cpd"), worth=0.5)
_ELECTRODES = _Part(("cpgd", "cpdi"))
_DISTRIBUTED = _Part(DISTRIBUTED, subtle=True)
_FIXTURE = (_LEAKAGE, _PADS, _Part((*_LEAKAGE.elements, *_PADS.elements), worth=0.5))
_TOGETHER = (*(part.elements for part in (_LEAKAGE, _PADS, _GATE_NETWORK)), ("cdb", "rdb"), ("cgb", "rgb"))


class _Candidate(NamedTuple):
    name: str
    parts: tuple[_Part, ...] = ()
    more: tuple[str, ...] = ()
    """Elements beyond the named circuit's."""
    last_resort: bool = False
    """Whether it is tried only if those before it miss the data."""


_SUBTLE_GATE_NETWORK = _GATE_NETWORK._replace(subtle=True)
_CANDIDATES: dict[Technology, tuple[_Candidate, ...]] = {
    "mosfet": (
        _Candidate(
            "soi", (_SUBTLE_GATE_NETWORK, *_FIXTURE, _Part(("rgd",)), _Part(("tau_ds",), subtle=True))
        ),
        _Candidate("bulk-rc", (_SUBTLE_GATE_NETWORK, _Part(("cds",)), *_FIXTURE)),
        _Candidate("bulk-junctions", (_DISTRIBUTED, _GATE_NETWORK, *_FIXTURE)),
        _Candidate("bulk-body", (_DISTRIBUTED, _GATE_NETWORK, *_FIXTURE)),
        # A fit that lacks a long channel's lag ends too far off for these to start from it.
        _Candidate(
            "bulk-nqs", (_Part(("tau_fast",), worth=0.75), _GATE_NETWORK, *_FIXTURE), last_resort=True
        ),
        _Candidate("bulk-body", more=("rg_ch",), last_resort=True),
    ),
    "hemt": (
        _Candidate("hemt-access", (_Part(("tau_ch",), subtle=True), *_FIXTURE)),
        _Candidate("hemt", (*_FIXTURE, _ELECTRODES, _Part(("tau_ds",), worth=0.5))),
    ),
}
"""In the order of preference."""


@dataclass(frozen=True)
class Choice:
    solution: Solution
    disagreement: Mapping[str, float]
    """By element, how far other circuits that fit alike differ from it, as a share of its value."""


def sample(priors: Priors, most: int = _SAMPLE) -> list[Measurement]:
    """Evenly spread, with the extremes, and the highest gate current: an element may matter only there."""
    every = priors.measurements
    chosen = {*priors.extremes(every), max(every, key=lambda m: m.y[0, 0, 0].real)}
    chosen.update(evenly_spaced(opened, _COLD_SAMPLE) if (opened := cold_biases(every)[1]) else ())
    if others := [m for m in every if m not in chosen]:
        chosen.update(evenly_spaced(others, most - len(chosen)))
    return [m for m in every if m in chosen]


class _Search:
    def __init__(self, fitter: Fitter) -> None:
        priors, every = fitter.priors, fitter.priors.measurements
        # Under a Schottky gate the cold biases give rs + rd well, and keep a free gds from absorbing it.
        if priors.evidence.technology == "hemt" and priors.cold_series:
            fitter = replace(fitter, priors=priors.knowing({SERIES: priors.cold_series, **priors.known}))
        self._fitter = fitter
        self._deembedded = every[0].labels.get("deembedded") == "yes"
        self._fins = every[0].device.fins
        self._may_leak = any(m.ig is None or abs(m.ig) > _NO_LEAKAGE for m in every)
        # Pads and a gate current cannot be left out for being hard to see: they would hide in cgs, cds and rg.
        self._kept = set(fitter.limits)
        if not self._deembedded:
            self._kept.update(_PADS.elements)
        if any(map(gate_conducts, every)):
            self._kept.update(_LEAKAGE.elements)
        for together in _TOGETHER:
            if self._kept.intersection(together):
                self._kept.update(together)
        if self._kept & {"rbk", "cbk"}:
            self._kept.update(("cjd", "rbk", "cbk"))
        self.tried: list[Solution] = []

    def _circuit(self, names: Collection[str]) -> Circuit | None:
        """None if it cannot hold an element that the user has fixed or bounded."""
        circuit = FET.only({*names, *self._kept})
        return circuit if circuit.elements.keys() >= {*names, *self._kept} else None

    def _winner(self, solutions: Sequence[Solution]) -> Solution:
        """Each must clearly beat the best before it. One that the cold biases contradict yields to its like."""
        best, *others = solutions
        for other in others:
            if (
                has_body(other.problem.circuit)
                and has_junctions(best.problem.circuit)
                and not best.variance.misfits
            ):
                continue  # a body has freedom enough to gain a little on anything
            # Once the cold biases hold rs + rd, the plain HEMT circuit cannot hide them, and needs no handicap.
            held = has_access(best.problem.circuit) and SERIES in self._fitter.priors.known
            if is_better(other, best, 0.0 if held else WORTH) or (
                fits_alike(other, best) and self._is_contradicted(best) and not self._is_contradicted(other)
            ):
                best = other
        return best

    def _is_contradicted(self, found: Solution) -> bool:
        return against_cold(found, self._fitter.priors) is not None

    def _screened(self, candidate: _Candidate, found: Sequence[Solution]) -> Solution | None:
        """None if it cannot be, or need not be tried after those `found`."""
        own = NAMED[candidate.name].elements.keys() - {*_PADS.elements, *_LEAKAGE.elements}
        circuit = self._circuit({*own, *candidate.more})
        if circuit and self._is_worth_a_fit(candidate, circuit, self._winner(found) if found else None):
            return self._fitter.screened(circuit)
        return None

    def _plain(self, candidates: Sequence[_Candidate], rival: Solution | None) -> dict[_Candidate, Solution]:
        """Each circuit without its parts. Against a `rival`, one of them must draw level in its first steps."""
        found: dict[_Candidate, Solution] = {}
        for candidate in candidates:
            if not candidate.last_resort and (first := self._screened(candidate, list(found.values()))):
                found[candidate] = first
        ahead = min(found.values(), key=lambda one: np.median(one.errors), default=None)
        if not ahead or (rival and np.median(ahead.errors) > np.median(rival.errors)):
            return {}
        found = {candidate: self._fitter.pursued(one, ahead) for candidate, one in found.items()}
        for candidate in candidates:
            if candidate.last_resort and (first := self._screened(candidate, list(found.values()))):
                found[candidate] = self._fitter.pursued(first, self._winner(list(found.values())))
        return found

    def _is_worth_a_fit(self, candidate: _Candidate, circuit: Circuit, best: Solution | None) -> bool:
        if not has_junctions(circuit):
            return True
        if self._fitter.priors.evidence.depletion:
            return False
        if candidate.last_resort:
            return best is not None and misses(best) and has_junctions(best.problem.circuit)
        if not best or best.variance.misfits:
            return True
        # A planar body may hide within the noise, and then its fit tells how much that matters.
        return "cjd" in best.problem.names and not (has_body(circuit) and self._fins)

    def _without(self, found: Solution, elements: Collection[str]) -> Solution:
        if not (circuit := self._circuit(set(found.problem.elements) - set(elements))):
            return found
        self.tried.append(smaller := self._fitter.reduced(found, circuit))
        return found if is_better(found, smaller) else smaller

    def _with(self, found: Solution, part: _Part, leader: Solution) -> Solution:
        if not (circuit := self._circuit({*found.problem.elements, *part.elements})):
            return found
        larger = self._fitter.extended(found, circuit)
        if part.subtle or is_better(larger, found, part.worth * _EARLY_SHARE):
            larger = self._fitter.continued(larger, found, leader)
        self.tried.append(larger)
        # After dummies, pads are believed only if nothing else is left to explain.
        if {"cpg", "cpgd"} & set(part.elements) and self._deembedded and larger.variance.misfits:
            return found
        return larger if is_better(larger, found, part.worth) else found

    def _settled(self, found: Solution, parts: Sequence[_Part], leader: Solution) -> Solution:
        """With those of its parts that the data show."""
        tried = []
        for part in parts:
            new = set(part.elements) - set(found.problem.elements)
            if not new and part.subtle and self._kept.isdisjoint(part.elements):
                found = self._without(found, part.elements)
            elif (
                new
                and new not in tried
                and (part.subtle or misses(found))
                and (self._may_leak or "ggs" not in new)
            ):
                tried.append(new)
                found = self._with(found, part, leader)
        return found

    def _best_of(self, technologies: Sequence[Technology], rival: Solution | None = None) -> Solution | None:
        plain = self._plain([one for technology in technologies for one in _CANDIDATES[technology]], rival)
        if not plain:
            return None
        self.tried += plain.values()
        leader = self._winner(list(plain.values()))
        if rival and not is_better(leader, rival):
            return None
        # A large circuit can pass for a part that a smaller one lacks, so the others get theirs too.
        leading = set(leader.problem.elements)
        return self._winner(
            [
                self._settled(found, candidate.parts, leader)
                for candidate, found in plain.items()
                if found is leader or (misses(leader) and not set(found.problem.elements) < leading)
            ]
        )

    def best(self) -> Solution:
        evidence = self._fitter.priors.evidence
        likely = [name for name in _CANDIDATES if evidence.technology in (None, name)]
        unlikely = [name for name in _CANDIDATES if name not in likely and not evidence.certain]
        best = self._best_of(likely)
        if unlikely and (not best or misses(best)):
            rivals, self.tried = self.tried, []
            other = self._best_of(unlikely, best)
            if other and (not best or is_better(other, best, _OTHER_TECHNOLOGY)):
                return other
            self.tried = rivals
        return best or self._fitter.afresh(FET.only({*NAMED["soi"].elements, *self._kept}))

    def choice(self) -> Choice:
        best = self.best()
        alike = [other for other in self.tried if other is not best and fits_alike(other, best)]
        return Choice(best, disagreement(best, alike, self._is_contradicted))


def choose(fitter: Fitter) -> Choice:
    found = _Search(fitter).choice()
    if (
        outliers := found.solution.outliers
    ).any():  # choose again, without what a bad contact may have brought in
        sound = [m for m, odd in zip(fitter.measurements, outliers, strict=True) if not odd]
        return _Search(replace(fitter, measurements=sound)).choice()
    return found


def describe(circuit: Circuit | Sequence[str]) -> str:
    """The nearest named circuit and the difference from it, such as `bulk-rc + rgd`."""
    own = circuit.elements.keys() if isinstance(circuit, Circuit) else dict.fromkeys(circuit).keys()
    name, nearest = min(NAMED.items(), key=lambda item: len(own ^ item[1].elements.keys()))
    more = [f"+ {element}" for element in own if element not in nearest.elements]
    return " ".join([name, *more, *(f"- {element}" for element in nearest.elements if element not in own)])
