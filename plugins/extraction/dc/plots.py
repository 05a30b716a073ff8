"""Transfer curves as the plots of the DC methods, in the device's own signs of voltage."""

from collections.abc import Mapping
from typing import Any

from labauto import Curve
from labauto.twoport import Real

from .transfer import Transfer


def over_vgs(name: str, curve: Transfer, data: Mapping[str, Real], unit: str = "A", **more: Any) -> Curve:
    volts = curve.sign * curve.vgs + 0.0
    return Curve(name, volts, data, x_label="Vgs", x_unit="V", y_unit=unit, bias=curve.bias, **more)


def drain_current(curve: Transfer) -> dict[str, Real]:
    return {"Id" if curve.sign > 0 else "−Id": curve.id}
