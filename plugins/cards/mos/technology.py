"""A planar MOSFET, whose model covers every size, body bias and temperature."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from labauto import Card, Check, NotApplicable
from labauto.compact import CompactModel, Parameter, Stage

from .. import rf_fit, rf_start, scores
from ..options import CardOptions
from ..problem import Evaluator
from ..scores import Comparison, Error
from ..solver import Solution
from ..structures import Family, Structure
from ..targets import Step
from ..technology import Technology, assumed
from . import checks, errors, first_look, slopes
from .stages import Schedule

_DEPENDENCES = {"gate_length": "length", "finger_width": "width", "vds": "Vds", "vbs": "body bias"}
_TRACES = 96  # in a fit, since each costs the simulator as much as a whole I-V curve
_FREQUENCIES = 6


class Mosfet(Technology):
    def __init__(self, family: Family, structures: Sequence[Structure], options: CardOptions) -> None:
        super().__init__(family, structures, options)
        self._give_up(first_look.wrongly_sized(structures, family.sign))
        if not any(s.is_transistor and s.table("id") for s in self.structures):
            spared = ", beside those in leave_out" if options.leave_out else ""
            raise NotApplicable(
                f"needs drain currents of a transistor{spared}: an I-V sweep, or `id` with the traces"
            )
        self.process = first_look.process(replace(family, structures=self.structures))
        self._schedule = Schedule(family, self.process, self.structures)

    def _give_up(self, bad: dict[Structure, Check]) -> None:
        self.bad |= bad
        self.structures = [s for s in self.structures if s not in bad]

    def network(self) -> tuple[list[Parameter], dict[str, float]]:
        constants = {"diffusion": self.family.diffusion, **rf_start.layout(self.structures)}
        return rf_start.parameters(self.structures), constants

    def steps(self, evaluator: Evaluator, solution: Solution) -> Iterator[Step]:
        yield from self._schedule.first_steps()
        if len({s.name for s in self.structures}) >= errors.LEAST_TO_COMPARE:
            # They are judged after a first fit to everything, as the earlier stages leave some good ones far off.
            yield self.currents_step(min(self.options.iterations, 2))
            comparisons = scores.simulate(evaluator, solution.values, self.structures)
            self._give_up(errors.outliers({s: self.errors(s, own) for s, own in comparisons.items()}))
            self._schedule.structures = self.structures
        last = self.currents_step(self.options.iterations)
        traces = rf_fit.targets(self.structures, evaluator, solution.values, _TRACES, _FREQUENCIES)
        if not traces:
            yield last
            yield self._schedule.polish()  # with traces, C-V alone would undo what they gave
            return
        # Structures that are only junctions show those better than a transistor's traces do.
        known = any(s.device.labels.get("kind") == "junction" for s in self.structures)
        stages: tuple[Stage, ...] = ("charge", "network") if known else ("charge", "network", "junction")
        targets = [*last.targets, *traces]
        yield Step("S-parameters", stages, targets, min(last.iterations, 4), 0.05)
        yield replace(last, stages=(*last.stages, *stages), targets=targets, enough=max(last.enough, 0.02))

    def currents_step(self, iterations: int) -> Step:
        return self._schedule.last_step(iterations)

    @staticmethod
    def errors(structure: Structure, comparison: Comparison) -> dict[str, Error]:
        return dict([*errors.errors(structure, comparison), *slopes.errors(structure, comparison)])

    def assumptions(self, card: Card) -> Iterator[Check]:
        used = self.structures
        spans = {key: (high - low, max(abs(low), abs(high))) for key, (low, high) in card.ranges.items()}
        lacking = [word for key, word in _DEPENDENCES.items() if spans[key][0] <= 0.01 * spans[key][1]]
        if spans["temperature"][0] < 2:
            lacking.append("temperature")
        if lacking:
            yield assumed("unmeasured", f"the dependence on {', '.join(lacking)} was not measured")
        if not any(s.traces or any(n.startswith("c_") for w in s.sweeps for n in w.values) for s in used):
            message = (
                "without C-V or S-parameters the charges are assumed, so AC and transient results are rough"
            )
            yield assumed("charges", message)

    def shape(self, model: CompactModel, card: Card) -> list[Check]:
        return checks.check(model, card, self.options.time_limit)
