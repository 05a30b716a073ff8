from collections.abc import Iterator

import numpy as np

from labauto import Curve, DeviceData, Finding, Measurement, NotApplicable, Result
from labauto.kit import (
    BandOptions,
    checked_result,
    crop_to_band,
    describe_band,
    fit_linear,
    weighted_mean,
    with_enough_points,
)
from labauto.twoport import Complex, Real, entries, propagate, s_to_y, s_to_z

from ...shared.closed_form import ARMS
from ...shared.cold_channel import ChannelLaw, channel_law, cold_biases, lower_band, resistance
from ...shared.elements import SERIES
from ...shared.sampling import channel_conductance
from ...shared.technology import is_schottky
from ..direct_method import DirectMethod

_ASYMMETRY = 0.1


class ColdFET(DirectMethod):
    """Pads and series parasitics at Vds = 0, where the FET is passive (Dambrine et al.).

        g ──lg──rg──┤ channel ├──rd──ld── d      pinched off:  Im Y11 = ω(cpg + 2·cb),  Im Y12 = −ω·cb,
                        rs, ls                                 Im Y22 = ω(cpd + cb)

        open:  Re Z22 = rs + rd + Rch       Re Z12 = rs + Rch/2       Re Z11 = rg + rs + Rch/3
               Im Z22 = ω(ls + ld)          Im Z12 = ω·ls             Im Z11 = ω(lg + ls) − 1/(ω·cgg)

    Rch = k/|Vgs − Vth|, so Re Z22 over several gate voltages parts the channel from rs + rd. It assumes
    a symmetric transistor whose open channel is a small part of Re Z22, as in a HEMT or MESFET.

    G. Dambrine, A. Cappy, F. Heliodore and E. Playez, "A new method for determining the FET small-signal
    equivalent circuit", IEEE Trans. Microwave Theory and Techniques 36(7), 1151-1159, 1988.
    """

    name = "cold-fet"
    provides = SERIES
    priority = 3
    Options = BandOptions

    def derive(self, data: DeviceData) -> Iterator[Finding]:
        usable = with_enough_points(data.measurements, self.options.band)
        traces = [crop_to_band(m, self.options.band) for m in usable]
        off = min(cold_biases(traces)[0], key=channel_conductance, default=None)
        pads = list(_pads(off, is_schottky(traces))) if off and off.labels.get("deembedded") != "yes" else []
        yield from pads
        try:
            law = channel_law(traces)
        except NotApplicable:
            if pads:
                return
            raise
        # What lies across the ports hides inductance, by C·R².
        shunt = (
            abs(off.y[0, 1, 1].imag / off.omega[0])
            if off
            else abs(traces[0].y[0, 0, 1].imag / traces[0].omega[0])
        )
        yield from _series(law, shunt)


def _pads(m: Measurement, schottky: bool) -> Iterator[Finding]:
    band = lower_band(m)
    omega, note = m.omega[band], f"{m.bias}, {describe_band(m.frequency[band])}"

    def susceptances(s: Complex) -> Real:
        y11, y12, _, y22 = entries(s_to_y(s))
        return np.stack([y11 + 2 * y12, y22 + y12, -y12], axis=-1).imag

    values, sigma = susceptances(m.s[band]).T / omega, propagate(susceptances, m.s[band], m.noise).T / omega
    gate, drain, fringe = (fit_linear([1.0, omega**2], *pair) for pair in zip(values, sigma, strict=True))
    # The depletion under the gate is only roughly the same towards source and drain.
    error = np.hypot(gate.stderr[0], _ASYMMETRY * fringe.values[0])
    yield checked_result("cpg", gate.values[0], error, note=note).flagged(
        "" if schottky else "includes the gate's capacitance to the body"
    )
    yield checked_result("cpd", drain.values[0], drain.stderr[0], note=note).flagged("includes cds")
    labels = ("Im(Y11 + 2·Y12) / ω", "Im(Y22 + Y12) / ω", "−Im Y12 / ω")
    yield Curve("Pinched off", m.frequency[band], dict(zip(labels, values, strict=True)), y_unit="F").at(m)


def _series(law: ChannelLaw, shunt: float) -> Iterator[Finding]:
    widest = int(np.argmin(law.channel))
    m, channel, (total, total_error) = law.measurements[widest], law.channel[widest], law.series
    note = f"{len(law.measurements)} biases at Vds = 0; the channel is {channel:.2g} Ohm at {m.bias}"
    flag = "" if channel > 0 and total > 0 else "Re Z22 does not follow the channel's law"

    z12, z12_errors = np.array([resistance(other, 0, 1) for other in law.measurements]).T
    source, source_error, spread = weighted_mean(z12 - law.channel / 2, z12_errors)
    error = float(np.linalg.norm([source_error, spread, total_error / 2]))
    found = {"rs": (source, error), "rd": (total - source, error)}

    upper, w = slice(len(m.omega) // 3, None), m.omega
    for terminal, (_, arm) in ARMS.items():
        z, sigma = arm(m.z), propagate(lambda s, arm=arm: arm(s_to_z(s)), m.s, m.noise)  # type: ignore[misc]
        columns = [w[upper], 1 / w[upper]] if terminal == "g" else [w[upper]]
        fit = fit_linear(columns, z.imag[upper], sigma[upper])
        hidden = shunt * law.z22[widest] ** 2 + channel**2 * abs(m.y[0, 0, 0].imag / w[0]) / 6
        found[f"l{terminal}"] = (fit.values[0], float(np.hypot(fit.stderr[0], hidden)))
        if terminal == "g":  # a gate diode's resistance fades as ω⁻²
            fit = fit_linear([1.0, w[upper] ** -2], z.real[upper], sigma[upper])
            # Pads that are still in take a share of the gate's current.
            bypassed = fit.values[0] * shunt / abs(m.y[0, 0, 0].imag / w[0])
            found["rg"] = (
                fit.values[0] + channel / 6,
                float(np.linalg.norm([fit.stderr[0], total_error / 6, bypassed])),
            )
    yield from (checked_result(name, *found[name], note=note).flagged(flag) for name in SERIES)
    yield Result(
        "vth",
        law.threshold,
        "V",
        note="from the channel's law",
        flag="" if len(z12) > 3 else "needs four open biases",
    )

    order = np.argsort(law.inverse_overdrive)
    yield Curve(
        "Open channel",
        law.inverse_overdrive[order],
        {"Re Z22": law.z22[order], "Re Z12": z12[order]},
        fits={"rs + rd + Rch": law.fit.curve[order], "rs + Rch/2": source + law.channel[order] / 2},
        x_label="1 / |Vgs − Vth|",
        x_unit="1/V",
        y_unit="Ohm",
    )
    parts = {f"Z{i + 1}{j + 1}": m.z[:, i, j] for i, j in ((0, 1), (1, 1))}
    yield Curve(
        "Re Z, channel open", m.frequency, {name: z.real for name, z in parts.items()}, y_unit="Ohm"
    ).at(m)
    parts["Z11"] = m.z[:, 0, 0]
    lines = {name: z.imag * w for name, z in parts.items()}
    yield Curve("ω·Im Z, channel open", w**2, lines, x_label="ω²", x_unit="s⁻²", y_unit="Ohm/s").at(m)
