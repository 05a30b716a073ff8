"""The goal of standard errors: which biases and repeats shrink them most, and whether any can."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labauto import Bias, Choice, Result
from labauto.circuit import Circuit
from labauto.kit import BiasChoice

from .information import Information
from .progress import Progress, noise_error, percent

_LEAST_BATCH = 4
_CANDIDATES = 100
_SCATTER = 0.3  # of a variance: a smaller floor may only be the scatter from one fit to the next


@dataclass(frozen=True)
class _Round:
    """One element after one joint fit."""

    traces: int
    found: float
    """The variance that the fit gave."""
    from_noise: float
    """The same if the traces' noise were all, by our own linear model."""


class PrecisionGoal:
    def __init__(self, progress: Progress, goals: Mapping[str, float], at: BiasChoice | None) -> None:
        self._progress, self._goals, self._at = progress, goals, at
        self._rounds: dict[str, list[_Round]] = {name: [] for name in goals}
        self._fitting = False

    def _reference(self) -> int | None:
        """Where an element that depends on bias is judged: at peak gm, unless that is flagged."""
        p = self._progress
        usable = sorted({*p.measured, *p.pending, *p.free})
        if self._at:
            wanted = [k for k in p.allowed if self._at.matches_bias(p.map.biases[k])]
            usable = [k for k in wanted if k in usable]
        return p.map.peak_gm(usable) if usable else None

    def choose(self) -> Choice:
        p = self._progress
        if (reference := self._reference()) is None:
            return Choice(
                stop="The bias at which the precision is to be judged is flagged, or forbidden by a limit"
            )
        bias = p.map.biases[reference]
        if reference in p.free:
            return Choice([(bias, "the bias at which the precision is judged")])
        if reference not in p.measured:
            return Choice()
        # The fit starts while the last of a batch are measured, and is waited for at the very last.
        if not self._fitting:
            p.start_fit()
        self._fitting = len(p.pending) > 1
        if self._fitting:
            return Choice()
        p.collect_fit()
        if not p.fit.models:
            return Choice(stop="The joint fit gave no model, so the elements have no errors to shrink")
        if not any(m.bias == bias and p.fit.model(m) for m in p.traces):
            return self.choose()  # it fits far worse than the others

        results = self._results(bias)
        errors = {name: _relative(result) for name, result in results.items()}
        said = {name: _describe(name, results[name], bias, p.state.data.circuit) for name in results}
        missed = [name for name in results if errors[name] > self._goals[name]]
        if not missed:
            return Choice(stop=f"The precision is reached: {', '.join(said.values())}", reached=True)

        causes = {
            name: "no measurement gives it a relative error" for name in missed if errors[name] == np.inf
        }
        if names := [name for name in missed if name not in causes]:
            system, left = Information(p, self._candidates(), reference, names), p.state.points_left
            now, best = system.variances(), system.variances_after(left + len(p.traces) - p.fitted_count + 1)
            wanted = {}
            for name in names:
                floor = self._floor(name, results[name] or Result(name, 0), now[name])
                room = (self._goals[name] / errors[name]) ** 2 - floor
                if room <= 0:
                    causes[name] = self._cause_of_floor()
                elif room < (kept := (1 - floor) * best[name] / now[name]) / 2:
                    at_best = percent(errors[name] * np.sqrt(floor + kept))
                    causes[name] = f"the {left} that are left would give {at_best} at best; average more"
                else:
                    wanted[name] = now[name] * room / (1 - floor)
            if wanted:
                return Choice(self._best(system, wanted))
        lines = [
            f"{said[name]}, and more traces will not bring it to {percent(self._goals[name])}: {causes[name]}"
            if name in causes
            else f"{said[name]}, as asked"
            for name in results
        ]
        return Choice(stop=f"The precision is out of reach. {'. '.join(lines)}")

    def _results(self, bias: Bias) -> dict[str, Result | None]:
        fit, there = self._progress.fit, [m for m in self._progress.traces if m.bias == bias]
        return {
            name: min((fit.find(name, m, method="joint-fit") for m in there), key=_relative)
            for name in self._goals
        }

    def _candidates(self) -> list[int]:
        """Repeats, the biases that share the reference's junction, and a sample of the others."""
        p, rng = self._progress, np.random.default_rng(len(self._progress.traces))
        junction = p.map.volts[:, 1:] == p.map.volts[self._reference(), 1:]
        sharing = [k for k in p.free if junction[k].all()]
        others = [*rng.permutation(sharing)[: _CANDIDATES // 5], *rng.permutation(p.free)[:_CANDIDATES]]
        return sorted({*map(int, others), *(set(p.measured) & set(p.allowed))})

    def _floor(self, name: str, result: Result, from_noise: float) -> float:
        """The share of the fit's variance that has not fallen as the noise's part fell."""
        rounds = self._rounds[name]
        rounds.append(last := _Round(self._progress.fitted_count, (result.stderr or 0.0) ** 2, from_noise))
        if len(rounds) > 3 and last.found > 0.8 * rounds[-4].found:
            return 1.0
        # The first fit rests on priors, and may have another circuit. Nor is more expected than repeats give.
        for then in rounds[:0:-1]:
            if (fall := min(then.from_noise / last.from_noise, last.traces / then.traces)) > 1.4:
                floor = 1 - (then.found / last.found - 1) / (fall - 1)
                return float(np.clip(floor - _SCATTER, 0, 1 - _SCATTER))
        return 0.0

    def _best(self, system: Information, wanted: Mapping[str, float]) -> list[tuple[Bias, str]]:
        """As many as the goals need, but at most half again, so that a floor shows early."""
        p = self._progress
        system.add_unfitted()
        chosen: list[tuple[Bias, str]] = []
        while len(chosen) < max(_LEAST_BATCH, len(p.traces) // 2):
            if len(chosen) >= _LEAST_BATCH and all(system.variances()[n] < 0.9 * wanted[n] for n in wanted):
                break
            row, name = system.add_best(wanted)
            again = row in p.measured or any(bias == p.map.biases[row] for bias, _ in chosen)
            chosen.append((p.map.biases[row], f"{'a repeat that ' * again}shrinks the error of {name} most"))
        return chosen

    def _cause_of_floor(self) -> str:
        p = self._progress
        ratios = [r.value / noise_error(m) for m in p.traces if (r := p.fit.find("fit_error", m))]
        if np.median(ratios) > 1.3:
            return "the circuit's misfit sets the floor; check the calibration, or choose another circuit"
        if p.state.data.fixture.dummies:
            return "the dummies' noise or a trade-off with other elements sets the floor; average more"
        return (
            "the noise, with a trade-off among the elements, sets the floor; average more, or widen the band"
        )


def _relative(result: Result | None) -> float:
    if result is None or result.stderr is None or (result.stderr and not result.value):
        return np.inf
    return result.stderr and result.stderr / abs(result.value)


def _describe(name: str, result: Result | None, bias: Bias, circuit: Circuit) -> str:
    if result is None:
        return f"{name} is not in the circuit that the data support"
    where = f" at {bias}" if circuit.elements[name].depends_on else ""
    error = _relative(result)
    return f"{name} is {'undetermined' if error == np.inf else 'known to ' + percent(error)}{where}"
