import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from labauto import Curve, DeviceData, DeviceMethod, Finding, Measurement, Model, NotApplicable, Result
from labauto.circuit import FET, Circuit
from labauto.twoport import Complex, fit_error, s_to_y

from .choices import BandOptions, region, within
from .closed_form import solve
from .doubts import LEADS, UNDETERMINED, Estimates, inputs, judged
from .fitting import mean

_INNER = {name for branch in FET.shells[-1].branches.values() for name in branch.units()}
_SOLVED = ("cgs", "cgd", "gm", "tau", "gds", "cds", "ri", "rgd")
_PLOTTED = ("cgs", "cgd", "gm", "gds")
_MOST_SPREAD = 0.1
_POOR_FIT = 0.05


class Intrinsic(DeviceMethod):
    """The intrinsic elements of each bias, in closed form.

    With pads, leads and substrate peeled off, at each frequency:

        1/(Y11 + Y12) = ri + 1/(jω·cgs)         Y21 − Y12 = gm·exp(−jωτ)/(1 + jω·ri·cgs)
        −1/Y12 = rgd + 1/(jω·cgd)               Y22 + Y12 = gds + jω·cds

    Each value is a mean weighted by the noise. Its error includes those of the peeled elements. If
    the circuit is right the curves are flat: `<element>_flatness` is their RMS spread beyond the noise.
    """

    name = "intrinsic"
    needs = ("z-fit", "substrate-rc-fit")
    provides = _SOLVED
    priority = 10
    Options = BandOptions

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        if not {"cgs", "cgd", "gm", "gds"} <= data.circuit.elements.keys():
            raise NotApplicable(f"circuit {data.circuit.name} lacks the usual intrinsic elements")
        for whole in data.measurements:
            outer, doubts = self._outer(data.circuit, whole)
            names = [name for name in _SOLVED if name in data.circuit.elements]
            results, curves = self._solve(
                data.circuit, within(whole, self.options.band), whole.noise, outer, names
            )
            lacking = [name for name in LEADS[:3] if name in data.circuit.elements and name not in outer]
            results = [
                r.flagged("the leads are not known, and were left in" if lacking else "") for r in results
            ]
            values = {name: value for name, (value, _) in outer.items()}
            values |= {r.parameter: _usable(r) for r in results if r.parameter in names}
            error = fit_error(data.circuit.s(values, whole.omega), whole.s)
            doubts |= {r.parameter: r.flag for r in results if r.parameter in names}
            poor = "" if error < _POOR_FIT else "the model does not fit"
            results = [r.flagged(poor) for r in [*results, Result("fit_error", error)]]
            model = Model(values, flags=doubts | {"fit_error": poor})
            found: list[Finding] = [*results, *curves, model]
            yield from (finding.at(whole) for finding in found)

    def _outer(self, circuit: Circuit, m: Measurement) -> tuple[Estimates, dict[str, str]]:
        """What the other methods know of the elements that cannot be solved for, and their flags."""
        names = [name for name in circuit.elements if name not in (*_SOLVED, "cdb", "rdb")]
        if "cjd" not in circuit.elements:
            names += [name for name in ("cdb", "rdb") if name in circuit.elements]
        found = {name: r for name in names if (r := self.findings.find(name, m))}
        for junction, network in (("cjd", ("cjd", "rbk", "cbk")), ("cdb", ("cdb", "rdb"))):
            # Peeling a substrate that may not be there does more harm than leaving it in cds and gds.
            if "cds" in circuit.elements and junction in found and found[junction].flag:
                found = {name: r for name, r in found.items() if name not in network}
        return inputs(self.findings, found, m), {name: r.flag for name, r in found.items()}

    def _solve(
        self, circuit: Circuit, m: Measurement, noise: float, outer: Estimates, names: list[str]
    ) -> tuple[list[Result], list[Curve]]:
        def elements(y: Complex, values: dict[str, Any]) -> dict[str, Any]:
            shells = {name: value for name, value in values.items() if name not in _INNER}
            return solve(circuit.peel(y, shells, m.omega), m.omega, values)

        # Row 0 is the answer; each further row has one input moved by its error.
        moves = np.vstack([np.zeros(len(outer)), np.eye(len(outer))])
        rows = {name: v + e * moves[:, k, None] for k, (name, (v, e)) in enumerate(outer.items())}
        moved = elements(np.broadcast_to(m.y, (len(moves), *m.y.shape)), rows)
        step = 1e-7
        nudges = np.concatenate([np.eye(4), 1j * np.eye(4)]).reshape(8, 1, 2, 2) * step
        nudged = elements(s_to_y(m.s + nudges), {name: value for name, (value, _) in outer.items()})

        results, curves = [], []
        for name in names:
            curve = moved[name][0]
            sigma = np.linalg.norm(nudged[name] - curve, axis=0) * noise / step
            value, stderr, spread = mean(curve, sigma)
            weight = np.where(np.isfinite(sigma) & (sigma > 0), sigma**-2.0, 0)
            shifts = np.nan_to_num(moved[name][1:] - curve) @ weight / weight.sum()
            result = judged(name, value, math.hypot(stderr, spread, *shifts))
            if name in ("gm", "tau") and (region(m) == "off" or m.bias.vds == 0):
                result = result.flagged(UNDETERMINED)  # the size of noise is never zero
            if name in _PLOTTED:
                flatness = spread / abs(value)
                result = result.flagged("not flat" if flatness > _MOST_SPREAD and not result.flag else "")
                if len(curve) > 1:
                    results.append(
                        Result(f"{name}_flatness", flatness, flag=UNDETERMINED if result.flag else "")
                    )
                line = {"mean": np.full(len(curve), value)}
                curves.append(Curve(name, m.frequency, {"extracted": curve}, fits=line, y_unit=result.unit))
            results.append(result)
        return results, curves


def _usable(result: Result) -> float:
    """The value for a model: a delay or resistance that is negative or only noise is left at zero."""
    if not np.isfinite(result.value):
        return 0.0
    if result.unit in ("s", "Ohm"):
        return result.value if result.value > (result.stderr or 0) / 3 else 0.0
    return result.value
