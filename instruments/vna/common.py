"""What the analyser drivers share."""

from collections.abc import Iterator

import numpy as np

from labauto.drivers import Link, Stimulus
from labauto.twoport import Real
from labauto.units import format_quantity

PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}


def out_of_band(model: str, wanted: Stimulus, lowest: float, highest: float) -> Iterator[tuple[str, str]]:
    remedy = f"write {format_quantity(lowest, 'Hz')} to {format_quantity(highest, 'Hz')}"
    for key, hertz in (("start", wanted.start), ("stop", wanted.stop)):
        if hertz is not None and not lowest <= hertz <= highest:
            problem = f"{model} cannot reach {format_quantity(hertz, 'Hz')}; {remedy}"
            yield "segments" if wanted.segments else key, problem


def rising(frequency: Real, link: Link) -> Real:
    if not len(frequency) or not (np.diff(frequency) > 0).all():
        raise link.error("its frequencies do not rise; set a span, without overlapping segments")
    return frequency
