"""What the simulated bench cannot stand in for, found without opening it."""

from collections.abc import Iterator, Mapping
from typing import Any

from labauto import Plan
from labauto.drivers import Connection, Stimulus

from .. import labauto_drivers
from .analysers import ANALYSERS
from .netlist_wafer import NetlistWafer
from .options import SimulationOptions
from .probers import PROBERS
from .supplies import SUPPLIES
from .wafer import Wafer
from .world import World


def objections(
    wafer: Wafer | NetlistWafer, options: SimulationOptions, plan: Plan, connections: Mapping[str, Connection]
) -> Iterator[tuple[str, str]]:
    channels = {driver.name: driver.channels for driver in labauto_drivers()}
    tables: dict[str, Mapping[str, Any]] = {"analyser": ANALYSERS, "prober": PROBERS}
    for role, one in connections.items():
        if one.driver not in (table := tables.get(role, SUPPLIES)):
            problem = (
                f"the simulated bench has no {one.driver}, so it cannot be rehearsed. If it speaks the commands "
                f"of one of {', '.join(sorted(table))}, name that under options, as in "
                f"stand_ins: {{{one.driver}: {min(table)}}}"
            )
            yield role, problem
        elif one.channel not in (channels[one.driver] or (None,)):
            yield role, f"the simulated {one.driver} has other channels; choose another stand-in"
        elif role == "analyser" and plan.sweep and not options.calibration:
            try:
                ANALYSERS[one.driver](World(wafer, 0, 0, False), None, 0.0).calibrate(Stimulus.of(plan), True)
            except ValueError as error:
                yield role, f"the simulated {one.driver} cannot be set to this sweep: {error}"
