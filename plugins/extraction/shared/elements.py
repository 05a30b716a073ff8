"""Groups of the FET circuit's elements, and conversion between the two forms of its substrate."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from labauto.circuit import FET
from labauto.kit import Estimates

from ...circuits import BODY

PADS = ("cpg", "cpd", "cpgd")
SERIES = ("rg", "rd", "rs", "lg", "ld", "ls")
GATE = ("rg", "lg", "rgp", "cgp")
INTRINSIC = {
    "tau_ch",
    "tau_fast",
    *(name for branch in FET.shells[-1].branches.values() for name in branch.units()),
}
PLAIN = ("cgs", "cgd", "gm", "tau", "gds", "ri")
"""The intrinsic elements of the papers' bulk circuits."""
# cjd + (rbk ∥ cbk) and cds ∥ (cdb + rdb) are the same one-port.
RC = ("cjd", "rbk", "cbk")
SIMPLE = ("cds", "cdb", "rdb")


def has_floating_body(names: Iterable[str]) -> bool:
    """Or its junctions alone, which the shells cannot hold either."""
    return any(name in BODY and name != "cjd" for name in names)


def outer_only(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in INTRINSIC}


def as_simple(rc: Mapping[str, float]) -> Estimates:
    cjd, rbk, cbk = np.array([rc[name] for name in RC])
    share = cjd / (cjd + cbk)
    values = (cbk * share + rc.get("cds", 0.0), cjd * share, rbk / share**2)
    return {name: (value, 0.0) for name, value in zip(SIMPLE, values, strict=True)}


def as_rc(simple: Mapping[str, float]) -> Estimates:
    cds, cdb, rdb = np.array([simple[name] for name in SIMPLE])
    share = cdb / (cds + cdb)
    values = (cds + cdb, rdb * share**2, cds / share)
    return {name: (value, 0.0) for name, value in zip(RC, values, strict=True)}
