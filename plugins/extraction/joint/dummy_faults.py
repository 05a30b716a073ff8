"""Finds a dummy that removes more than the fixture has.

What is left of the device then has a negative lead or pad, which the fit does not allow. It makes up for that with
a larger circuit and wrong values. A plain circuit whose leads and pads may go below zero shows the cause.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labauto import Check, DeviceData
from labauto.circuit import FET, Circuit, L, Leads, R, Series
from labauto.kit import FROM_TRACES, Band, crop_to_band
from labauto.units import format_quantity

from ...circuits import LEADS, NAMED
from ..shared.sampling import evenly_spaced
from ..shared.technology import is_schottky
from .body_priors import has_body
from .channel_priors import has_access
from .comparison import WITHIN_NOISE, misfit
from .fits import ROUGH, Fitter, cold_start, resume
from .priors import Priors
from .report import negligible_sizes
from .solver import FAR_WORSE, Solution, solve
from .uncertainty import standard_errors

_PADS = ("cpg", "cpd")
# The short's common arm carries the substrate's current too, which the source lead does not.
_GROUND_ELEMENTS = ("l_ground", "r_ground")
_GROUND = Leads(s=Series(L("l_ground"), R("r_ground")))
_PLACES = {
    **dict.fromkeys(("rg", "lg", "cpg"), "gate"),
    **dict.fromkeys(("rd", "ld", "cpd"), "drain"),
    **dict.fromkeys(("rs", "ls", *_GROUND_ELEMENTS), "source"),
}
_BIASES = 6
_STEPS = 7
_EXPLAINS = 4.0  # the factor by which the misfit must fall, unless it falls to the noise


class _Excess(NamedTuple):
    check: Check
    fit: Solution
    negative: list[str]
    """The elements that are below zero in that fit."""


def _is_strained(solution: Solution) -> bool:
    """Whether the fit has a lead at zero, or parts that can stand in for a negative one, and gains by that."""
    names, body = solution.problem.names, has_body(solution.problem.circuit)
    at_zero = any(solution.x[0, names.index(name)] == 0 for name in LEADS if name in names)
    if misfit(solution) > WITHIN_NOISE:
        return at_zero or body or "cds" in names
    return at_zero and body and "tau_ch" in names


def _signed_fits(fitter: Fitter, solution: Solution, signed: Collection[str]) -> Iterator[Solution]:
    """With the circuit's body, if it has one, and then with a plain circuit."""
    traces = {*fitter.priors.extremes(fitter.measurements), *evenly_spaced(fitter.measurements, _BIASES - 2)}
    limits = dict.fromkeys(signed, (-np.inf, np.inf))
    fitter = replace(fitter, measurements=[m for m in fitter.measurements if m in traces], limits=limits)
    own = solution.problem.circuit
    if has_body(own):
        problem = fitter.problem(FET.only({*NAMED["bulk-body"].elements, *signed}))
        yield solve(problem, resume(problem, solution.models), ROUGH, _STEPS)
    plain = [NAMED["bulk-rc"].elements, NAMED["soi"].elements] if has_body(own) else [own.elements]
    if "rgp" in plain[0]:  # with its pole above the band, a gate network hides the sign of rg
        plain = [{name: element for name, element in own.elements.items() if name not in ("rgp", "cgp")}]
    problems = [fitter.problem(FET.only({*names, *signed})) for names in plain]
    found = min((solve(one, cold_start(one), ROUGH, _STEPS) for one in problems), key=misfit)
    circuit, models = found.problem.circuit, found.models
    if "ls" in signed and "cjd" in circuit.elements:
        circuit = Circuit(circuit.name, (_GROUND, *circuit.shells))
        models = {m: model | dict.fromkeys(_GROUND_ELEMENTS, 0.0) for m, model in models.items()}
        fitter = replace(fitter, limits=limits | dict.fromkeys(_GROUND_ELEMENTS, (-np.inf, np.inf)))
    problem = fitter.problem(circuit)
    yield solve(problem, resume(problem, models), ROUGH, 2 * _STEPS)


def _below_zero(found: Solution, signed: Collection[str], sizes: Mapping[str, float]) -> list[str]:
    """The elements that are, by more than their errors and by enough to matter. The clearest comes first."""
    stderr, clearness = standard_errors(found)[0], {}
    for k, name in enumerate(found.problem.elements, found.problem.first):
        if name in signed or name in _GROUND_ELEMENTS:
            least = max(3 * stderr[k], sizes[found.problem.circuit.elements[name].unit])
            clearness[name] = -found.x[0, k] / least
    return [name for name in sorted(clearness, key=lambda name: -clearness[name]) if clearness[name] > 1]


def _excess(data: DeviceData, fitter: Fitter, solution: Solution) -> _Excess | None:
    dummies = data.fixture.dummies
    signed = (*(LEADS if "short" in dummies else ()), *(_PADS if "open" in dummies else ()))
    known = FET.elements.keys() >= solution.problem.circuit.elements.keys()  # and no plugin's own
    if not (signed and known and _is_strained(solution)):
        return None
    best, least = None, np.inf
    for found in _signed_fits(fitter, solution, signed):
        # A plain circuit need only fit as well as one that has a body to help it.
        simpler = has_body(solution.problem.circuit) and not has_body(found.problem.circuit)
        enough = max(misfit(solution) / (1 if simpler else _EXPLAINS), WITHIN_NOISE)
        if misfit(found) < min(enough, least):
            best, least = found, misfit(found)
        if least < WITHIN_NOISE:
            break
    sizes = negligible_sizes(fitter.priors, solution.problem.top)
    if not best or not (negative := _below_zero(best, signed, sizes)):
        return None
    name = negative[0]
    value, unit = float(best.x[0, best.problem.names.index(name)]), best.problem.circuit.elements[name].unit
    role = "open" if name in _PADS else "short"
    check = Check(
        f"{role}-removes-too-much",
        "doubtful",
        f"the {role} dummy removes too much: the data fit only with "
        f"{format_quantity(value, unit, 2)} at the {_PLACES[name]}",
        remedy=f"Check that the {role} has this device's pads and feed lines, and that the probes sat alike on both",
        value=value,
        limit=-sizes[unit],
        unit=unit,
        about="data",
        concerns=FROM_TRACES,
    )
    return _Excess(check, best, negative)


def _as_read(data: DeviceData, solution: Solution, band: Band | None) -> float:
    """The variance of the smooth residual, if the dummies are not used."""
    circuits = [solution.problem.circuit]
    if data.circuit is FET:
        circuits.append(NAMED["bulk-rc"])
    traces = [crop_to_band(m, band) for m in evenly_spaced(data.raw, _BIASES)]
    fitter = Fitter(traces, solution.problem.limits, Priors(traces), solution.problem.nodes)
    return min(float(np.median(fitter.afresh(circuit).variance.smooth)) for circuit in circuits)


def _lacks_electrodes(fitter: Fitter, solution: Solution) -> bool:
    if has_access(solution.problem.circuit) or not is_schottky(fitter.priors.measurements):
        return False
    return misfit(replace(fitter, limits={}).afresh(NAMED["hemt-access"])) < misfit(solution) / _EXPLAINS


def dummy_fault(data: DeviceData, fitter: Fitter, solution: Solution, band: Band | None) -> Check | None:
    """`solution` is the fit of all the biases, and `fitter` holds a sample of them."""
    if not any(map(data.fixture.applies_to, data.raw)):
        return None
    check, most = None, np.median(solution.variance.smooth) / FAR_WORSE
    if data.final and (excess := _excess(data, fitter, solution)):
        check, most = excess.check, min(most, WITHIN_NOISE * np.median(excess.fit.variance.smooth))
        if misfit(excess.fit) < WITHIN_NOISE and set(excess.negative).isdisjoint(_PADS):
            return check
    # Dummies that are removed twice also remove too much, but then the data as read fit at least as well.
    if not solution.variance.dominant or _as_read(data, solution, band) >= most:
        return check
    if _lacks_electrodes(fitter, solution):  # pads can stand in for a HEMT's outer capacitances
        return None
    return Check(
        "dummies-do-harm",
        "bad",
        "the data fit far better without the dummies",
        remedy="If they are de-embedded already, use --deembedding none; otherwise check the dummies",
        about="data",
        concerns=FROM_TRACES,
    )
