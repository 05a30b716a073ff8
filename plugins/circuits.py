"""The named equivalent circuits."""

from labauto import hookimpl
from labauto.circuit import FET, Circuit

LEADS = ("rg", "rd", "rs", "lg", "ld", "ls")
CORE = (*LEADS, "cgs", "cgd", "gm", "tau", "gds", "ri")

_OWN_ELEMENTS = {
    "bulk-rc": (("cjd", "rbk", "cbk"), "Bulk MOSFET: drain junction in series with an RC substrate"),
    "bulk-simple": (("cds", "cdb", "rdb"), "Bulk MOSFET: drain junction in series with a resistor"),
    "bulk-gate-network": (("cjd", "rbk", "cbk", "rgp", "cgp"), "bulk-rc, with an RC network in the gate"),
    "soi": (("cds", "tau_ds"), "SOI MOSFET: no substrate, and a delayed drain conductance"),
    "hemt": (("cds", "rgd", "ggs", "ggd", "cpg", "cpd"), "HEMT or MESFET, with gate leakage and pads"),
}
NAMED = {name: FET.only((*CORE, *own), name, text) for name, (own, text) in _OWN_ELEMENTS.items()}

CHANNEL = ("cgs", "cgd", "cds", "gm", "cm", "gds")
"""The derivatives of a channel's current and charges."""
JUNCTIONS = ("cjd", "cjs", "rbd", "rbs", "rbb")
BODY = (*JUNCTIONS, "gbd", "gbs", "rbp", "cgbp", "csbp", "cdbp", "gmb", "cmb", "cmx")
DISTRIBUTED = ("tau_ch", "cgs_outer", "cgd_outer")
ACCESS = ("cgs_outer", "cgd_outer", "cds_outer", "rs_outer", "rd_outer")
RISE = ("rs_rise", "rd_rise")

_AROUND_CHANNEL = {
    "bulk-body": (BODY, "Bulk MOSFET whose body floats behind a resistance, and steers the channel"),
    "bulk-nqs": ((*BODY, *DISTRIBUTED), "bulk-body, with a channel that is not quasi-static"),
    "bulk-junctions": (JUNCTIONS, "FinFET, or another MOSFET whose body does not steer the channel"),
    "hemt-access": ((*ACCESS, *RISE, "tau_ch"), "HEMT with capacitances outside its access resistances"),
}
NAMED |= {
    name: FET.only((*LEADS, *CHANNEL, *own), name, text) for name, (own, text) in _AROUND_CHANNEL.items()
}


@hookimpl
def labauto_circuits() -> list[Circuit]:
    return [FET, *NAMED.values()]
