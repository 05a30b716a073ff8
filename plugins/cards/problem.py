"""Residuals and their derivatives for a card, from a compact model that may fail on any trial."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from labauto import Card, Device, LabautoError
from labauto.compact import CompactModel, OperatingPoints, Parameter
from labauto.simulators.process import MissingSimulator
from labauto.twoport import Real

from .targets import Target

Values = Mapping[str, float]
Cores = Sequence[OperatingPoints]

_STEP = 2e-4  # of a parameter's range


def position(p: Parameter, value: float) -> float:
    """From 0 at the lower bound to 1 at the upper."""
    if p.log:
        return float(np.log(value / p.low) / np.log(p.high / p.low))
    return (value - p.low) / (p.high - p.low)


def value_at(p: Parameter, place: float) -> float:
    return float(p.low * (p.high / p.low) ** place if p.log else p.low + (p.high - p.low) * place)


def slope(p: Parameter, value: float) -> float:
    """How fast the value changes with the position."""
    return value * float(np.log(p.high / p.low)) if p.log else p.high - p.low


@dataclass
class Evaluator:
    """Turns values into cards, and has them simulated on every core."""

    model: CompactModel
    blank: Card
    """With the constants."""
    parameters: Mapping[str, Parameter]
    pool: Executor
    workers: int
    time_limit: float
    network: frozenset[str] = frozenset()
    """The parameters that belong to the network around the core."""
    failures: list[str] = field(default_factory=list)

    def card(self, values: Values) -> Card:
        own = {name: value for name, value in values.items() if name not in self.network}
        copies = {copy: value for name, value in own.items() for copy in self.parameters[name].copies}
        network = {**self.blank.network, **{name: values[name] for name in self.network}}
        return replace(self.blank, parameters={**self.blank.parameters, **copies, **own}, network=network)

    def cores(self, trials: Sequence[Values], targets: Sequence[Target]) -> list[Cores | None]:
        """The core at each target's points, for trials with one network. None for a trial that failed."""
        cards = [self.card(values) for values in trials]
        points = [target.points(cards[0].network) for target in targets]

        def attempt(cards: Sequence[Card], part: slice) -> list[Cores | None]:
            try:
                return list(self.model.evaluate(cards, points[part], self.time_limit))
            except MissingSimulator:
                raise
            except LabautoError as error:
                if len(cards) == 1:
                    self.failures.append(str(error))
                    return [None]
            half = len(cards) // 2
            return attempt(cards[:half], part) + attempt(cards[half:], part)

        if len(cards) >= self.workers:
            shares = [[cards[k] for k in own] for own in np.array_split(range(len(cards)), self.workers)]
            return [
                one for done in self.pool.map(attempt, shares, [slice(None)] * len(shares)) for one in done
            ]
        cuts = np.linspace(0, len(points), min(self.workers, len(points)) + 1).astype(int)
        parts = list(self.pool.map(attempt, [cards] * (len(cuts) - 1), map(slice, cuts[:-1], cuts[1:])))
        return [
            None
            if any(part[k] is None for part in parts)
            else [one for part in parts for one in part[k] or ()]
            for k in range(len(cards))
        ]


@dataclass(frozen=True)
class Trial:
    values: Values
    cores: Cores
    residuals: Real


class Problem:
    """The targets of one stage."""

    def __init__(self, evaluator: Evaluator, targets: Sequence[Target]) -> None:
        self.evaluator = evaluator
        # Those that one start of a simulator can serve stay together.
        self.targets = sorted(targets, key=lambda t: (type(t).__name__, t.structure.device.temperature or 0))
        self._rows: list[slice] = []
        self._reach: dict[str, tuple[int, ...]] = {}

    @property
    def owners(self) -> NDArray[np.intp]:
        """For each residual, the index of its target."""
        return np.repeat(np.arange(len(self._rows)), [rows.stop - rows.start for rows in self._rows])

    def trial(self, values: Values) -> Trial | None:
        (cores,) = self.evaluator.cores([values], self.targets)
        if cores is None:
            return None
        network = self.evaluator.card(values).network
        parts = [target.residuals(core, network) for target, core in zip(self.targets, cores, strict=True)]
        ends = np.cumsum([len(part) for part in parts])
        self._rows = [slice(end - len(part), end) for end, part in zip(ends, parts, strict=True)]
        residuals = np.concatenate(parts)
        return Trial(values, cores, residuals) if np.isfinite(residuals).all() else None

    def jacobian(self, at: Trial, names: Sequence[str]) -> Real:
        """By each parameter's position. A column whose trial failed is zero, so that parameter waits a step."""
        known = self.evaluator.parameters
        bases = list(dict.fromkeys(known[name].scales or name for name in names))
        columns: dict[str, Real] = {name: np.zeros(len(at.residuals)) for name in bases}
        groups: dict[tuple[tuple[int, ...], str], list[str]] = {}
        for name in bases:
            alone = name if name in self.evaluator.network else ""
            groups.setdefault((self._reach.get(name) or self._may_reach(known[name]), alone), []).append(name)
        for (reach, _), group in groups.items():
            if reach:
                self._differences(at, group, reach, columns)
        card, owners, found = self.evaluator.card(at.values).parameters, self.owners, []
        for name in names:
            p = known[name]
            if not (p.scales and p.weight):
                found.append(columns[name])
                continue
            weights = np.array([p.weight(target.structure.device, card) for target in self.targets])
            ratio = slope(p, at.values[name]) / slope(known[p.scales], at.values[p.scales])
            found.append(columns[p.scales] * weights[owners] * ratio)
        return np.array(found).T

    def _may_reach(self, p: Parameter) -> tuple[int, ...]:
        nominal, network = self.evaluator.blank.nominal_temperature, self.evaluator.blank.network
        return tuple(
            k
            for k, target in enumerate(self.targets)
            if not (p.stage == "temperature" and target.structure.device.temperature == nominal)
            and not (p.stage == "charge" and not target.points(network).small_signal)
        )

    def _differences(
        self, at: Trial, names: Sequence[str], reach: tuple[int, ...], columns: dict[str, Real]
    ) -> None:
        known, targets = self.evaluator.parameters, [self.targets[k] for k in reach]
        places = [position(known[name], at.values[name]) for name in names]
        steps = [_STEP if place < 0.9 else -_STEP for place in places]
        trials = [
            {**at.values, name: value_at(known[name], place + step)}
            for name, place, step in zip(names, places, steps, strict=True)
        ]
        network = self.evaluator.card(trials[0]).network
        before = self.evaluator.card(at.values).network
        unmoved = network != before and all(
            np.array_equal(target.points(network).volts, target.points(before).volts) for target in targets
        )
        found = [[at.cores[k] for k in reach]] if unmoved else self.evaluator.cores(trials, targets)
        solved = [(name, step, cores) for name, step, cores in zip(names, steps, found, strict=True) if cores]
        for place, k in enumerate(reach if solved else ()):
            others = [cores[place] for _, _, cores in solved]
            if network == before:
                changes = self.targets[k].changes(at.cores[k], others, network)
            else:
                changes = self.targets[k].residuals(others[0], network)[None] - at.residuals[self._rows[k]]
            changes = np.nan_to_num(changes, copy=False, posinf=0, neginf=0)
            for (name, step, _), change in zip(solved, changes, strict=True):
                columns[name][self._rows[k]] = change / step
        penalties = {type(target) for target in targets if not target.is_data}
        for name, _, _ in solved:
            # A kind of target that it does not touch need not be simulated for it again.
            kinds = {type(self.targets[k]) for k in reach if abs(columns[name][self._rows[k]]).max() > 1e-4}
            self._reach[name] = tuple(k for k in reach if type(self.targets[k]) in kinds | penalties)


def corners(devices: Sequence[Device]) -> list[Device]:
    """The extreme sizes, and a little beyond, where a scaled parameter must still be within its bounds."""
    lengths, widths = ([getattr(d, key) for d in devices] for key in ("gate_length", "finger_width"))
    return [
        devices[0].model_copy(update={"gate_length": length, "finger_width": width})
        for length in (0.9 * min(lengths), 100 * max(lengths))
        for width in (0.9 * min(widths), 100 * max(widths))
    ]
