"""`card-fit`: a compact model's card from the run's I-V, C-V and S-parameters."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import ClassVar

from labauto import Card, Finding, InputError, NotApplicable, Result, Run, RunMethod

from .fit import CardFitter
from .options import CardOptions
from .results import findings
from .structures import families


class CardFit(RunMethod):
    """One card for each type of device, over all its sizes, biases and temperatures. It runs only if asked for."""

    name = "card-fit"
    default = False
    live = False
    needs = ("joint-fit",)  # the RF network starts from its elements
    priority = -200  # its parameters share names with elements, and are of no use to other methods
    headline = (
        "card_parameters",
        "median_on_error",
        "median_subthreshold_error",
        "median_cv_error",
        "median_fit_error",
        "card_fit",
    )
    Options: ClassVar = CardOptions

    def extract(self, run: Run) -> Iterator[Finding]:
        refused: dict[str, str] = {}
        found = families(run, refused)
        known = {
            name for device in run.devices.values() for name in (device.name, device.labels.get("structure"))
        }
        if unknown := [name for name in self.options.leave_out if name not in known]:
            raise InputError(f"card-fit.leave_out: no structure or device is named {', '.join(unknown)}")
        if not found:
            name, cause = next(iter(refused.items()), ("the run", "it has no device"))
            raise NotApplicable(f"no device can be fitted; {name}: {cause}")
        for name, cause in refused.items():
            yield Result("card_fit", 0, flag=f"not fitted: {cause}", device=name)
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with closing(run.compact_model(self.options.model)) as model, ThreadPoolExecutor(workers) as pool:
            model.check()
            for family in found:
                fitter = CardFitter(model, family, self.options, pool, workers, self._progress)
                yield from findings(family, fitter.fit())

    def _progress(self, text: str, card: Card) -> None:
        pass
