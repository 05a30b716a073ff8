"""The fit of one card, stage by stage."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from labauto import Card, Check, LabautoError
from labauto.compact import CompactModel, Parameter

from . import accuracy, rf_fit, rf_results, scores
from .fet.technology import AnyFet
from .mos.technology import Mosfet
from .options import CardOptions, steered
from .problem import Evaluator, Problem, corners
from .scores import Comparison, Error
from .selection import without
from .solver import Solution, Solver
from .structures import Family, Structure, soundest
from .targets import Step
from .technology import Technology

_MUCH_BETTER = 0.6  # of the errors: more than further iterations give


@dataclass(frozen=True)
class Fitted:
    card: Card
    parameters: Mapping[str, Parameter]
    solution: Solution
    comparisons: Mapping[Structure, Comparison]
    errors: accuracy.Errors
    bad: Mapping[Structure, Check]
    """Those that the fit gave up, and why."""
    traces: rf_results.Simulated
    freed: Mapping[str, float]
    """Where the user's fixed parameters go if they may, provided that the card then fits much better."""
    failures: int
    """Of the simulator, on trials."""
    technology: Technology


def technology_of(family: Family) -> type[Technology]:
    return Mosfet if family.is_mos else AnyFet


class CardFitter:
    def __init__(
        self,
        model: CompactModel,
        family: Family,
        options: CardOptions,
        pool: Executor,
        workers: int,
        progress: Callable[[str, Card], None],
    ) -> None:
        """`progress` is given a line for the user, and the best card so far."""
        self._family, self._options, self._progress = family, options, progress
        kept = (without(options.leave_out, replace(s, weights=options.weighting)) for s in family.structures)
        used = [s for s in kept if s.sweeps or s.traces]
        sound = soundest(used)
        self._bad = {s: s.fault for s in used if s.fault and s not in sound}
        self._technology = technology = technology_of(family)(family, sound, options)
        process, (elements, layout) = technology.process, technology.network()
        start = dict(model.read(options.start, family.polarity)) if options.start else {}
        if foreign := model.unknown(list(start)) if start else ():
            start = {name: value for name, value in start.items() if name not in foreign}
            family.assumed["foreign-parameters"] = (
                f"left out of the starting card, as {model.name} lacks them: {' '.join(foreign)}"
            )
        parameters, given = steered([*model.parameters(process), *elements], start, options)
        names = sorted(model.nominal_temperature or ["tnom"], key=lambda name: name not in options.fix)
        stated = [given.pop(name) + 273.15 for name in names if name in given]
        nominal = stated[0] if stated else family.nominal_temperature
        blank = Card(
            model.name,
            family.polarity,
            {**model.constants(process), **given},
            name=family.name,
            nominal_temperature=nominal,
            network=layout,
        )
        network = frozenset(name for name, p in parameters.items() if p.stage == "network")
        workers = 1 if technology.in_process else workers
        self._evaluator = Evaluator(model, blank, parameters, pool, workers, options.time_limit, network)
        self._corners = corners([s.device for s in technology.structures if s.is_transistor])
        self._solution = Solution({name: p.start for name, p in parameters.items()})

    def fit(self) -> Fitted:
        for step in self._technology.steps(self._evaluator, self._solution):
            self._take(step)
        causes = {s.device.name: cause for s, cause in (self._bad | self._technology.bad).items()}
        bad = {s: causes[s.device.name] for s in self._family.structures if s.device.name in causes}
        comparisons, errors = self._score(self._family.structures)
        traces = rf_fit.all_simulated(self._evaluator, self._solution.values, self._family.structures)
        card, failures = rf_results.with_band(self.card(), traces), len(self._evaluator.failures)
        freed = self._freed({s: own for s, own in errors.items() if s.device.name in card.devices})
        parameters = self._evaluator.parameters
        return Fitted(
            card,
            parameters,
            self._solution,
            comparisons,
            errors,
            bad,
            traces,
            freed,
            failures,
            self._technology,
        )

    def _freed(self, errors: accuracy.Errors) -> dict[str, float]:
        """If the currents are off, a few iterations on a copy show whether the user's `fix` is the cause."""
        step, known = (
            self._technology.currents_step(min(self._options.iterations, 3)),
            self._evaluator.parameters,
        )
        names = [name for name, p in known.items() if p.stage in step.stages]
        fixed = [name for name in names if name in self._options.fix]
        if not (fixed and step.targets) or (before := _worst_current(errors)) <= 1:
            return {}
        trial = Solution(dict(self._solution.values), [*fixed, *self._solution.free])
        solver = Solver(Problem(self._evaluator, step.targets), self._corners, lambda _: None)
        solver.fit(trial, names, step.iterations, step.enough)
        after = _worst_current(self._score(list(errors), trial)[1])
        moved = {name: trial.values[name] for name in fixed if trial.values[name] != self._options.fix[name]}
        return moved if 0 < after < _MUCH_BETTER * before else {}

    def _take(self, step: Step) -> None:
        known = self._evaluator.parameters
        names = [
            name for name, p in known.items() if p.stage in step.stages and name not in self._options.fix
        ]
        if not (step.targets and names and step.iterations):
            return

        def improved(solution: Solution) -> None:
            self._progress(f"{step.title}, {len(solution.free)} parameters", self.card())

        improved(self._solution)
        solver = Solver(Problem(self._evaluator, step.targets), self._corners, improved)
        if solver.fit(self._solution, names, step.iterations, step.enough) is None:
            cause = self._evaluator.failures[-1] if self._evaluator.failures else "its values are not finite"
            raise LabautoError(
                f"the card cannot be simulated at the start of the stage '{step.title}': {cause}"
            )

    def _score(
        self, structures: Sequence[Structure], solution: Solution | None = None
    ) -> tuple[dict[Structure, Comparison], dict[Structure, dict[str, Error]]]:
        comparisons = scores.simulate(self._evaluator, (solution or self._solution).values, structures)
        errors = {s: self._technology.errors(s, own) for s, own in comparisons.items()}
        return comparisons, errors

    def card(self) -> Card:
        """The best so far."""
        known, solution = self._evaluator.parameters, self._solution
        card = self._evaluator.card(solution.values)
        unused = {
            name
            for p in known.values()
            if p.scales and not solution.values[p.name]
            for name in (p.name, *p.copies)
        }
        return replace(
            card,
            parameters={name: value for name, value in card.parameters.items() if name not in unused},
            fitted=[name for name in known if name in solution.free],
            devices=[s.device.name for s in self._technology.structures],
            ranges=self._technology.ranges(),
        )


def _worst_current(errors: accuracy.Errors) -> float:
    """The largest error of any device's current or its slopes, over its limit."""
    names = ("on_error", "subthreshold_error", "dc_gm_error", "dc_gds_error", "id_error")
    shares = [own[n].rms / accuracy.FIGURES[n].limit for own in errors.values() for n in names if n in own]
    return max(shares, default=0.0)
