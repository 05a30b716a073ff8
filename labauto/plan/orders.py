"""The orders in which an adaptive sweep takes scattered biases."""

from collections.abc import Iterator, Sequence

import numpy as np

from labauto.data.measurement import Bias


def space_filling(biases: Sequence[Bias], taken: Sequence[Bias] = ()) -> Iterator[Bias]:
    """Those that are not `taken`, each as far as can be from all before it. The corners come first."""
    if not biases:
        return
    volts = np.array([[v or 0.0 for v in bias] for bias in (*biases, *taken)])
    volts /= np.where((span := np.ptp(volts, axis=0)) > 0, span, 1)
    own, distance = volts[: len(biases)], np.full(len(biases), np.inf)
    for point in volts[len(biases) :]:
        distance = np.minimum(distance, ((own - point) ** 2).sum(axis=1))
    while distance[k := int(distance.round(9).argmax())] > 0:
        yield biases[k]
        distance = np.minimum(distance, ((own - own[k]) ** 2).sum(axis=1))


def travel(start: Bias, end: Bias) -> float:
    """The volts to be ramped, as the supplies move one after the other."""
    return sum(abs((a or 0.0) - (b or 0.0)) for a, b in zip(start, end, strict=True))
