"""What the substrate methods share: the admittance Ys = Y22 + Y12 inside the gate and drain leads."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from labauto import Bias, Curve, DeviceData, DeviceMethod, Finding, Measurement, NotApplicable
from labauto.circuit import FET
from labauto.twoport import Complex, Real, propagate, s_to_y

from .choices import Region, SweepOptions, choose, conductances, region, span, within
from .doubts import Estimates, inputs, judged, with_inputs

_OUTER = ("cpg", "cpd", "rg", "lg", "rgp", "cgp", "rd", "ld")


@dataclass(frozen=True)
class Admittance:
    frequency: Real
    omega: Real
    y: Complex
    sigma: Real


def substrate_admittance(m: Measurement, outer: dict[str, float]) -> Complex:
    y = FET.peel(m.y, outer, m.omega)
    return y[:, 1, 1] + y[:, 0, 1]


class SubstrateMethod(DeviceMethod):
    """Runs `estimate` once for each Vds and Vbs, at the Vgs where the channel conducts least."""

    needs: ClassVar[tuple[str, ...]] = ("z-fit",)
    regions: ClassVar[tuple[Region, ...]] = ("off",)
    Options = SweepOptions

    @abstractmethod
    def estimate(self, ys: Admittance) -> tuple[Estimates, list[Curve], str]:
        """The elements, the paper's plots, and which assumption fails, if one does."""

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        if not {"cjd", "cdb"} & data.circuit.elements.keys():
            raise NotApplicable(f"circuit {data.circuit.name} has no substrate")
        choose(data.measurements, self.options.bias, *self.regions)  # says so if no bias will do
        groups = defaultdict(list)
        for m in data.measurements:
            if self.options.bias.matches(m) if self.options.bias else region(m) in self.regions:
                groups[m.bias.vds, m.bias.vbs].append(m)
        for (vds, vbs), group in groups.items():
            m = within(min(group, key=lambda m: sum(map(abs, conductances(m)[:2]))), self.options.band, 8)
            yield from (replace(finding, bias=Bias(None, vds, vbs)) for finding in self._at(m))

    def _at(self, m: Measurement) -> Iterator[Finding]:
        sigma = propagate(lambda s: s_to_y(s)[..., :, 1].sum(axis=-1), m.s, m.noise)

        def estimate(outer: dict[str, float]) -> tuple[Estimates, list[Curve], str]:
            return self.estimate(Admittance(m.frequency, m.omega, substrate_admittance(m, outer), sigma))

        outer = inputs(self.findings, _OUTER, m)
        _, curves, doubt = estimate({name: value for name, (value, _) in outer.items()})
        for name, (value, stderr) in with_inputs(lambda values: estimate(values)[0], outer).items():
            result = judged(name, value, stderr, note=f"{m.bias}, {span(m)}").flagged(doubt)
            yield result.flagged(
                "" if region(m) == "off" else "with the channel on, its own delays add to it"
            )
        yield from curves
