"""The general FET circuit. Each built-in circuit is a choice among its elements."""

from dataclasses import replace

from labauto.circuit.branches import C, G, L, Lag, Parallel, R, Series, Transconductance
from labauto.circuit.channel import ACROSS, ALONG, FAST_LAG, LAG, Access, ChannelCurrent, Charge
from labauto.circuit.shells import EVERY_BIAS, Between, Circuit, Leads, Shunt

__all__ = ["FET"]

_PADS = Shunt(gs=C("cpg"), ds=C("cpd"), gd=C("cpgd"), depends_on=())
_GATE_AND_DRAIN = Leads(g=Series(L("lg"), R("rg"), Parallel(R("rgp"), C("cgp"))), d=Series(L("ld"), R("rd")))
_SUBSTRATE = Shunt(
    ds=Parallel(Series(C("cjd"), Parallel(R("rbk"), C("cbk"))), Series(C("cdb"), R("rdb"))),
    depends_on=("vds", "vbs"),
)
_SOURCE = Leads(s=Series(L("ls"), R("rs")))
_INTRINSIC = Shunt(
    gs=Parallel(Series(C("cgs"), R("ri")), G("ggs"), Series(C("cgb"), R("rgb"))),
    gd=Parallel(Series(C("cgd"), R("rgd")), G("ggd")),
    transfer=Transconductance("gm", "tau", "cm", across="cgs", through="ri"),
    ds=Parallel(Lag("gds", "tau_ds"), C("cds")),
)

# d ──cjd── bd ──rbd──┬──rbp── bp      bp is the body under the channel. gbd and gbs lead from bd and bs
# s ──cjs── bs ──rbs──┤ bb             to b, so that any network of resistors among the three is covered.
#                    rbb ── b
_BODY = (
    Between("d", "bd", C("cjd"), ("vds", "vbs")),
    Between("s", "bs", C("cjs"), ("vbs",)),
    Between("bs", "bb", R("rbs"), ()),
    Between("bd", "bb", R("rbd"), ()),
    Between("bp", "bb", R("rbp"), ()),
    Between("bb", "b", R("rbb"), ()),
    Between("bd", "b", G("gbd"), ()),
    Between("bs", "b", G("gbs"), ()),
    Between("g", "bp", Charge("cgbp")),
    Between("bp", "s", Charge("csbp")),
    Between("d", "bp", Charge("cdbp")),
    Between("d", "s", ChannelCurrent("gmb", cm="cmb", across="csbp")),
    Between("s", "bp", ChannelCurrent("", cm="cmx", across="cgs", slow=ACROSS)),
)
_BODY_ELEMENTS = {"cgs", *(name for one in _BODY for name in one.branch.units())}
_QUASI_STATIC_BODY = tuple(
    replace(one, branch=one.branch.only(_BODY_ELEMENTS) or one.branch) for one in _BODY
)

# The channel as derivatives of its current and its charges. An `_outer` element is the part of its namesake that is
# not the channel's.
_CHANNEL = Shunt(
    gs=Parallel(Charge("cgs", "cgs_outer"), G("ggs")),
    gd=Parallel(Charge("cgd", "cgd_outer"), G("ggd")),
    transfer=ChannelCurrent("gm", cm="cm", lags=(LAG, FAST_LAG)),
    ds=Parallel(G("gds"), Charge("cds", "cds_outer", ALONG)),
)
_MOS_CHANNEL = replace(_CHANNEL, ds=Parallel(G("gds"), Charge("cds", slow=ALONG)))
# Some compact models put the channel's resistance in series with the gate, in place of a lag.
_CHANNEL_AT_GATE = Leads(g=R("rg_ch"), depends_on=EVERY_BIAS)
_OVERLAPS = (Between("g", "s", C("cgs_outer"), ()), Between("g", "d", C("cgd_outer")))

# A HEMT's capacitances between its electrodes lie outside the access regions, whose resistance rises with the current.
_ACCESS = (
    Leads(
        g=Series(L("lg"), R("rg"), Parallel(R("rgp"), C("cgp"))),
        d=Series(L("ld"), R("rd_outer")),
        s=Series(L("ls"), R("rs_outer")),
    ),
    Shunt(gs=C("cgs_outer"), ds=C("cds_outer"), depends_on=()),
    Shunt(gd=C("cgd_outer")),
    Leads(d=Access("rd", "rd_outer"), s=Access("rs", "rs_outer")),
    Leads(d=R("rd_rise"), s=R("rs_rise"), depends_on=EVERY_BIAS),
)

# The drain's electrode lies inside the feed lines' inductance, and outside the access resistances.
_ELECTRODE = (
    Leads(g=L("lg"), d=L("ld")),
    Shunt(ds=C("cpdi"), depends_on=()),
    Leads(g=Series(R("rg"), Parallel(R("rgp"), C("cgp"))), d=R("rd")),
)

FET = Circuit(
    "auto",
    (_PADS, _GATE_AND_DRAIN, _SUBSTRATE, _SOURCE, _INTRINSIC),
    "The physical circuit that the data support",
    alternatives=[
        Circuit("floating-body", (_PADS, _GATE_AND_DRAIN, _SOURCE, _INTRINSIC), network=_QUASI_STATIC_BODY),
        Circuit("electrode", (_PADS, *_ELECTRODE, _SOURCE, _INTRINSIC)),
        Circuit(
            "distributed",
            (_PADS, _GATE_AND_DRAIN, _SOURCE, _CHANNEL_AT_GATE, _MOS_CHANNEL),
            network=(*_OVERLAPS, *_BODY),
        ),
        Circuit("access", (_PADS, *_ACCESS, _CHANNEL)),
    ],
)
