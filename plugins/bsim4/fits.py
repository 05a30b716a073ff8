"""The two rival gate models. Both lie in series outside the core, so neither is fitted in the simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labauto import Device, Measurement
from labauto.kit import Estimates, fit_linear, fit_pole, stack_real_imag
from labauto.twoport import Complex, Real, propagate, s_to_y, s_to_z, y_to_s

from ..cards.models.bsim4_reader import Core
from ..extraction.shared.closed_form import input_resistance
from ..extraction.shared.sampling import noise_limit
from .macro import simulate, subcircuit

_LEAST_RGP = 0.01  # a smaller one does nothing, and would need an absurd cgp


@dataclass(frozen=True, eq=False)
class Point:
    """A measurement, beside the core alone at its bias."""

    m: Measurement
    core: Complex

    def behind(self, impedance: Any) -> Complex:
        """S of the core with an impedance in series with its gate."""
        y = s_to_y(self.core)
        share = impedance / (1 + impedance * y[:, 0, 0])
        return y_to_s(y - share[:, None, None] * y[:, :, :1] * y[:, :1, :])


def re_z11(s: Complex) -> Real:
    return s_to_z(s)[..., 0, 0].real


def network_impedance(network: dict[str, float], omega: Real) -> Any:
    return network["rg"] + network["rgp"] / (1 + 1j * omega * network["rgp"] * network["cgp"])


def fit_network(points: Sequence[Point]) -> Estimates:
    """rg + rgp/(1 + (ω·rgp·cgp)²) is what the device has in Re(1/Y11) and the core has not.

    A resistance that would be negative is left out, and given as zero with an infinite error.
    """
    noise = float(np.median([p.m.noise for p in points]))
    w = np.concatenate([p.m.omega for p in points])
    excess = np.concatenate([input_resistance(p.m.s) - input_resistance(p.core) for p in points])
    sigma = np.concatenate([propagate(input_resistance, p.m.s, noise) for p in points])
    band, found = np.array([w.min(), w.max()]), dict.fromkeys(("rg", "rgp", "cgp"), (0.0, np.inf))

    fit = fit_pole(lambda pole: [1 + 0 * w * pole, 1 / (1 + (w / pole) ** 2)], excess, sigma, band)
    if fit.values[0] > 0 and fit.values[1] > _LEAST_RGP:
        found |= fit.derive(("rg", "rgp", "cgp"), lambda rg, rgp, pole: [rg, rgp, 1 / (rgp * pole)])
    elif (
        fit.values[1] > _LEAST_RGP
        and (
            (fit := fit_pole(lambda pole: [1 / (1 + (w / pole) ** 2)], excess, sigma, band)).values > 0
        ).all()
    ):
        found |= fit.derive(("rgp", "cgp"), lambda rgp, pole: [rgp, 1 / (rgp * pole)])
    elif (fit := fit_linear([1 + 0 * w], excess, sigma)).values[0] > 0:
        found |= fit.derive(("rg",), lambda rg: [rg])

    # Where the biases disagree on rg the core is at fault, and more of them would not average that out.
    bias = np.repeat(np.arange(len(points)), [len(p.m.omega) for p in points])
    weight = np.bincount(bias, sigma**-2.0)
    offset = np.bincount(bias, (excess - fit.curve) / sigma**2) / weight
    variance = max(weight @ offset**2 - (len(points) - 1), 0) / weight.sum()
    return found | {"rg": (found["rg"][0], float(np.sqrt(found["rg"][1] ** 2 + variance)))}


Misfit = Callable[[Complex], Real]
"""From a model's S at one bias, residuals whose norm is its relative error there."""


def s11_misfit(m: Measurement, model: Complex) -> Misfit:
    return lambda s: stack_real_imag((s - m.s)[:, 0, 0]) / np.linalg.norm(m.s[:, 0, 0])


def above_noise(m: Measurement, model: Complex) -> Any:
    """The frequencies at which Re Z11 stands out of the noise, which is large where S is near 1."""
    share = propagate(re_z11, m.s, m.noise) / np.minimum(np.abs(re_z11(m.s)), np.abs(re_z11(model)))
    return share <= max(noise_limit(share), share.min())


def re_z11_misfit(m: Measurement, model: Complex) -> Misfit:
    keep = above_noise(m, model)
    measured = re_z11(m.s[keep])
    return lambda s: (re_z11(s[keep]) - measured) / np.linalg.norm(measured)


class OwnGateModel:
    """RGATEMOD = 2, a resistance of RSHG·a + 1/(XRCRG1·(drift + XRCRG2·diffusion)).

    The simulator gives a, and the last two at each bias, from three trials at one frequency.
    """

    def __init__(self, core: Core, device: Device, points: Sequence[Point]) -> None:
        self._points = points
        last = [replace(p.m, frequency=p.m.frequency[-1:], s=p.m.s[-1:]) for p in points]
        bare = input_resistance(np.array([p.core[-1] for p in points]))

        def trial(xrcrg1: float, xrcrg2: float) -> Real:
            text = subcircuit("plain", core, device, rgatemod=2, rshg=1, xrcrg1=xrcrg1, xrcrg2=xrcrg2)
            return input_resistance(np.concatenate(simulate(text, "plain", last))) - bare

        one, halved, diffuse = trial(1, 1), trial(2, 1), trial(1, 2)
        self._sheet = float(np.median(2 * halved - one))
        both = 1 / (one - self._sheet)
        self._diffusion = 1 / (diffuse - self._sheet) - both
        self._drift = np.maximum(both - self._diffusion, 0)

    def resistances(self, rshg: float, xrcrg1: float, xrcrg2: float) -> Real:
        """At each bias."""
        return rshg * self._sheet + 1 / (xrcrg1 * (self._drift + xrcrg2 * self._diffusion))

    def best(self, misfits: Sequence[Misfit]) -> dict[str, float]:
        """The card's values that give the least of these errors."""
        from scipy.optimize import least_squares

        def residuals(logs: Real) -> Real:
            ohms = self.resistances(*np.exp(logs))
            return np.concatenate(
                [f(p.behind(r)) for f, p, r in zip(misfits, self._points, ohms, strict=True)]
            )

        bounds = np.log([1e-3, 1e-3, 1e-3]), np.log([1e5, 1e6, 1e4])
        starts = [np.log([np.clip(3 / self._sheet, 0.01, 1e4), x, 1]) for x in (1, 12, 1000)]
        fits = [least_squares(residuals, start, bounds=bounds, ftol=1e-6, max_nfev=60) for start in starts]
        values = np.exp(min(fits, key=lambda fit: fit.cost).x)
        return dict(zip(("rshg", "xrcrg1", "xrcrg2"), values.tolist(), strict=True))
