"""A card for `bsim4-macro` where the user gives none: that of `card-fit`, from this device alone."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labauto import Card, Check, DcSweep, Device, DeviceData, Measurement, Model
from labauto.simulators.threads import SimulatorThreads

from ..cards.fit import CardFitter
from ..cards.models.bsim4 import Bsim4
from ..cards.options import CardOptions
from ..cards.results import fit_checks, flag
from ..cards.structures import Structure, family_of

_LEAST_VOLTAGES = 3  # of each of Vgs and Vds, with a drain current
_MOST_WORKERS = 4  # other devices may be analysed at the same time


def fit_card(
    data: DeviceData, traces: Sequence[Measurement], models: Sequence[Model]
) -> tuple[Card | None, list[Check]]:
    """With the checks of its fit. There is no card if the drain currents are too few to describe a transistor."""
    sweeps = list(data.dc)
    if not any("id" in sweep.values for sweep in sweeps) and (read := DcSweep.of(data.measurements)):
        sweeps.append(read)
    # The macro is one transistor at 27 °C, and has no pads outside its gate network.
    device = Device(**data.device.model_dump(include={"name", "gate_length", "finger_width", "fingers"}))
    bare = [replace(m, labels={"deembedded": "yes"}) for m in traces]
    structure = Structure(device, sweeps, bare, models)
    table = structure.table("id")
    if table is None or min(len(np.unique(v.round(3))) for v in (table.vgs, table.vds)) < _LEAST_VOLTAGES:
        return None, []
    family = family_of("fet", "n" if max(table.vds, key=abs) > 0 else "p", [structure])
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    with SimulatorThreads(workers) as pool:
        fitted = CardFitter(Bsim4(), family, CardOptions(), pool, workers, lambda text, card: None).fit()
    checks = [check for check in fit_checks(fitted) if check.about != "assumption"]
    return replace(fitted.card, flag=flag(checks)), [replace(check, card=family.name) for check in checks]
