"""Holds the fit's rs + rd against the other sources of it: the channel's law at Vds = 0, and the DC sweeps.

The intrinsic elements lie behind rs and rd, so a fit that has those wrong has them all wrong, however well it fits.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labauto import Check, Result
from labauto.circuit import FET
from labauto.units import format_quantity

from .body_priors import has_body
from .channel_priors import has_access
from .fits import Fitter
from .priors import SERIES, Priors
from .solver import Solution
from .uncertainty import series_resistance

BEHIND_SERIES = tuple(name for name, element in FET.elements.items() if element.unit != "H")

_MATTERS = 1.3  # as a ratio. Access resistances move by about this much with current and heat
_MOBILITY_LOSS = 3.0  # under an oxide, the cold law can give up to this many times the true resistance


def _ohms(value: float) -> str:
    return format_quantity(value, "Ohm", 2)


def _disagreement(
    cold: tuple[float, float], fitted: tuple[float, float], most: float, source: str = "the fit"
) -> Check | None:
    """`most` is the ratio by which the cold value may be the higher one."""
    ratio = cold[0] / max(fitted[0], 1e-6)
    if abs(cold[0] - fitted[0]) < 3 * np.hypot(cold[1], fitted[1]) or 1 / _MATTERS < ratio < most:
        return None
    return Check(
        "series-resistance",
        "doubtful",
        f"the cold biases give rs + rd = {_ohms(cold[0])}, and {source} {_ohms(fitted[0])}",
        remedy="The access resistance may change with bias, or the circuit may lack a part: "
        "fix rs and rd if a test structure gives them, or try another circuit",
        value=fitted[0],
        limit=cold[0],
        unit="Ohm",
        concerns=BEHIND_SERIES,
    )


def _allowed_ratio(solution: Solution, priors: Priors) -> float:
    schottky = "cjd" not in solution.problem.names and priors.evidence.technology == "hemt"
    return _MATTERS if schottky else _MOBILITY_LOSS


def against_cold(solution: Solution, priors: Priors) -> Check | None:
    """A doubt if the cold biases contradict the fit, or if nothing vouches for a silicon body under a HEMT's gate."""
    cold = priors.cold_series
    if cold and (fitted := series_resistance(solution)):
        if doubt := _disagreement(cold, fitted, _allowed_ratio(solution, priors)):
            return doubt
        if cold[0] < _MOBILITY_LOSS * fitted[0]:
            return None
    if not (priors.evidence.depletion and has_body(solution.problem.circuit)):
        return None
    return Check(
        "silicon-body",
        "doubtful",
        "the circuit has a silicon MOSFET's floating body, though the gate must be pinched off as a HEMT's",
        remedy="For a HEMT, leave the circuit to auto; and measure Vds = 0 at three gate voltages, to confirm rs + rd",
        concerns=BEHIND_SERIES,
    )


def active_against_cold(fitter: Fitter, solution: Solution) -> Check | None:
    """The same for the active biases by themselves, since the fit of all may lie between the two."""
    if has_access(
        solution.problem.circuit
    ):  # only the cold biases tell its outer capacitances from the inner
        return None
    cold, active = fitter.priors.cold_series, [m for m in fitter.measurements if m.bias.vds]
    if not cold or len(active) < 2 or cold[1] > cold[0] / 3 or not set(SERIES) <= set(solution.problem.names):
        return None
    alone = series_resistance(
        replace(fitter, measurements=active).reduced(solution, solution.problem.circuit)
    )
    if not alone:
        return None
    return _disagreement(cold, alone, _allowed_ratio(solution, fitter.priors), "the active ones")


def against_dc(dc: Result, free: Solution, *, leads_given: bool) -> Iterator[Check]:
    """`free` is the fit that knows nothing of the DC sweeps."""
    value, error = series_resistance(free) or (dc.value, 0.0)
    if dc.flag or abs(value - dc.value) <= 3 * np.hypot(error, dc.stderr or 0):
        return
    yield Check(
        "dc-series-resistance",
        "doubtful",
        f"the DC sweeps give rs + rd = {_ohms(dc.value)}, and the traces {_ohms(value)}",
        remedy="Check joint-fit.lead_resistance and the short dummy"
        if leads_given
        else "Check the short dummy",
        value=value,
        limit=dc.value,
        unit="Ohm",
        about="assumption" if leads_given else "data",
        concerns=(*SERIES, dc.parameter),
    )
