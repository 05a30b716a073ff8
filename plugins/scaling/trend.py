"""The course that gm, gds, cgs and cgd take between measured biases.

Threshold and knee fall between the knots of a coarse sweep, where no cubic could find them. A textbook
transistor, fitted to those four, puts them in place. It shapes only the path from knot to knot: the table
holds what it misses, so every measured bias is still met.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from labauto import Bias
from labauto.expressions import evaluate
from labauto.twoport import Real

from .grid import Grid, filled
from .solver import minimise
from .surface import Warp

_STEP = 1e-3  # volts, for the derivatives
_LEAST_EXPLAINED = 0.95  # of the variance; a device that follows the textbook less is left to the cubics
_MOST_LEFT = 0.2  # of the variance of a body's element, by its trend
_FAINT = 0.03  # of the highest gm: where that rise levels off
# Errors of the warped elements that cost about as much in S.
_TOLERANCES = {"gm": 0.02, "gds": 0.05, "cgs": 0.03, "cgd": 0.05}

# Usual value and width of each parameter. Volts are shares of the sweep's span, a factor is a logarithm,
# and a name that ends in _l is the change with log_length.
_PRIORS = {
    "p_vt": (0, 1),
    "p_vt_l": (0, 0.1),
    "p_dibl": (0.02, 0.1),
    "p_body": (0.15, 0.3),
    "p_soft": (-2.8, 0.7),
    "p_beta": (0, 5),
    "p_beta_l": (-0.8, 1),
    "p_theta": (-1.5, 1.5),
    "p_sat": (0, 1.5),
    "p_sat_l": (0.5, 1),
    "p_knee": (0, 1),
    "p_sharp": (1.5, 0.35),
    "p_early": (-2, 2),
    "p_early_l": (-0.5, 1),
    "p_cox": (0, 2),
    "p_cox_l": (1, 0.5),
    "p_inversion": (0.5, 1),
    "p_cgs": (-1, 2),
    "p_cgd": (-1, 2),
}


def _textbook(sign: int, span: float, gm: float, cgs: float, body: bool, length: bool) -> dict[str, str]:
    """Id = β·Vov/(1 + θ·Vov)·Vde·(1 − Vde/2Vsat)·(1 + λ·Vds), with Vde held below Vsat; Meyer's capacitances."""
    size, volt = "log_length" if length else "0", f"{span:.6g}"
    terms = {"channel_soft": f"{volt}*exp(p_soft)", "channel_sharp": "1 + exp(p_sharp)"}
    for name, (gate, drain) in {"c0": (0, 0), "c1": (_STEP, 0), "c2": (0, _STEP)}.items():
        vov, sat, vde = f"{name}_vov", f"{name}_sat", f"{name}_vde"
        vds = f"(max({sign}*vds, 0) + {_STEP + drain})"
        over = f"{sign}*vgs + {gate} - {volt}*(p_vt + p_vt_l*{size}) + p_dibl*{vds}"
        over += f" + p_body*{sign}*vbs" if body else ""
        terms[vov] = f"channel_soft*log(1 + exp(min(max(({over})/channel_soft, -15), 200)))"
        terms[sat] = f"exp(p_knee)*({vov}/(1 + {vov}/({volt}*exp(p_sat + p_sat_l*{size}))) + channel_soft)"
        terms[vde] = f"{vds}/(1 + ({vds}/{sat})**channel_sharp)**(1/channel_sharp)"
        terms[f"{name}_id"] = (
            f"{gm / span:.6g}*exp(p_beta + p_beta_l*{size})*{vov}/(1 + exp(p_theta)*{vov}/{volt})"
            f"*{vde}*(1 - {vde}/(2*{sat}))*(1 + exp(p_early + p_early_l*{size})*{vds}/{volt})"
        )
    return terms | {
        "channel_gm": f"(c1_id - c0_id)/{_STEP}",
        "channel_gds": f"(c2_id - c0_id)/{_STEP}",
        "channel_cox": f"exp(p_cox + p_cox_l*{size})*(1 - exp(-exp(p_inversion)*c0_vov/channel_soft))",
        "channel_share": "1/(2 - c0_vde/c0_sat)",
        "channel_cgs": f"{cgs:.6g}*(exp(p_cgs) + channel_cox*channel_share*(2 - channel_share))",
        "channel_cgd": f"{cgs:.6g}*(exp(p_cgd) + channel_cox*(1 - channel_share*channel_share))",
    }


def _warped(name: str, scale: float, signed: bool) -> str:
    ratio = f"(max(channel_{name}, 0)/{scale:.6g})"
    return f"log({ratio} + sqrt({ratio}*{ratio} + 1))" if signed else f"log{ratio}"


def _evaluated(terms: Mapping[str, str], known: dict[str, Any]) -> dict[str, Any]:
    for name, formula in terms.items():
        known[name] = evaluate(formula, known)
    return known


def _companions(
    warped: Real,
    names: Sequence[str],
    shape: Warp,
    done: Collection[str],
    known: dict[str, Any],
    measured: Any,
) -> dict[str, str]:
    """Trends for the body's elements, as multiples of the channel's gm or of its charges."""
    trends, count = {}, (len(measured), warped.shape[2])
    for k, name in enumerate(names):
        if name in done or not shape.signed[k]:
            continue
        parts = (
            ["channel_gm"]
            if name == "gmb"
            else ["1", *(f"channel_cox{'*channel_share' * n}" for n in range(3))]
        )
        columns = np.array(
            [np.broadcast_to(evaluate(part, known), count)[measured].ravel() for part in parts]
        ).T
        values = np.sinh(warped[:, k]).ravel()
        factors = np.linalg.lstsq(columns, values, rcond=1e-3)[0]
        if len(values) > 2 * len(parts) and np.var(values - columns @ factors) < _MOST_LEFT * np.var(values):
            x = " + ".join(f"({factor:.6g})*{part}" for factor, part in zip(factors, parts, strict=True))
            trends[name] = f"log({x} + sqrt(({x})**2 + 1))"
    return trends


def _fitted(
    values: Real, known: Mapping[str, Any], names: Sequence[str], shape: Warp
) -> tuple[dict[str, str], dict[str, str], float] | None:
    """The textbook's terms, the four trends and the share of the variance that they explain.

    `values` are warped, as (elements, biases, lengths), and `known` has their voltages and log_length.
    """
    rows = [names.index(name) for name in _TOLERANCES]
    values = values[rows]
    gm = shape.scale[rows[0]] * np.sinh(values[0])
    if gm.max() <= 0:
        return None
    sign, span = 1 if np.min(known["vds"]) + np.max(known["vds"]) >= 0 else -1, float(np.ptp(known["vgs"]))
    body, lengths = np.ptp(known.get("vbs", 0)) > 0, gm.shape[1]
    terms = _textbook(sign, span, gm.max(), shape.scale[rows[2]], bool(body), lengths > 1)
    trends = {names[k]: _warped(names[k], shape.scale[k], shape.signed[k]) for k in rows}
    centre, width = np.array(list(_PRIORS.values()), dtype=float).T
    centre[0] = (sign * np.broadcast_to(known["vgs"], gm.shape))[gm > 0.2 * gm.max()].min() / span - 0.1
    tolerance = np.array(list(_TOLERANCES.values()))[:, None, None]
    repeats = np.sqrt(lengths)  # every length misses the textbook alike, and is no fresh evidence

    def residuals(scaled: Real) -> Real:
        trial = (centre + scaled * width).T[:, :, None, None]
        found = _evaluated(terms, {**known, **dict(zip(_PRIORS, trial, strict=True))})
        courses = [np.broadcast_to(evaluate(t, found), (len(scaled), *gm.shape)) for t in trends.values()]
        missed = (values - np.stack(courses, axis=1)) / tolerance
        return np.nan_to_num(np.hstack([missed.reshape(len(scaled), -1), repeats * scaled]), nan=1e3)

    reach = np.full(len(centre), 4.0)
    fit = minimise(residuals, 0 * reach, -reach, reach, tolerance=1e-3)
    variance = (values / tolerance).var(axis=(1, 2)).sum() * gm.size
    fitted = {name: f"({value:.6g})" for name, value in zip(_PRIORS, centre + fit.x * width, strict=True)}
    terms = {name: re.sub(r"\bp_\w+", lambda match: fitted[match[0]], text) for name, text in terms.items()}
    return terms, trends, 1 - fit.chi_square / (variance + 1e-30)


def _known(volts: Real) -> dict[str, Any]:
    return {name: column[:, None] for name, column in zip(Bias._fields, volts.T, strict=True)}


def textbook_slopes(own: Real, names: Sequence[str], shape: Warp, volts: Real) -> Real | None:
    """gm and gds at each row of `volts`, of a fit to the warped elements `own`, which are at its first rows."""
    if _TOLERANCES.keys() - set(names):
        return None
    if not (fit := _fitted(own.T[:, :, None], _known(volts[: len(own)]), names, shape)):
        return None
    found = _evaluated(fit[0], _known(volts))
    return np.hstack([found["channel_gm"], found["channel_gds"]])


def detrend(
    table: Real, measured: Any, names: Sequence[str], shape: Warp, grid: Grid, log_lengths: Sequence[float]
) -> tuple[Real, dict[str, str], dict[str, str]]:
    """What the trend leaves of `table`, the trends as formulas, and the terms that those use."""
    if len(grid.knots.get("vgs", ())) < 3 or "vds" not in grid.ranges or _TOLERANCES.keys() - set(names):
        return table, {}, {}
    sizes = np.unique(log_lengths)
    basis = sizes[:, None] ** np.arange(table.shape[2])
    values = (table @ basis.T).transpose(1, 0, 2)  # (elements, nodes, lengths)
    fit = _fitted(values[:, measured], _known(grid.volts[measured]) | {"log_length": sizes}, names, shape)
    if not fit or fit[2] < _LEAST_EXPLAINED:
        return table, {}, {}
    terms, trends, _ = fit
    known = _known(grid.volts) | {"log_length": sizes}
    gm = shape.scale[names.index("gm")] * np.sinh(values[names.index("gm")])
    # The channel's resistance and delay go as the inverse of its conductance, and so rise towards threshold.
    slow = f"-log(max(channel_gm + channel_gds, 0)/{gm.max():.6g} + {_FAINT})"
    trends |= {name: slow for name in ("ri", "tau") if name in names}
    trends |= _companions(table[measured] @ basis.T, names, shape, trends, _evaluated(terms, known), measured)
    # The table takes the trend out exactly at the measured lengths, and as well as it can between them.
    lengths = np.append(sizes, (sizes[1:] + sizes[:-1]) / 2)
    weights = np.where(np.arange(len(lengths)) < len(sizes), 1, 0.01)[:, None]
    projection = np.linalg.pinv(weights * lengths[:, None] ** np.arange(table.shape[2])) * weights.T
    table, known = table.copy(), _evaluated(terms, known | {"log_length": lengths})
    for name, trend in trends.items():
        course = np.broadcast_to(evaluate(trend, known), (grid.size, len(lengths))) @ projection.T
        table[:, names.index(name)] = filled(table[:, names.index(name)] - course, grid.shape, measured)
    return table, trends, terms
