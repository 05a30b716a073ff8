"""A MOSFET card's errors in current and capacitance, and the structures that stand out by them."""

from collections.abc import Iterator, Mapping

import numpy as np

from labauto import Check

from ..scores import Comparison, Error, rms_error
from ..structures import Structure
from ..targets import noise
from .targets import ON_CURRENT

_LEAST_CURRENT = 1e-10
_TOLERABLE = 0.15
LEAST_TO_COMPARE = 4  # structures. Of fewer, none can be called the odd one


def errors(structure: Structure, comparison: Comparison) -> Iterator[tuple[str, Error]]:
    """The on and C-V errors as fractions, and `subthreshold_error` in decades."""
    drain = [own["id"] for _, own in comparison if "id" in own]
    if drain and structure.is_transistor and (table := structure.table("id")):
        measured, simulated = abs(table.values["id"]), abs(np.concatenate(drain))
        seen = (table.vds != 0) & (measured >= max(_LEAST_CURRENT, 10 * noise(table, "id")))
        on = measured >= ON_CURRENT * structure.squares
        if (chosen := seen & on).any():
            yield "on_error", rms_error(simulated[chosen] / measured[chosen] - 1, table.volts[chosen])
        if (chosen := seen & ~on).any():
            decades = np.log10(np.maximum(simulated[chosen], 1e-18) / measured[chosen])
            yield "subthreshold_error", rms_error(decades, table.volts[chosen])
    relative, volts = [], []
    for sweep, own in comparison:
        for name in (name for name in own if name.startswith("c_")):
            size = abs(sweep.values[name])
            relative.append((own[name] - sweep.values[name]) / np.maximum(size, 0.05 * size.max()))
            volts.append(sweep.volts)
    if relative:
        name = "junction_cv_error" if structure.device.labels.get("kind") == "junction" else "cv_error"
        yield name, rms_error(np.concatenate(relative), np.concatenate(volts))


def outliers(scores: Mapping[Structure, Mapping[str, Error]]) -> dict[Structure, Check]:
    """The structures that no card of their neighbours describes, such as a broken or mislabelled one."""
    found = {}
    for name in ("on_error", "cv_error", "junction_cv_error"):
        own = {s: errors[name].rms for s, errors in scores.items() if name in errors}
        if len({s.name for s in own}) < LEAST_TO_COMPARE:
            continue
        typical = float(np.median(list(own.values())))
        limit = max(5 * typical, _TOLERABLE)
        for s in (s for s, error in own.items() if error > limit):
            found[s] = Check(
                "card-outlier",
                "doubtful",
                f"its {name} of {100 * own[s]:.0f} % is far above the median of {100 * typical:.2g} %, "
                "so it was left out of the card",
                remedy="Check its size and type, or measure it again",
                value=own[s],
                limit=limit,
                about="data",
                device=s.device.name,
            )
    return found
