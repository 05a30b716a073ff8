from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labauto import Check, DeviceData, DeviceMethod, Finding, Result
from labauto.units import format_quantity

from .plots import over_vgs
from .threshold_voltage import at_current, extrapolated
from .transfer import both_ways, transfers

# Of the on current. Halfway down to it, on a log scale, a curve is steep and far above the noise.
_LOWEST = 1e-4


class Hysteresis(DeviceMethod):
    """How far the way back of a double sweep is shifted along Vgs, and its threshold."""

    name = "dc-hysteresis"
    dc = True
    provides = ("hysteresis", "vth_return")

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        if not (bodies := transfers(data.device, data.dc)):
            return
        for curve in bodies[0].both:
            if not (found := both_ways(data.dc, curve)):
                continue
            there, back, rises = found
            lowest = max(_LOWEST * there.id.max(), 20 * there.floor, there.id.min(), back.id.min())
            current = float(np.sqrt(lowest * min(there.id.max(), back.id.max())))
            first, second = (at_current(own, current) for own in (there, back))
            shift = Result(
                "hysteresis",
                second.value - first.value,
                "V",
                stderr=float(np.hypot(first.stderr or 0, second.stderr or 0)),
                bias=curve.bias,
                note=f"Vgs coming back less Vgs going there, at {format_quantity(current, 'A', 2)}",
            )
            yield shift.flagged(*first.flag.split("; "), *second.flag.split("; "))
            if curve is not bodies[0].linear:
                continue
            threshold = replace(extrapolated(back).threshold, parameter="vth_return")
            yield threshold
            message = f"this is a double sweep, and its figures are those going {'up' if rises else 'down'}"
            if not threshold.flag:
                message += f"; coming back, vth is {threshold.value:.3f} V"
            yield Check("double-sweep", "good", message, about="assumption")
            coming_back = np.interp(there.vgs, back.vgs, back.id, left=np.nan, right=np.nan)
            yield over_vgs("Hysteresis", there, {"there": there.id, "back": coming_back}, y_log=True)
