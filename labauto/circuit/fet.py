"""The general FET circuit. Each built-in circuit is a choice among its elements."""

from labauto.circuit.branches import C, G, L, Lag, Parallel, R, Series, Transconductance
from labauto.circuit.shells import Circuit, Leads, Shunt

FET = Circuit(
    "auto",
    (
        Shunt(gs=C("cpg"), ds=C("cpd"), gd=C("cpgd"), depends_on=()),
        Leads(g=Series(L("lg"), R("rg"), Parallel(R("rgp"), C("cgp"))), d=Series(L("ld"), R("rd"))),
        Shunt(
            ds=Parallel(Series(C("cjd"), Parallel(R("rbk"), C("cbk"))), Series(C("cdb"), R("rdb"))),
            depends_on=("vds", "vbs"),
        ),
        Leads(s=Series(L("ls"), R("rs"))),
        Shunt(
            gs=Parallel(Series(C("cgs"), R("ri")), G("ggs"), Series(C("cgb"), R("rgb"))),
            gd=Parallel(Series(C("cgd"), R("rgd")), G("ggd")),
            transfer=Transconductance("gm", "tau", "cm", across="cgs", through="ri"),
            ds=Parallel(Lag("gds", "tau_ds"), C("cds")),
        ),
    ),
    "The elements that the data support",
)
