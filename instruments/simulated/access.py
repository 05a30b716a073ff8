"""The access regions of a HEMT, between its electrodes and its channel.

gate ── rg ──┬─────────── cgd_outer ───────────┬── rd_outer ── drain
         cgs_outer     channel ── access ──────┤
             │            │                cds_outer
             │          access                 │
             └────────────┴──┬─────────────────┘
                         rs_outer
"""

from typing import Annotated

from pydantic import Field

from labauto import Settings
from labauto.units import Current, Number

from .network import Farads


class Access(Settings):
    """sim_configs/wafers/gan-access.yaml explains each value."""

    metal: Annotated[Number, Field(ge=0, lt=1)]
    doubling_current: Annotated[Current, Field(gt=0)]
    cgs: Farads
    cgd: Farads
    cds: Farads

    def rise(self, current: float, wider: float) -> float:
        """Of the small-signal resistance, as a share of rs or rd. A third as much adds to the DC drop."""
        return (1 - self.metal) * (current / (self.doubling_current * wider)) ** 2

    def added_to(self, e: dict[str, float], current: float, wider: float) -> dict[str, float]:
        """The elements `e` with these around them. The capacitances become totals."""
        found = dict(e)
        for name in ("rs", "rd"):
            found |= {
                f"{name}_outer": self.metal * e[name],
                f"{name}_rise": self.rise(current, wider) * e[name],
            }
        for name in ("cgs", "cgd", "cds"):
            found[f"{name}_outer"] = getattr(self, name) * wider
            found[name] = e.get(name, 0.0) + found[f"{name}_outer"]
        return found
