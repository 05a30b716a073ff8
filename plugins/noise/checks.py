"""Checks of noise data, and of the fit to them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from labauto import Check, Measurement, noise
from labauto.twoport import Z0
from labauto.units import format_quantity

from .fit import GateFit, GateNoise, Point, fit_gate

FROM_NOISE = (
    *("sid", "tau_*correlated", "drain_temperature", "gamma", "gamma_opt_*", "nfmin*", "nf50", "rn"),
    *("associated_gain", "noise_share_*"),
)
# A noise figure repeats to about 0.1 dB. A high one has a larger error, from the device's gain.
_MOST_DECIBELS, _MOST_SHARE = 0.12, 0.05
# Beyond these an amplifier that is matched by the model misses its noise figure by about 0.3 dB.
_MOST_NFMIN, _MOST_GAMMA, _MOST_RN = 0.25, 0.15, 0.3
_MOST_DOUBT = 0.2  # dB in NFmin, at two standard errors
_MUCH_BETTER = 0.5  # of the residual, for another reading of the file to be the likelier
_FAR_BETTER = 1 / 3  # the same, for one file among others that are read rightly
_GAMMAS = (0.1, 10.0)  # quiet HEMTs have about 0.3, and short MOSFETs near breakdown about 5
_UNNORMALISED = 20  # a factor in Rn that only the unit explains


def _doubt(name: str, message: str, remedy: str, m: Measurement) -> Check:
    return Check(name, "doubtful", message, remedy=remedy, about="data", concerns=FROM_NOISE).at(m)


def data_checks(raw: Measurement, used: int) -> Iterator[Check]:
    """Of a trace's noise data as they were read. `used` rows of them are fitted."""
    assert raw.noise_data
    data = raw.noise_data
    for fault, rows in data.impossible().items():
        first = format_quantity(data.frequency[rows][0], "Hz", 3)
        message = f"no two-port has such noise: {fault} in {rows.sum()} of {len(rows)} rows, from {first}"
        yield _doubt("impossible-noise", message, "Check the noise file's columns and units", raw)
    if outside := int(data.usable.sum()) - used:
        message = (
            f"{outside} of {len(data.frequency)} rows of noise are not fitted, as they lie outside the band"
        )
        message += " or leave no noise figure once the pads are removed"
        if used:
            yield Check("noise-band", "good", message, about="assumption").at(raw)
        else:
            yield _doubt("noise-band", message, "Check the unit of the noise file's frequencies", raw)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def fit_error(point: Point, gate: GateNoise) -> float:
    """In dB."""
    return _rms(point.estimate(gate).residuals)


def misread_rn(point: Point) -> Check | None:
    """A unit of Rn that the circuit contradicts."""
    m = point.measurement
    given = point.data.parameters
    if given is not None:
        # Rn is almost all the channel's, so the other three parameters must set the channel's noise here.
        optimum = point.figures.source == np.repeat(
            given.gamma_opt, len(point.figures.source) // len(given.rn)
        )
        alone = noise.NoiseParameters.of(
            point.solved.at_input(point.known._replace(sid=_by_nfmin(point, optimum)))
        )
        ratio = float(np.median(given.rn / alone.rn[optimum][: len(given.rn)]))
        if not 1 / _UNNORMALISED < ratio < _UNNORMALISED and np.median(given.nfmin) > 0:
            slip = "in ohms, and was read as normalised" if ratio > 1 else "normalised, and was read as ohms"
            remedy = f"Touchstone 1 and MDIF's NDATA take Rn/{Z0:g}; Touchstone 2 and tables take ohms"
            return _doubt(
                "noise-unit", f"Rn is {ratio:.2g} times what NFmin implies; it may be {slip}", remedy, m
            )
    return None


def _in_both_units(point: Point, raw: Measurement) -> tuple[float, float] | None:
    """The fit's error with the file's numbers as decibels, and as linear factors. None if they cannot be factors."""
    assert raw.noise_data
    figure, none = raw.noise_data.figure, GateNoise()
    if figure.min() < 1 or not len(figure) == len(point.data.figure) > 5:
        return None
    # The pads' share is about the same number of decibels either way.
    corrected = point.data.figure + 10 * np.log10(figure) - figure
    other = type(point.data)(point.data.frequency, corrected, point.data.source, point.data.rn).as_figures()
    as_factor = _rms(point.estimate(none, other.figure).residuals)
    # An error in the file's numbers counts this much more as decibels than as a factor.
    return fit_error(point, none), as_factor * float(np.mean(figure)) * np.log(10) / 10


def _is_better(written: float, factors: float, share: float) -> bool:
    return factors < share * written and written > _MOST_DECIBELS / 4


def linear_factors(points: Mapping[int, Point], raw: Mapping[int, Measurement]) -> dict[int, Check]:
    """Factors under a heading in dB: in all of a device's files, which together show it best, or clearly in one."""
    errors = {k: own for k, p in points.items() if (own := _in_both_units(p, raw[p.measurement.number]))}
    pooled = np.sqrt(np.mean(np.square(list(errors.values())), axis=0)) if errors else np.zeros(2)
    if len(errors) == len(points) and _is_better(pooled[0], pooled[1], _MUCH_BETTER):
        errors = dict.fromkeys(errors, (pooled[0], pooled[1]))
    else:  # induced gate noise can bend one curve in the same way
        errors = {
            k: (written, factors)
            for k, (written, factors) in errors.items()
            if _is_better(written, factors, _FAR_BETTER)
            and _is_better(fit_error(points[k], fit_gate([points[k]]).best), factors, _MUCH_BETTER)
        }
    return {
        k: _doubt(
            "noise-unit",
            f"the noise fits {written / factors:.0f} times better as linear factors than as decibels",
            "If they are factors, head the column 'noise factor'",
            points[k].measurement,
        )
        for k, (written, factors) in errors.items()
    }


def _by_nfmin(point: Point, optimum: np.ndarray) -> float:
    """The `sid` that gives the data's NFmin with their optimum source."""
    source = point.figures.source
    unit = noise.temperature(point.solved.channel(0.0, 0.0), source)[optimum]
    rest = noise.temperature(point.solved.at_input(point.known), source)[optimum]
    measured = noise.to_kelvins(point.figures.figure[optimum])
    # The channel has a good part of NFmin in any FET, whatever the resistors are said to give.
    return float(np.median(np.maximum(measured - rest, 0.3 * measured) / unit))


def too_quiet(point: Point, gate: GateNoise, thermal: float) -> Check | None:
    """`thermal` is the `sid` of a channel at the device's temperature."""
    found = point.estimate(gate)
    if found.sid > 0 and found.sid + 2 * np.sqrt(point.variance(gate)) / found.slope >= thermal:
        return None
    kelvins = point.known.temperature
    message = f"the noise is below what the circuit's resistors alone give at {kelvins:.4g} K"
    remedy = "State the device's temperature; check for losses that were removed twice, and the value of rg"
    return _doubt("noise-too-low", message, remedy, point.measurement)


def implausible(point: Point, gm: float, gds: float) -> Check | None:
    """A channel's noise that no FET has where it amplifies."""
    if gm <= gds:
        return None
    found, kelvins = point.estimate(GateNoise()), point.known.temperature
    unit, margin = 4 * noise.BOLTZMANN * gm, 2 * np.sqrt(point.variance(GateNoise())) / found.slope
    # Cooling lowers a channel's noise by less than the temperature falls.
    if found.sid + margin < _GAMMAS[0] * unit * kelvins:
        side = "less"
    elif found.sid - margin > _GAMMAS[1] * unit * max(kelvins, noise.AMBIENT):
        side = "more"
    else:
        return None
    message = (
        f"gamma comes out as {found.sid / (unit * kelvins):.2g}, which is {side} than a FET's channel has"
    )
    remedy = "Check that the noise file belongs to this bias, and its unit, its losses and the device's temperature"
    return _doubt("noise-implausible", message, remedy, point.measurement)


def fit_checks(point: Point, gate: GateNoise) -> Iterator[Check]:
    m, error = point.measurement, fit_error(point, gate)
    limit = max(_MOST_DECIBELS, _MOST_SHARE * float(np.median(point.figures.figure)))
    remedy = (
        "Check the noise calibration, and that the noise and the trace share their bias and reference plane"
    )
    yield Check(
        "noise-fit-error",
        "good" if error <= limit else "doubtful",
        f"the noise figure is {error:.2f} dB from the data",
        remedy="" if error <= limit else remedy,
        value=error,
        limit=limit,
        unit="dB",
        concerns=FROM_NOISE,
    ).at(m)
    if (given := point.data.parameters) is None:
        return
    every = len(point.figures.frequency) // len(given.rn)
    own = noise.NoiseParameters.of(point.solved.at_input(point.sources(gate))[::every])
    misses = {
        "NFmin is {:.2f} dB": (_rms(own.nfmin - given.nfmin), _MOST_NFMIN),
        "the optimum source is {:.2f}": (_rms(abs(own.gamma_opt - given.gamma_opt)), _MOST_GAMMA),
        "Rn is {:.0%}": (_rms(np.log(own.rn / given.rn)), _MOST_RN),
    }
    if large := [words.format(miss) for words, (miss, most) in misses.items() if not miss <= most]:
        message = f"in the model, {' and '.join(large)} from the data's"
        yield Check("noise-parameters", "doubtful", message, remedy=remedy, concerns=FROM_NOISE).at(m)


def gate_doubt(points: Sequence[Point], gate: GateFit) -> Check | None:
    """Towards ft the gate's noise sets NFmin, and hardly shows with a source of 50 Ω."""
    worst: tuple[float, float, Point] | None = None
    for point in points if gate.others else ():
        best, *others = (
            point.solved.parameters(point.sources(own)).nfmin for own in (gate.best, *gate.others)
        )
        doubt = 2 / 3 * np.max(abs(np.array(others) - best), axis=0)
        if doubt.max() > (worst[0] if worst else _MOST_DOUBT):
            worst = float(doubt.max()), float(point.figures.frequency[doubt > _MOST_DOUBT][0]), point
    if worst is None:
        return None
    decibels, hertz, point = worst
    start = format_quantity(hertz, "Hz", 3)
    return Check(
        "noise-undetermined",
        "doubtful",
        f"from {start} up, the gate's noise leaves NFmin uncertain, by as much as {decibels:.2f} dB",
        remedy=f"Measure the noise with a second source impedance, or use the model's noise below {start}",
        value=decibels,
        limit=_MOST_DOUBT,
        unit="dB",
    ).at(point.measurement)
