from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from labauto import Curve, DeviceData, Finding, Measurement, Model, NotApplicable, Result
from labauto.circuit import FET, Circuit
from labauto.circuit.floors import has_charges
from labauto.kit import MAX_FIT_ERROR, BandOptions, Flag, bias_region, checked_result, crop_to_band
from labauto.twoport import Real, fit_error

from ...shared.elements import PADS, SERIES
from ..direct_method import JOINT, DirectMethod
from ..outer_elements import around_intrinsic
from .averages import Average, Trace, averages, batches, for_model

_SOLVED = ("cgs", "cgd", "gm", "tau", "gds", "cds", "ri", "rgd")
_PLOTTED = ("cgs", "cgd", "gm", "gds")
_MOST_SPREAD = 0.1
_FROM_PLUGINS = (*PADS, *SERIES, "rgp", "cgp")
_BUILT_IN = (JOINT, "z-fit", "z-intercept", "z-lines", "gate-network")


class Intrinsic(DirectMethod):
    """The intrinsic elements of each bias, in closed form.

        g ──┬──cgd──rgd──┬─────┬─────┬── d       Pads, series parasitics and substrate or body are
         cgs, ri        gm    gds   cds          de-embedded first. Then, at each frequency:
        s ──┴────────────┴─────┴─────┘

        1/(Y11 + Y12) = ri + 1/(jω·cgs)         Y21 − Y12 = gm·exp(−jωτ)/(1 + jω·ri·cgs)
        −1/Y12 = rgd + 1/(jω·cgd)               Y22 + Y12 = gds/(1 + jω·tau_ds) + jω·cds

    Each value is a mean weighted by the noise. Its error includes those of the de-embedded elements.
    If the circuit is right the curves are flat: `<element>_flatness` is their RMS spread beyond the noise.
    """

    name = "intrinsic"
    needs = ("z-fit", "gate-network", "substrate-rc-fit", "soi-delay")
    after = (JOINT, *_FROM_PLUGINS)
    provides = _SOLVED
    priority = 10
    every_bias = True
    Options = BandOptions

    def derive(self, data: DeviceData) -> Iterator[Finding]:
        circuit = self.circuit(data)
        if not set(_PLOTTED) <= circuit.elements.keys():
            raise NotApplicable(f"circuit {circuit.name} lacks the usual intrinsic elements")
        names = [name for name in _SOLVED if name in circuit.elements]
        plugins = {r.parameter for r in self.findings.results if r.method not in _BUILT_IN}
        offered = [name for name in _FROM_PLUGINS if name in plugins and name in data.circuit.elements]
        traces = []
        for m in data.measurements:
            best = (self.findings.find(name, m) for name in offered)
            given = [r for r in best if r and r.method not in _BUILT_IN]
            # A plugin may give an element that the joint fit left out.
            added = {r.parameter for r in given} - circuit.elements.keys()
            own = data.circuit.only({*circuit.elements, *added}) if added else circuit
            outer = around_intrinsic(self.findings, own, m, names, given)
            traces.append(Trace(crop_to_band(m, self.options.band), m.noise, outer))

        uncropped = dict(zip((t.m for t in traces), data.measurements, strict=True))
        for batch in batches(traces):
            solved = averages(batch, names)
            models = [
                t.outer.values
                | {n: for_model(a.value, a.stderr, FET.elements[n].unit) for n, a in own.items()}
                # Without gain, a delay would only turn the noise in gm.
                | ({"tau": 0.0} if "tau" in own and _has_no_gain(t.m) else {})
                for t, own in zip(batch, solved, strict=True)
            ]
            errors = _fit_errors(batch[0].outer.circuit, models, [uncropped[t.m] for t in batch])
            for each in zip(batch, solved, models, errors, strict=True):
                yield from _findings(
                    *each, cropped=len(each[0].m.frequency) < len(uncropped[each[0].m].frequency)
                )


def _has_no_gain(m: Measurement) -> bool:
    return m.bias.vds == 0 or bias_region(m) == "off"


def _fit_errors(
    circuit: Circuit, models: Sequence[Mapping[str, float]], measurements: Sequence[Measurement]
) -> list[float]:
    omega: Real = measurements[0].omega
    if all(np.array_equal(m.omega, omega) for m in measurements):
        modelled = list(circuit.s({name: np.array([[e[name]] for e in models]) for name in models[0]}, omega))
    else:
        modelled = [circuit.s(e, m.omega) for e, m in zip(models, measurements, strict=True)]
    return [fit_error(s, m.s) for s, m in zip(modelled, measurements, strict=True)]


def _findings(
    trace: Trace, solved: Mapping[str, Average], values: Mapping[str, float], error: float, *, cropped: bool
) -> Iterator[Finding]:
    m, _, outer = trace
    at: dict[str, Any] = {"bias": m.bias, "measurement": m.number}
    poor = "" if error < MAX_FIT_ERROR else Flag.POOR_FIT
    results = {name: outer.flag_inner(_checked(name, a, trace, at)) for name, a in solved.items()}
    yield Model(
        values,
        flags={**outer.flags, **{n: r.flag for n, r in results.items()}, "fit_error": poor},
        band=(m.frequency[0], m.frequency[-1]) if cropped else (),
        **at,
    )
    yield from (result.flagged(poor) for result in (*results.values(), Result("fit_error", error, **at)))
    for name in _PLOTTED:
        value, _, spread, curve = solved[name]
        if len(curve) > 1:
            flag = Flag.UNDETERMINED if results[name].flag else poor
            yield Result(f"{name}_flatness", np.divide(spread, abs(value)), flag=flag, **at)
        line = {"mean": np.full(len(curve), value)}
        yield Curve(name, m.frequency, {"extracted": curve}, fits=line, y_unit=results[name].unit, **at)


def _checked(name: str, average: Average, trace: Trace, at: Mapping[str, Any]) -> Result:
    m = trace.m
    if name == "cds" and has_charges(trace.outer.circuit.elements):
        return replace(checked_result(name, abs(average.value), average.stderr, **at), value=average.value)
    result = checked_result(name, average.value, average.stderr, **at)
    if name in ("gm", "tau") and _has_no_gain(m):
        return result.flagged(Flag.UNDETERMINED)  # the size of noise is never zero
    if name in _PLOTTED and not result.flag and average.spread > _MOST_SPREAD * abs(average.value):
        return result.flagged("not flat")
    return result
