"""The least values with which a circuit of charges is stable.

Its capacitances are derivatives, so some are negative. Behind the series resistances they put a pole into the
right half-plane, far above the band, unless every principal minor of the capacitance matrix is positive. Each
floor below makes one or more of them so. The fit obeys the floors, and the scalable model holds them as formulas.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Any

from labauto.expressions import evaluate

__all__: list[str] = []

_CHANNEL = {"cgs", "cgd", "cds", "gm", "cm", "gds"}
_BODY = {"cgbp", "csbp", "cdbp", "cmb", "cmx"}
_ACCESS = {"cgs_outer", "cgd_outer", "cds_outer"}
MARGIN = 0.001  # of the gate's capacitance: too little to see in S, and enough to outlast rounding
_OUTWEIGHS = 0.3  # a body that only the gate sees has 0.5, and the charge-sheet model more


def has_charges(names: Collection[str]) -> bool:
    """Whether the capacitances are derivatives of charges, which may be negative, with no delay of gm."""
    return all(name in names for name in _CHANNEL) and "tau" not in names


def floors(names: Collection[str]) -> Mapping[str, str]:
    """By element, a formula in the others. Each may use the elements before it, once they obey theirs."""
    return _floors(frozenset(names))


@lru_cache(maxsize=32)
def _floors(names: frozenset[str]) -> dict[str, str]:
    if not has_charges(names):
        return {}
    margin = f"{MARGIN}*abs(cgs + cgd)"
    found = {name: f"{name}_outer" for name in ("rs", "rd") if {name, f"{name}_outer"} <= names}
    # Far above the band a lagging charge acts as a conductance, which the outer capacitances do not offset.
    inner = {name: f"{name}_outer + {margin}" for name in ("cgs", "cgd") if f"{name}_outer" in names}
    if names >= _BODY:
        return {**inner, **_with_body(margin)}
    if names >= _ACCESS:
        cds = f"cds_outer + {_least_cds('(cgs - cgs_outer)', '(cgd - cgd_outer)')} + {margin}"
        return {**found, **inner, "cds": cds}
    return {**inner, "cds": f"{_least_cds('cgs', 'cgd')} + {margin}"}


def corrections(names: Collection[str], held: Collection[str] = ()) -> Iterator[tuple[str, str]]:
    """In order, each element that must change where a floor is not obeyed, and its new value as a formula.

    It is the outer part, unless that is `held`: the data know the total far better.
    """
    for name, floor in floors(names).items():
        outer = f"{name}_outer"
        if outer in names and outer not in held:
            yield outer, f"max({outer} - max({floor} - {name}, 0), 0)"
        if name not in held:
            yield name, f"max({name}, {floor})"


def _least_cds(cgs: str, cgd: str) -> str:
    """For the source's own capacitance, and for the determinant."""
    return f"max(cm - {cgs}, (cm - {cgs})*abs({cgd})/(abs({cgs}) + abs({cgd}) + 1e-30))"


def _with_body(margin: str) -> dict[str, str]:
    """The body's own capacitance outweighs a share of its couplings, and the determinant is positive."""
    gate = "(cgs + cgd + cgbp)"
    couplings = f"{_OUTWEIGHS}*(abs(cgbp) + abs(cgbp - cmx) + abs(cdbp) + abs(cmb))"
    body = f"max(cgbp + csbp + cdbp - cgbp*(cgbp - cmx)/{gate}, {margin})"
    to_drain, from_drain = f"(cdbp + cmb + (cgd + cm)*cgbp/{gate})", f"(cdbp + (cgbp - cmx)*cgd/{gate})"
    return {
        "csbp": f"{couplings} - cgbp - cdbp + {margin}",
        "cds": f"(cgd + cm)*cgd/{gate} + max({to_drain}*{from_drain}, 0)/{body} - cgd - cdbp + {margin}",
    }


def corrected(values: Mapping[str, Any], held: Collection[str] = ()) -> dict[str, Any]:
    """With every floor obeyed, but for those of `held` elements."""
    found = dict(values)
    for name, formula in corrections(values, held):
        found[name] = evaluate(formula, found)
    return found
