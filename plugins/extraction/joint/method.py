from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from labauto import DeviceData, DeviceMethod, Finding, Measurement, NotApplicable, Result, Settings
from labauto.circuit import FET, Circuit
from labauto.kit import BandOptions, band_mask, crop_to_band
from labauto.twoport import Real, fit_error
from labauto.units import Resistance, format_estimate, parse_quantity

from ...circuits import NAMED
from ..shared.sampling import evenly_spaced
from .dc_check import compare_with_dc
from .dc_resistance import from_dc
from .dummies import SmoothDummies
from .family import Survey, common_elements, from_other_lengths
from .fits import ROUGH, Fitter, Models
from .fixture import SharedResidual
from .priors import SERIES, Priors
from .problem import Limits, signed
from .report import Report
from .selection import choose, describe, misfit, sample
from .solver import FAR_WORSE, Solution, solve
from .stability import stabilised
from .uncertainty import estimate, series_resistance

_LEAST_FREQUENCIES = 4  # below this a wrong circuit fits as well as the right one


class Bound(Settings):
    min: str | float | None = None
    max: str | float | None = None


class JointOptions(BandOptions):
    fix: dict[str, str | float] = Field(default_factory=dict)
    bounds: dict[str, Bound] = Field(default_factory=dict)
    smooth_dummies: bool = True
    series_resistance: Annotated[Resistance, Field(gt=0)] | None = None
    """rs + rd, as a prior, without the probes and cables."""
    series_resistance_error: Annotated[Resistance, Field(gt=0)] | None = None
    """By default a tenth of it."""
    lead_resistance: Annotated[Resistance, Field(ge=0)] | None = None
    """Of the probes, cables and feed lines in the DC sweeps, for source and drain together."""

    @model_validator(mode="after")
    def _once(self) -> Self:
        if both := self.fix.keys() & self.bounds.keys():
            raise ValueError(f"{min(both)} is both fixed and bounded; keep one")
        if self.series_resistance_error and not self.series_resistance:
            raise ValueError("series_resistance_error needs series_resistance")
        return self

    def limits(self, circuit: Circuit) -> Limits:
        found = {}
        for name, bound in (self.bounds | {n: Bound(min=v, max=v) for n, v in self.fix.items()}).items():
            if name not in circuit.elements:
                raise ValueError(
                    f"circuit {circuit.name} has no '{name}'; it has {' '.join(circuit.elements)}. "
                    "A model card's parameters go under the options card-fit.fix and card-fit.bounds"
                )
            unit, least = circuit.elements[name].unit, -np.inf if name in signed(circuit) else 0.0
            try:
                low = least if bound.min is None else parse_quantity(bound.min, unit)
                high = np.inf if bound.max is None else parse_quantity(bound.max, unit)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            if low > high or (unit == "s" and low < 0):
                raise ValueError(f"{name}: min must not be above max, nor a delay below zero")
            found[name] = (low, high)
        return found


class JointFit(DeviceMethod):
    """One circuit fitted to all the biases of a device at once, in S. It gives the final model.

    Series parasitics are shared by all biases, and the substrate by those of one Vds and Vbs. That
    separates elements that trade off freely at any single bias. What is known of any FET joins as weak priors.
    """

    name = "joint-fit"
    provides = (*FET.elements, "fit_error")
    headline = (
        "shared_residual",
        "cold_series_resistance",
        "gm_dispersion",
        "gds_dispersion",
        "undetermined_elements",
        "unstable_biases",
    )
    priority = 100
    Options = JointOptions

    @classmethod
    def check_options(cls, options: Any, circuit: Circuit) -> None:
        options.limits(circuit)

    @classmethod
    def needs_survey(cls, circuit: Circuit) -> bool:
        return circuit is FET or bool(circuit.network)

    def survey(self, data: DeviceData) -> Survey:
        data = self._usable(data)
        fitter = self._fitter(data, self._deembedded(SmoothDummies(data, self.options.smooth_dummies)))
        return Survey.of(choose(fitter) if data.circuit is FET else fitter.afresh(data.circuit))

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        data = self._usable(data)
        dummies = SmoothDummies(data, self.options.smooth_dummies)
        measurements = self._deembedded(dummies)
        sampled = self._fitter(data, measurements)
        circuit, models, remark = _first_fit(data, sampled)
        known = from_other_lengths(data.device, data.family, list(circuit.elements))
        if given := self.options.series_resistance:
            known[SERIES] = (given, self.options.series_resistance_error or given / 10)
        fitter = replace(sampled, measurements=measurements, priors=sampled.priors.knowing(known))
        free = fitter.finished(circuit, models)
        dc = from_dc(data, measurements, self.options.lead_resistance) if data.other_lengths else None
        dc = dc and _compared_with_fit(dc, free)
        laws = [sampled.priors.cold_series, (dc.value, dc.stderr or 0) if dc and not dc.flag else None]
        law = min(filter(None, laws), key=lambda law: law[1], default=None)
        fitter, plain = replace(fitter, nodes=free.problem.nodes).with_series(free, law)
        if dc:
            used = fitter.priors.known.get(SERIES) == (dc.value, dc.stderr)
            yield replace(dc, note=f"{dc.note}; {'a prior for rs + rd' if used else 'not used in the fit'}")

        def refit(corrected: list[Measurement], x: Real) -> Solution:
            priors = fitter.priors.for_traces(corrected)
            return solve(replace(fitter, measurements=corrected, priors=priors).problem(circuit), x, ROUGH)

        solution = plain
        if shared := SharedResidual.of(plain, measurements):
            shared, solution = shared.removed_from(plain, refit)
        solution = stabilised(solution)
        traces = solution.problem.traces
        changes = [own[:, band_mask(m.frequency, self.options.band)] for own, m in dummies.perturbations()]
        found = estimate(
            solution,
            traces.stack(changes) if changes else None,
            shared.perturbations(solution) if shared else None,
        )

        name = describe(circuit) if data.circuit is FET else data.circuit.name
        note = " ".join(filter(None, [f"{name}: {' '.join(circuit.elements)}.", dummies.note, remark]))
        yield Result("circuit", len(circuit.elements), note=note)
        final = dict(zip(data.measurements, solution.problem.models(found.x), strict=True))
        modelled = _s(circuit, final)
        errors = [fit_error(s, m.s) for s, m in zip(modelled, final, strict=True)]
        flag = self._dummies_do_harm(data, plain) if data.fixture.dummies else ""
        yield from Report(solution, found, fitter.priors, plain.outliers, flag).findings(
            data.measurements, errors, name
        )
        if shared:
            yield from shared.findings()
            for m, error in zip(data.measurements, solution.errors, strict=True):
                yield Result(
                    "fit_error_corrected", error, note="without the residual that all biases share"
                ).at(m)
        yield from _compare_with_cold(sampled, free)
        sound = {m: model for (m, model), odd in zip(final.items(), plain.outliers, strict=True) if not odd}
        yield from (r for r in compare_with_dc(circuit, sound, data.dc) if not flag)

    def _usable(self, data: DeviceData) -> DeviceData:
        counts = [band_mask(m.frequency, self.options.band).sum() for m in data.measurements]
        if not (kept := [k for k, count in enumerate(counts) if count >= _LEAST_FREQUENCIES]):
            raise NotApplicable(f"needs {_LEAST_FREQUENCIES} or more frequencies in its band")
        return replace(
            data,
            measurements=[data.measurements[k] for k in kept],
            raw=[data.raw[k] for k in kept if data.raw],
        )

    def _deembedded(self, dummies: SmoothDummies) -> list[Measurement]:
        return [crop_to_band(m, self.options.band) for m in dummies.measurements]

    def _fitter(self, data: DeviceData, measurements: Sequence[Measurement]) -> Fitter:
        """For a sample of the biases."""
        priors = Priors(measurements)
        return Fitter.of(sample(priors), self.options.limits(data.circuit), priors, NAMED["bulk-rc"])

    def _dummies_do_harm(self, data: DeviceData, solution: Solution) -> str:
        """Pads removed twice leave negative elements, which no circuit fits; the data as read then do."""
        if solution.variance.common < 0.5 or data.raw[0].labels.get("deembedded") == "yes":
            return ""
        circuits = [NAMED["bulk-rc"]] * (data.circuit is FET) + [solution.problem.circuit]
        traces = [crop_to_band(m, self.options.band) for m in evenly_spaced(data.raw, 6)]
        fitter = Fitter(traces, {}, Priors(traces), solution.problem.nodes)
        as_read = min(np.median(fitter.afresh(circuit).variance.smooth) for circuit in circuits)
        if FAR_WORSE * as_read < np.median(solution.variance.smooth):
            return (
                "the data fit far better without the dummies; if de-embedded already, use --deembedding none"
            )
        return ""


def _s(circuit: Circuit, models: Models) -> Sequence[Any]:
    first, *others = models
    if not all(np.array_equal(m.omega, first.omega) for m in others):
        return [circuit.s(model, m.omega) for m, model in models.items()]
    values = {name: np.array([[model[name]] for model in models.values()]) for name in models[first]}
    return list(np.broadcast_to(circuit.s(values, first.omega), (len(models), *first.s.shape)))


def _first_fit(data: DeviceData, fitter: Fitter) -> tuple[Circuit, Models, str]:
    """The circuit, its models at some of the biases, and a remark if it is not the family's."""
    numbered = {m.number: m for m in fitter.priors.measurements}
    last = {numbered[x.measurement]: x.elements for x in data.previous if x.measurement in numbered}
    # A solution from half the biases or fewer may have seen too little to be a good start.
    # An element that is now fixed or bounded, and that the last circuit lacked, calls for a new choice.
    if 2 * len(last) > len(numbered) and fitter.limits.keys() <= (names := next(iter(last.values())).keys()):
        return data.circuit.only(names), last, ""

    own = next((survey for device, survey in data.family if device.name == data.device.name), None)
    common = data.circuit.only(common_elements(data.family)) if data.family else data.circuit
    if own and own.elements == tuple(common.elements):
        return common, {numbered[number]: model for number, model in own.models.items()}, ""
    if data.circuit is not FET:
        return data.circuit, fitter.afresh(data.circuit).models, ""
    if data.family:
        found = fitter.afresh(common)
        usual = (
            own.misfit
            if own
            else max(s.misfit for _, s in data.family if s.elements == tuple(common.elements))
        )
        if misfit(found) < 2 * max(usual, 1):
            return common, found.models, ""
    remark = "The other devices' circuit does not fit this one."
    if own:
        return (
            FET.only(own.elements),
            {numbered[number]: model for number, model in own.models.items()},
            remark,
        )
    found = choose(fitter)
    differs = data.family and found.problem.circuit.elements.keys() != common.elements.keys()
    return found.problem.circuit, found.models, remark if differs else ""


def _compared_with_fit(dc: Result, free: Solution) -> Result:
    value, error = series_resistance(free) or (dc.value, 0.0)
    if abs(value - dc.value) > 3 * np.hypot(error, dc.stderr or 0):
        return dc.flagged(f"the traces alone give {format_estimate(value, error, 'Ohm')}")
    return dc


def _compare_with_cold(fitter: Fitter, solution: Solution) -> Iterator[Result]:
    """rs + rd from the channel's law, with a note where the active biases by themselves disagree."""
    if not fitter.priors.cold_series or not set(SERIES) <= set(solution.problem.names):
        return
    (cold, cold_error), note = fitter.priors.cold_series, ""
    active = [m for m in fitter.measurements if m.bias.vds]
    if len(active) > 1 and cold_error < cold / 3:
        alone = replace(fitter, measurements=active).reduced(solution, solution.problem.circuit)
        value, error = series_resistance(alone) or (cold, 0.0)
        if abs(value - cold) > 2.5 * np.hypot(error, cold_error):
            first, second = format_estimate(cold, cold_error, "Ohm"), format_estimate(value, error, "Ohm")
            note = (
                f"Cold and active biases disagree on rs + rd: {first} against {second}. "
                "The access resistance may change with bias, or the circuit may lack a part"
            )
    yield Result("cold_series_resistance", cold, "Ohm", stderr=cold_error, note=note)
