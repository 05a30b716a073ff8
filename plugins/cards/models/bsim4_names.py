"""What the names in a BSIM4 card mean, up to BSIM4.8.3 as ngspice 46 has it."""

from collections.abc import Iterable, Mapping

_TERMS = {"l": 1e-6, "w": 1e-6, "p": 1e-12}

# Each has a term in 1/L, 1/W and 1/(LW), whose name is its own after an l, w or p.
_BINNED = frozenset(
    """
    a0 a1 a2 acde agidl agisl ags aigbacc aigbinv aigc aigd aigs aigsd alpha0 alpha1 at b0 b1 beta0
    bgidl bgisl bigbacc bigbinv bigc bigd bigs bigsd cdsc cdscb cdscd cf cgdl cgidl cgisl cgsl cigbacc
    cigbinv cigc cigd cigs cigsd cit ckappad ckappas clc cle delta drout dsub dvt0 dvt0w dvt1 dvt1w dvt2
    dvt2w dvtp0 dvtp1 dvtp2 dvtp3 dvtp4 dvtp5 dwb dwg egidl egisl eigbinv eta0 etab eu fgidl fgisl
    fprout gamma1 gamma2 k1 k2 k2we k3 k3b keta ketac kgidl kgisl kt1 kt1l kt2 ku0we kvth0we lambda lp
    lpe0 lpeb minv minvcv moin ndep nfactor ngate nigbacc nigbinv nigc noff nsd nsub ntox pclm pdiblc1
    pdiblc2 pdiblcb pdits pditsd phin pigcd poxedge prt prwb prwg pscbe1 pscbe2 pvag rdsw rdw rgidl
    rgisl rsw teta0 tnfactor tvfbsdoff tvoff tvoffcv u0 ua ua1 ub ub1 uc uc1 ucs ucste ud ud1 up ute vbm
    vbx vfb vfbcv vfbsdoff voff voffcv vsat vth0 vtho vtl w0 wr xj xn xrcrg1 xrcrg2 xt
    """.split()  # noqa: SIM905
)
# The others that start with those letters. lku0, lkvth0 and their like belong to the stress model.
_NO_TERMS = frozenset(
    """
    lc leffeot level lint lintnoi lku0 lkvth0 ll llc lln llodku0 llodvth lmax lmin lodeta0 lodk2 lw lwc
    lwl lwlc lwn paramchk pbd pbs pbswd pbswgd pbswgs pbsws pditsl permod phig pku0 pkvth0 web wec
    weffeot wint wku0 wkvth0 wl wlc wln wlod wlodku0 wlodvth wmax wmin wpemod ww wwc wwl wwlc wwn
    """.split()  # noqa: SIM905
)
# ngspice takes these for vth0 and its terms, and would hold a card with both to the fitted one.
ALIASES = {f"{term}vtho": f"{term}vth0" for term in ("", *_TERMS)}
_PER_CUBIC_METRE = {"ndep": 1e20, "nsd": 1e23, "ngate": 1e23}  # above this, BSIM4 takes a doping for 1/m³


def micron_factor(name: str) -> float:
    """What turns a parameter of a card with BINUNIT = 1 into one for BINUNIT = 2."""
    return _TERMS.get(name[0], 1) if name[1:] in _BINNED else 1


def unclassified(names: Iterable[str]) -> list[str]:
    """Those that may be terms of a parameter that is not listed here."""
    known = _BINNED | _NO_TERMS
    return [name for name in names if name[0] in _TERMS and name[1:] not in _BINNED and name not in known]


def in_usual_form(card: Mapping[str, float]) -> dict[str, float]:
    """Without the other names and units that BSIM4 accepts. It tells units by size, so scaling would hide them."""
    values = dict(card)
    for alias, name in ALIASES.items():
        if alias in values:
            values.setdefault(name, values.pop(alias))
    for term in ("", *_TERMS):
        for name, limit in _PER_CUBIC_METRE.items():
            if values.get(term + name, 0) > limit:
                values[term + name] *= 1e-6
        if card.get("u0", 0) > 1 and f"{term}u0" in values:  # in cm²/Vs
            values[f"{term}u0"] *= 1e-4
    return values
