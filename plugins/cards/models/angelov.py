"""The Chalmers model in its symmetric form, after Angelov, Zirath and Rorsman, IEEE Trans. MTT 40 (1992) 2258."""

from typing import Any

import numpy as np

from labauto.compact import Extent, Parameter

from ..fet.expressions import softplus
from ..fet.model import LargeSignalModel, Values


class Angelov(LargeSignalModel):
    """A HEMT or MESFET, by named parameters. It needs no geometry, starting values or simulator."""

    name = "angelov"

    def own_parameters(self, extent: Extent, /) -> list[Parameter]:
        peak, vpk, c, vds = extent.peak_current, extent.peak_vgs, extent.capacitance, extent.vds
        p1, alpha = extent.gm / peak, 1 / (extent.current * extent.on_resistance)
        threshold, span = vpk - 1 / p1, extent.vgs[1] - extent.vgs[0]
        current = [
            ("ipk0", peak, 0.2 * peak, 3 * extent.current, "A"),
            ("vpks", vpk, vpk - span, vpk + span, "V"),
            ("p1", p1, 0.1 * p1, 4 * p1, "1/V"),
            ("alphar", alpha, 0.05 * alpha, 20 * alpha, "1/V"),
            ("lambda", 0.02 / vds, 0, 0.6 / vds, "1/V"),
            ("p2", 0, -2 * p1**2, 2 * p1**2, "1/V^2"),
            ("p3", 0.05 * p1**3, 1e-3 * p1**3, 2 * p1**3, "1/V^3"),  # above 0, or p2 would reopen the channel
            ("alphas", 0.2 * alpha, 0, 10 * alpha, "1/V"),
            ("dvpks", 0, -span / 2, span, "V"),
            ("b1", 0, -0.9, 3, ""),
            ("b2", 3 / vds, 0.3 / vds, 30 / vds, "1/V"),
        ]
        charge = [
            ("cgspi", 0.4 * c, 0, 2 * c, "F"),
            ("cgdpi", 0.1 * c, 0, c, "F"),
            ("cdspi", 0.05 * c, 0, 2 * c, "F"),
            ("cgs0", 0.15 * c, 0, 2 * c, "F"),
            ("cgd0", 0.1 * c, 0, 2 * c, "F"),
            ("p10", -2 * p1 * threshold, -2 * p1 * threshold - 30, -2 * p1 * threshold + 30, ""),
            ("p11", 2 * p1, 0.1 * p1, 12 * p1, "1/V"),
            ("p40", -p1 * threshold, -p1 * threshold - 20, -p1 * threshold + 20, ""),
            ("p41", p1, 0.02 * p1, 8 * p1, "1/V"),
            ("p20", 0.3, -3, 3, ""),
            ("p21", 2 / vds, 0, 30 / vds, "1/V"),
            ("p30", 0.3, -3, 3, ""),
            ("p31", 2 / vds, 0, 30 / vds, "1/V"),
            ("p111", 0, -2 / vds, 6 / vds, "1/V"),
        ]
        return [
            *(
                Parameter(name, start, low, high, "saturation", unit=unit)
                for name, start, low, high, unit in current
            ),
            *(
                Parameter(name, start, low, high, "charge", unit=unit)
                for name, start, low, high, unit in charge
            ),
        ]

    def current(self, p: Values, vgs: Any, vds: Any, /) -> Any:
        # The usual form has tanh(alphas·vds), which is not the same with source and drain exchanged.
        size = np.sqrt(vds * vds + (0.1 / p["alphar"]) ** 2)
        peak = p["vpks"] + p["dvpks"] * (1 - np.tanh(p["b2"] * size))
        p1 = p["p1"] * (1 + p["b1"] * (1 - np.tanh(p["b2"] * size) ** 2))

        def one_way(gate: Any, drain: Any) -> Any:
            drive = gate - peak
            opening = 1 + np.tanh(drive * (p1 + drive * (p["p2"] + drive * p["p3"])))
            return opening * (1 + np.tanh((p["alphar"] + p["alphas"] * opening) * drain))

        both = one_way(vgs, vds) - one_way(vgs - vds, -vds)
        return 0.5 * p["ipk0"] * both * (1 + p["lambda"] * size)

    def charges(self, p: Values, vgs: Any, vds: Any, /) -> tuple[Any, Any]:
        vgd = vgs - vds

        def step(offset: Any, slope: Any, volts: Any) -> Any:
            """The integral of 1 + tanh(offset + slope·volts), from pinch-off."""
            return softplus(2 * (offset + slope * volts)) / slope

        source = step(p["p10"] + p["p111"] * vds, p["p11"], vgs) * (1 + np.tanh(p["p20"] + p["p21"] * vds))
        drain = step(p["p40"] - p["p111"] * vds, p["p41"], vgd) * (1 + np.tanh(p["p30"] - p["p31"] * vds))
        qgs, qgd = p["cgspi"] * vgs + p["cgs0"] * source, p["cgdpi"] * vgd + p["cgd0"] * drain
        return qgs + qgd, p["cdspi"] * vds - qgd
