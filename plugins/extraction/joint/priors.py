"""What is known of a transistor before its S-parameters are fitted, as equations with tolerances.

The tolerances are wide, so data outweigh them wherever data exist. They decide only among values that fit
equally well.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from labauto import Measurement, NotApplicable
from labauto.circuit import Circuit

from ..shared.cold_channel import channel_law
from ..shared.technology import Evidence, evidence
from . import body_priors, channel_priors
from .body_priors import has_body, has_junctions
from .channel_priors import has_access
from .scales import Equation, Scales

SERIES = ("rs", "rd")
_ASYMMETRY = 0.1  # of the gate's capacitance: how far a layout may make cgs and cgd differ at Vds = 0


@dataclass(frozen=True)
class Priors(Scales):
    """For one device. `equations` may name unknowns that are no elements; all biases share those."""

    known: Mapping[tuple[str, ...], tuple[float, float]] = field(default_factory=dict)
    """Sums of shared elements that are known from elsewhere, with their standard errors."""
    given: Evidence | None = None
    """Of the technology, if there is more than the traces."""

    def knowing(self, known: Mapping[tuple[str, ...], tuple[float, float]]) -> "Priors":
        other = replace(self, known=known)
        vars(other).update(points=self.points, cold_series=self.cold_series)
        return other

    def for_traces(self, corrected: Sequence[Measurement]) -> "Priors":
        """The same, for traces that stand in for ours."""
        other = replace(self, measurements=corrected)
        vars(other)["points"] = dict(zip(corrected, self.points.values(), strict=True))
        return other

    @cached_property
    def evidence(self) -> Evidence:
        return self.given or evidence(self.measurements)

    @cached_property
    def cold_series(self) -> tuple[float, float] | None:
        """rs + rd from the channel's law at Vds = 0, if that says anything."""
        try:
            value, error = channel_law(self.measurements).series
        except NotApplicable:
            return None
        return (value, error) if 0 < error < value else None

    def _symmetry(self, circuit: Circuit, measurements: Sequence[Measurement]) -> list[Equation]:
        """At Vds = 0 the two ends of the channel are alike."""
        cold = np.array([float(m.bias.vds == 0) for m in measurements])
        factors = {"cgs": cold, "cgd": -cold}
        if has_access(circuit):
            factors |= {"cgs_outer": -cold, "cgd_outer": cold}
        width = _ASYMMETRY * np.abs([self.points[m].cgg for m in measurements]) + 1e-18
        return [Equation(factors, 0.0, width)] if cold.any() else []

    def equations(self, circuit: Circuit, measurements: Sequence[Measurement]) -> list[Equation]:
        found = [Equation(dict.fromkeys(names, 1.0), *known) for names, known in self.known.items()]
        found += self._symmetry(circuit, measurements)
        if not has_access(circuit):
            found += channel_priors.overlap_equations(self)
        found = [one for one in found if one.factors.keys() <= circuit.elements.keys()]
        state = self.state(measurements)
        if has_junctions(circuit):
            found += body_priors.junction_equations(self, state)
        if has_body(circuit):
            found += body_priors.body_equations(self, state)
        found += channel_priors.lag_equations(self, circuit, state)
        if has_access(circuit):
            found += channel_priors.access_equations(self, measurements)
            found += channel_priors.rise_equations(self, circuit, measurements)
        return found

    def expected(self, circuit: Circuit, measurements: Sequence[Measurement]) -> list[dict[str, float]]:
        """For each bias, starting values of the elements that the equations hold."""
        state = self.state(measurements)
        found = channel_priors.expected(self, circuit, state)
        if has_junctions(circuit):
            found |= body_priors.expected(self, circuit, state)
        columns = {
            n: np.broadcast_to(v, len(measurements)) for n, v in found.items() if n in circuit.elements
        }
        return [{name: float(own[b]) for name, own in columns.items()} for b in range(len(measurements))]
