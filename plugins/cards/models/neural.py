"""A current and two charges, each from one hidden layer of a small neural network."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from labauto.compact import Extent, Parameter, Stage

from ..fet.expressions import softplus
from ..fet.model import LargeSignalModel, Values

_CURRENT_UNITS, _CHARGE_UNITS = 16, 20
_LIMIT = 1.2  # half spans from the middle of the measured Vgs, where the current's network stops changing
_ROUNDING = 0.02  # of the highest Vds: the span over which source and drain change roles
_KNEE = 0.15  # of the highest Vds. Half of the network's input lies below it, where the current changes most


class Neural(LargeSignalModel):
    """Any FET, from its S-parameters and currents alone. It needs no geometry, starting values or simulator."""

    name = "neural"

    def own_constants(self, extent: Extent, /) -> dict[str, float]:
        low, high = extent.vgs
        return {"vgs_middle": (low + high) / 2, "vds_scale": extent.vds, "i_scale": extent.current}

    def own_parameters(self, extent: Extent, /) -> list[Parameter]:
        low, high = extent.vgs
        # The start is a straight transfer curve through the point of the highest gm.
        slope = extent.gm * (high - low) / 2 / extent.current
        offset = extent.peak_current / extent.current - slope * (2 * extent.peak_vgs - low - high) / (
            high - low
        )
        knee = np.log(extent.vds / (extent.current * extent.on_resistance))
        return [
            Parameter("softness", 0.06, 0.01, 0.4, "saturation", log=True),
            *_weights("saturation", 4, a_0=offset, a_x=slope, a_y=0, b_0=knee + 0.5, b_x=0, b_y=0),
            *_weights("charge", 4, g_x=0.8, g_y=0, d_x=-0.2, d_y=0),
            *_layer("saturation", "i", _CURRENT_UNITS, "ab", 2.0),
            *_layer("charge", "q", _CHARGE_UNITS, "gd", 6.0),
        ]

    def current(self, p: Values, vgs: Any, vds: Any, /) -> Any:
        """With source and drain exchanged it is the opposite, so the data at Vds > 0 serve both signs."""
        rounding = _ROUNDING * p["vds_scale"]
        size = np.sqrt(vds * vds + rounding**2)
        gate = (vgs + 0.5 * (size - vds) - (0.5 * rounding + p["vgs_middle"])) * (2 / p["v_scale"])
        # Both inputs level off beyond the data.
        x = gate / (1 + (gate * gate / _LIMIT**2) ** 4) ** 0.125
        y = 2 * (1 + _KNEE) * size / (size + _KNEE * p["vds_scale"]) - 1
        a, b = (p[f"{out}_0"] + p[f"{out}_x"] * x + p[f"{out}_y"] * y for out in "ab")
        for unit in (f"i{k}" for k in range(_CURRENT_UNITS)):
            level = np.tanh(p[f"{unit}_x"] * x + p[f"{unit}_y"] * y + p[f"{unit}_0"])
            a, b = a + p[f"{unit}_a"] * level, b + p[f"{unit}_b"] * level
        a = a - 0.25 * softplus(
            -8 * (gate + _LIMIT)
        )  # so it pinches off below the data, whatever they showed
        saturated = p["i_scale"] * p["softness"] * softplus(a / p["softness"])
        return saturated * np.tanh(vds / p["vds_scale"] * np.exp(b))

    def charges(self, p: Values, vgs: Any, vds: Any, /) -> tuple[Any, Any]:
        """A unit's slope is a step, so each capacitance levels off beyond the data."""
        x, y = (vgs - p["vgs_middle"]) * (2 / p["v_scale"]), vds * (2 / p["vds_scale"]) - 1
        gate, drain = (p[f"{out}_x"] * x + p[f"{out}_y"] * y for out in "gd")
        for unit in (f"q{k}" for k in range(_CHARGE_UNITS)):
            level = 0.1 * softplus(p[f"{unit}_x"] * x + p[f"{unit}_y"] * y + p[f"{unit}_0"])
            gate, drain = gate + p[f"{unit}_g"] * level, drain + p[f"{unit}_d"] * level
        scale = 0.5 * p["c_scale"] * p["v_scale"]
        return scale * gate, scale * drain


def _weights(stage: Stage, reach: float, **starts: float) -> Iterator[Parameter]:
    for name, start in starts.items():
        yield Parameter(
            name, float(start), float(start - reach), float(start + reach), stage, always_free=True
        )


def _layer(stage: Stage, prefix: str, units: int, outputs: str, steepness: float) -> Iterator[Parameter]:
    """Each unit starts as a small step across the data, in a direction of its own. The seed makes a fit repeat."""
    rng = np.random.default_rng(0)
    for k in range(units):
        angle, centre = np.pi * (k + rng.random()) / units, rng.uniform(-0.9, 0.9, 2)
        x, y = steepness * np.cos(angle), steepness * np.sin(angle)
        inputs = {"x": x, "y": y, "0": -x * centre[0] - y * centre[1]}
        yield from _weights(
            stage, 6 * steepness, **{f"{prefix}{k}_{key}": own for key, own in inputs.items()}
        )
        yield from _weights(stage, 4, **{f"{prefix}{k}_{out}": rng.normal(0, 0.01) for out in outputs})
