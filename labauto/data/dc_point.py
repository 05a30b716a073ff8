"""A DC point: the currents at one bias, as a sweep reads them and its guards see them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from labauto.data.dc_sweep import DcSweep
from labauto.data.measurement import Bias, Device

_CURRENTS = ("id", "ig", "ib")


@dataclass(frozen=True)
class DcPoint:
    """Its fields are named as those of a `Measurement`. A current that could not be read is None."""

    device: Device
    bias: Bias
    id: float | None = None
    ig: float | None = None
    ib: float | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    flag: str = ""


def as_sweep(point: DcPoint) -> DcSweep | None:
    """None if no current could be read."""
    values = {name: np.array([amps]) for name in _CURRENTS if (amps := getattr(point, name)) is not None}
    vgs, vds, vbs = (np.array([volts or 0.0]) for volts in point.bias)
    return DcSweep(vgs, vds, vbs, values, point.device, point.labels, flag=point.flag) if values else None


def points_of(sweep: DcSweep, bulk_driven: bool) -> Iterator[DcPoint]:
    columns = [
        sweep.values[name].tolist() if name in sweep.values else [None] * len(sweep) for name in _CURRENTS
    ]
    for (vgs, vds, vbs), drain, gate, bulk in zip(sweep.volts.tolist(), *columns, strict=True):
        bias = Bias(vgs, vds, vbs if bulk_driven else None)
        yield DcPoint(sweep.device, bias, drain, gate, bulk, sweep.labels, sweep.flag)
