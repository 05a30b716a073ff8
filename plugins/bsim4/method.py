from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from labauto import (
    Check,
    Curve,
    DeviceData,
    DeviceMethod,
    Finding,
    InputError,
    Measurement,
    NotApplicable,
    Result,
)
from labauto.circuit import Circuit
from labauto.kit import checked_result, describe_band
from labauto.twoport import Complex, fit_error

from ..cards.models.bsim4_reader import Core, read_card
from .cards import EXAMPLE, named
from .fits import (
    Misfit,
    OwnGateModel,
    Point,
    above_noise,
    fit_network,
    network_impedance,
    re_z11,
    re_z11_misfit,
    s11_misfit,
)
from .fitted import fit_card
from .macro import (
    NAME,
    NETWORK,
    NOT_YOURS,
    MacroOptions,
    biased,
    core_for,
    require_size_and_bias,
    simulate,
    subcircuit,
)

_LEAST_FREQUENCIES = 8
_MISMATCH = 0.02  # fit error beyond the noise, at which the network may be making up for the core
_CONFIRMED = 1e-3
_ERRORS = {"re_z11_error": re_z11_misfit, "s11_error": s11_misfit}

Simulated = Mapping[Measurement, Complex]


class Bsim4Macro(DeviceMethod):
    """The gate network in front of a BSIM4 card, against RGATEMOD = 2. Needs ngspice; runs only if asked for.

        g ──rg──┬─rgp─┬── BSIM4 with RDSMOD = 1, RBODYMOD = 1, RGATEMOD = 0
                └─cgp─┘

    Every third bias is held out of both fits, and every error is that of a subcircuit simulated in ngspice.
    Given no card, it fits one to the device as `card-fit` does.

    G.-B. Choi, R.-H. Baek, H.-S. Kang and Y.-H. Jeong, "70nm CMOS BSIM4 Macro modeling for RFIC design" (in
    Korean).
    """

    name = NAME
    handles_flags = True
    default = False
    after = ("joint-fit",)  # a fitted card's network starts from its elements
    priority = -100  # its rg is only what the card lacks, and no use to other methods
    Options: ClassVar = MacroOptions

    @classmethod
    def check_options(cls, options: Any, circuit: Circuit) -> None:
        try:
            named(read_card(card := options.card or EXAMPLE), options.model, card)
        except InputError as error:
            raise ValueError(str(error)) from None

    def extract(self, data: DeviceData) -> Iterator[Finding]:
        if not data.final:
            raise NotApplicable("waits for the end of the sweep")
        require_size_and_bias(data)
        device, traces = data.device, self._traces(data)

        def simulated(network: Mapping[str, float] | None = None, **changes: float) -> Simulated:
            text = subcircuit("fet", core, device, network, **changes)
            return dict(zip(traces, simulate(text, "fet", traces), strict=True))

        biases = list(dict.fromkeys(m.bias for m in traces))
        held = biases[1::3]
        sets = {
            "": [m for m in traces if m.bias not in held],
            "_held_out": [m for m in traces if m.bias in held],
        }
        own, checks = (None, []) if self.options.card else fit_card(data, sets[""], self.findings.models)
        core = core_for(data, self.options, own)
        if own:
            yield own
        yield from checks
        points = {m: Point(m, s) for m, s in simulated().items()}
        fitted = [points[m] for m in sets[""]]
        estimates = fit_network(fitted)
        network = {name: value for name, (value, _) in estimates.items()}
        macro = simulated(network)

        example = "" if self.options.card or own else NOT_YOURS
        doubts = list(_checks(points, network, macro))
        flags = [example, *(check.message for check in doubts)]
        if example:
            remedy = "Give your own card as the option bsim4-macro.card"
            yield Check("example-card", "doubtful", example, remedy=remedy, about="assumption")
        yield from doubts
        basis = f"{len(biases) - len(held)} of {len(biases)} biases, {describe_band(traces[0].frequency)}"
        note = f"{basis}; {self._origin(core)}"
        for name, unit in NETWORK.items():
            yield checked_result(name, *estimates[name], unit, note=note).flagged(*flags)
        for m in traces:
            flag = "the card's core does not match the device" * (_excess(m, macro[m]) > _MISMATCH)
            note = "held out" if m.bias in held else "fitted"
            yield Result("fit_error", fit_error(macro[m], m.s), flag=flag, note=note).flagged(example).at(m)

        # The rival is fitted anew for each error, to that very error, so that it is seen at its best.
        rival, plain = OwnGateModel(core, device, fitted), {}
        for error, misfit in _ERRORS.items():
            misfits = {m: misfit(m, macro[m]) for m in traces}
            best = rival.best([misfits[m] for m in sets[""]])
            plain[error] = simulated(None, rgatemod=2, **best)
            card = ", ".join(f"{name.upper()} {value:.4g}" for name, value in best.items())
            for suffix, chosen in sets.items():
                for key, model, how in (("macro", macro, "gate network"), ("rgatemod2", plain[error], card)):
                    if chosen:
                        result = _pooled(f"{error}_{key}{suffix}", chosen, misfits, model, how)
                        yield result.flagged(example)
        for suffix, chosen in sets.items():
            if chosen:
                m = max(chosen, key=lambda m: abs(m.s[0, 1, 0]))
                yield from _curves(m, ", held out" * bool(suffix), macro[m], *(s[m] for s in plain.values()))

    def _traces(self, data: DeviceData) -> list[Measurement]:
        bands = [(m, m.frequency <= (self.options.up_to or np.inf)) for m in biased(data)]
        cut = [
            replace(m, frequency=m.frequency[k], s=m.s[k]) for m, k in bands if k.sum() >= _LEAST_FREQUENCIES
        ]
        if not cut:
            raise NotApplicable(f"needs {_LEAST_FREQUENCIES} or more frequencies in its band")
        return cut

    def _origin(self, core: Core) -> str:
        otherwise = "the card fitted to this device" if core.fitted else "the example card"
        file = self.options.card.name if self.options.card else otherwise
        return "; ".join([f"model {core.name} of {file}, digest {core.digest}", *core.notes])


def _excess(m: Measurement, model: Complex) -> float:
    """The fit error that noise does not explain."""
    noise = 2 * m.noise**2 / np.mean(np.abs(m.s) ** 2)
    return float(np.sqrt(max(fit_error(model, m.s) ** 2 - noise, 0)))


def _checks(
    points: Mapping[Measurement, Point], network: dict[str, float], macro: Simulated
) -> Iterator[Check]:
    worst = max(macro, key=lambda m: _excess(m, macro[m]))
    if _excess(worst, macro[worst]) > _MISMATCH:
        error = fit_error(macro[worst], worst.s)
        message = f"the card's core does not match the device: fit error {100 * error:.3g} % at {worst.bias}"
        remedy = "Give bsim4-macro a card that was fitted to this device"
        yield Check("macro-core", "doubtful", message, remedy=remedy, value=error, limit=_MISMATCH)
    expected = {m: p.behind(network_impedance(network, m.omega)) for m, p in points.items()}
    if not all(fit_error(macro[m], s) < _CONFIRMED for m, s in expected.items()):
        message = "ngspice does not confirm the fit: gate current through the network may shift the bias"
        yield Check("macro-confirmed", "doubtful", message)


def _pooled(
    name: str,
    chosen: Sequence[Measurement],
    misfits: Mapping[Measurement, Misfit],
    model: Simulated,
    how: str,
) -> Result:
    """The RMS over the biases of each one's relative error, with a standard error from their spread."""
    squares = np.array([np.sum(misfits[m](model[m]) ** 2) for m in chosen])
    value, count = float(np.sqrt(squares.mean())), len(chosen)
    stderr = float(squares.std(ddof=1) / np.sqrt(count) / (2 * value)) if count > 1 and value else None
    note = f"{how}; {count} traces, {describe_band(chosen[0].frequency)}"
    return Result(name, value, stderr=stderr, note=note)


def _curves(m: Measurement, kind: str, macro: Complex, for_z11: Complex, for_s11: Complex) -> Iterator[Curve]:
    keep = above_noise(m, macro)
    fits = {"gate network": re_z11(macro[keep]), "RGATEMOD = 2": re_z11(for_z11[keep])}
    measured = {"measured": re_z11(m.s[keep])}
    yield Curve(f"Re Z11{kind}", m.frequency[keep], measured, fits=fits, y_unit="Ohm").at(m)
    fits = {"gate network": np.abs(macro[:, 0, 0]), "RGATEMOD = 2": np.abs(for_s11[:, 0, 0])}
    yield Curve(f"|S11|{kind}", m.frequency, {"measured": np.abs(m.s[:, 0, 0])}, fits=fits).at(m)
