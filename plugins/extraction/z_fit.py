from collections.abc import Iterator

from labauto import Curve, DeviceData, DeviceMethod, Finding, Measurement

from .choices import SweepOptions, choose, region, span, spread, within
from .doubts import LEADS, Estimates
from .fitting import fit_linear, fit_pole
from .leads import ARMS, arm, shared


def fit_lead(m: Measurement, terminal: str) -> tuple[Estimates, Curve]:
    z, sigma = arm(m, terminal)
    w = m.omega
    real = fit_pole(lambda pole: [1.0, 1 / (w**2 + pole**2)], z.real, sigma, w)
    imag = fit_pole(lambda pole: [w, w / (w**2 + pole**2), 1 / w], z.imag, sigma, w)
    # The pole is the same in both parts; where the real part shows it better, use that.
    if real.stderr[-1] < 0.1 * imag.stderr[-1]:
        imag = fit_linear([w, w / (w**2 + real.values[-1] ** 2), 1 / w], z.imag, sigma)
    name = f"Re({ARMS[terminal][0]})"
    curve = Curve(name, m.frequency, {"measured": z.real}, fits={"fit": real.curve}, y_unit="Ohm").at(m)
    return {
        f"r{terminal}": (real.values[0], real.stderr[0]),
        f"l{terminal}": (imag.values[0], imag.stderr[0]),
    }, curve


class ZFit(DeviceMethod):
    """Series leads from the frequency response of Z (Lee, Kim and Yu).

        Re(Z22 − Z12) = rd + A/(ω² + B)
        Im(Z22 − Z12)/ω = ld − E/(ω² + B) − F/ω²

    Z11 − Z12 gives rg and lg likewise, and Z12 gives rs and ls. It assumes that the transistor
    between the leads has one pole. That holds with the channel off, where the pole is the
    substrate's, and in saturation only without substrate, `ri` and delays.
    """

    name = "z-fit"
    provides = LEADS
    priority = 20
    Options = SweepOptions

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        chosen = spread(choose(data.measurements, self.options.bias, "off", "saturation"), 5)
        chosen = [within(m, self.options.band, 8) for m in chosen]
        conducting = any(region(m) != "off" for m in chosen)
        for terminal in "dgs":
            fits = [fit_lead(m, terminal) for m in chosen]
            for result in shared(
                [estimates for estimates, _ in fits], f"{len(chosen)} biases, {span(chosen[0])}"
            ):
                yield result.flagged("with the channel on, ri and delays add to it" if conducting else "")
            yield from (curve for _, curve in fits)
