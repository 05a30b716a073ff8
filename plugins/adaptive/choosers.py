"""The choosers: first the biases that give the parasitics, then the tolerance, then the precision."""

from dataclasses import replace
from typing import Any

from labauto import BiasChooser, Choice, Settings, SweepState
from labauto.kit import BiasChoice

from .precision import PrecisionGoal
from .progress import Progress
from .tolerance import ToleranceGoal

_LEAST_TRACES = 4


class ChooserOptions(Settings):
    at: BiasChoice | None = None
    """Where the precision of an element that depends on bias is judged. By default at peak gm."""


class _Sweep:
    """The course of one device."""

    def __init__(self, state: SweepState, at: BiasChoice | None) -> None:
        self.progress = p = Progress(state)
        self._tolerance = ToleranceGoal(p, state.tolerance) if state.tolerance else None
        self._precision = PrecisionGoal(p, state.precision, at) if state.precision else None
        self._settled = Choice(reached=True)
        """How the tolerance ended."""

    def choose(self, state: SweepState) -> Choice:
        p = self.progress
        p.update(state)
        if first := [(k, why) for k, why in p.map.first_biases(p.allowed).items() if k in p.free]:
            return Choice([(p.map.biases[k], why) for k, why in first])
        if len(p.traces) < _LEAST_TRACES and len(p.pending) > 1:
            return Choice()
        if len(p.traces) < _LEAST_TRACES and p.free:
            spread = p.free[:: len(p.free) // _LEAST_TRACES + 1]
            return Choice([(p.map.biases[k], "too few traces are usable yet") for k in spread])
        if not p.traces:
            return Choice(stop="Every trace is flagged, so there is nothing to steer by")

        if self._tolerance and not self._settled.stop:
            choice = self._tolerance.choose()
            if not choice.stop or not self._precision:
                return choice
            self._settled = choice
        if not self._precision:
            return self._settled if self._settled.stop else Choice(stop="There is no goal to steer by")
        choice = replace(self._precision.choose(), expected=self._settled.expected, error=self._settled.error)
        if choice.stop:
            stop = ". ".join(filter(None, [self._settled.stop, choice.stop]))
            return replace(choice, stop=stop, reached=choice.reached and self._settled.reached)
        return choice


class LeastSure(BiasChooser):
    """Measures where a Gaussian process over the traces and the DC curves is least sure."""

    name = "least-sure"
    Options = ChooserOptions

    def __init__(self, options: Any = None) -> None:
        super().__init__(options)
        self._sweep: _Sweep | None = None

    def choose(self, state: SweepState, /) -> Choice:
        if others := [name for name in state.precision if name not in state.data.circuit.elements]:
            return Choice(
                stop=f"{self.name} steers by the circuit's elements only, and {others[0]} is none of them"
            )
        if not state.allowed:
            return Choice(stop="No bias is allowed")
        if self._sweep is None or not self._sweep.progress.covers(state):
            self._sweep = _Sweep(state, self.options.at)
        return self._sweep.choose(state)


class Precision(LeastSure):
    """Measures the biases and repeats that shrink the named elements' errors most, after any tolerance is met."""

    name = "precision"
