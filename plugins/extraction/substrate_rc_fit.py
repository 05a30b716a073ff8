import numpy as np

from labauto import Curve
from labauto.twoport import Real

from .doubts import Estimates
from .fitting import fit_pole
from .substrate import Admittance, SubstrateMethod


class SubstrateRCFit(SubstrateMethod):
    """The RC substrate, by curve fitting (Lee, Kim and Yu).

        d ──cjd──┬─rbk─┬── b      Im Ys/ω = cjd·(1 + m1·ω²)/(1 + m2·ω²)
                 └─cbk─┘          Re Ys = gds + k1·ω²/(1 + k2·ω²),  k2 = m2

        cbk = cjd/(m2/m1 − 1)     rbk = (k2/k1)·(1 − m1/m2)²

    Both parts are fitted together. It assumes that the channel adds only a constant gds, and needs
    the pole, 1/√m2, within reach of the band.
    """

    name = "substrate-rc-fit"
    provides = ("cjd", "rbk", "cbk")
    priority = 20
    regions = ("off", "saturation")

    def estimate(self, ys: Admittance) -> tuple[Estimates, list[Curve], str]:
        w = ys.omega

        def columns(pole: Real) -> list[Real]:
            # gds, the capacitance that remains above the pole, and the capacitance that it hides.
            terms = (1 + 0 * w, 1j * w, 1j * w / (1 + 1j * w / pole))
            return [np.concatenate([np.real(term), np.imag(term)], axis=-1) for term in terms]

        def elements(gds: float, remaining: float, hidden: float, pole: float) -> list[float]:
            cjd, m2 = remaining + hidden, pole**-2
            m1, k1 = m2 * remaining / cjd, hidden / pole
            return [cjd, m2 / k1 * (1 - m1 / m2) ** 2, cjd / (m2 / m1 - 1)]

        fit = fit_pole(columns, np.concatenate([ys.y.real, ys.y.imag]), np.tile(ys.sigma, 2), w)
        real, imag = np.split(fit.curve, 2)
        curves = [
            Curve("Im Ys / ω", ys.frequency, {"measured": ys.y.imag / w}, fits={"fit": imag / w}, y_unit="F"),
            Curve("Re Ys", ys.frequency, {"measured": ys.y.real}, fits={"fit": real}, y_unit="S"),
        ]
        seen = w[0] < fit.values[-1] < 3 * w[-1] and fit.values[2] > 3 * fit.stderr[2]
        estimates = dict(zip(self.provides, zip(*fit.derive(elements), strict=True), strict=True))
        return estimates, curves, "" if seen else "no substrate pole is seen in the band"
