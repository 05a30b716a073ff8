"""What the devices of a run tell each other: one circuit for all, and the elements that gate lengths share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from labauto import Device

from ..shared.estimates import mean_over_biases
from .comparison import misfit
from .selection import Choice
from .uncertainty import standard_errors

Family = Sequence[tuple[Device, "Survey"]]

_SHARED = ("rs", "rd")  # they lie outside the gate, so its length does not change them
_MISMATCH = 0.05  # of a value, between neighbours of one layout
_SHARED_ERRORS = (
    1.5  # the dummies' errors are in every device alike, so the others are not wholly fresh evidence
)


@dataclass(frozen=True)
class Survey:
    """One device's own choice of circuit, fitted to a sample of its biases."""

    elements: tuple[str, ...]
    models: Mapping[int, Mapping[str, float]]
    """By the measurement's number."""
    misfit: float
    series: Mapping[str, tuple[float, float]]
    disagreement: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, choice: Choice) -> "Survey":
        solution = choice.solution
        problem, stderr = solution.problem, standard_errors(solution)
        columns = {name: problem.names.index(name) for name in _SHARED if name in problem.names}
        return cls(
            tuple(problem.circuit.elements),
            {m.number: model for m, model in solution.sound_models.items()},
            misfit(solution),
            {name: (float(solution.x[0, k]), float(stderr[0, k])) for name, k in columns.items()},
            choice.disagreement,
        )


def common_elements(family: Family) -> tuple[str, ...]:
    """The largest circuit that a third of the devices need, or else the commonest.

    A part that only some devices resolve is there in the others too.
    """
    votes = Counter(survey.elements for _, survey in family)
    return max(
        sorted(votes), key=lambda names: (min(3 * votes[names], len(family)), len(names), votes[names])
    )


def _layout(device: Device) -> dict[str, object]:
    labels = {key: device.labels.get(key) for key in ("die", "type")}
    return device.model_dump(exclude={"name", "gate_length", "labels"}) | labels


def from_other_lengths(
    device: Device, family: Family, elements: Sequence[str]
) -> dict[tuple[str, ...], tuple[float, float]]:
    """rs and rd as the other gate lengths of this layout have them, unless the device's own survey disagrees."""
    own = next((survey for other, survey in family if other.name == device.name), None)
    if not (own and device.gate_length and device.finger_width and device.fingers):
        return {}
    others = [
        survey
        for other, survey in family
        if other.gate_length not in (None, device.gate_length)
        and _layout(other) == _layout(device)
        and set(survey.elements) == set(elements)
    ]
    known: dict[tuple[str, ...], tuple[float, float]] = {}
    for name in own.series if others else ():
        value, error = mean_over_biases(*zip(*(survey.series[name] for survey in others), strict=True))
        error = float(np.hypot(_SHARED_ERRORS * error, _MISMATCH * value))
        if 0 < error < np.inf and abs(value - own.series[name][0]) < 3 * np.hypot(error, own.series[name][1]):
            known[name,] = (value, error)
    return known
