"""The simulated analysers, by the names of their drivers."""

from collections.abc import Callable

from .agilent_8722es import Simulated8719, Simulated8720, Simulated8722ES, Simulated8753
from .analyser import SimulatedAnalyser
from .scpi_analysers import SimulatedEna, SimulatedPna, SimulatedZnb
from .world import World

ANALYSERS: dict[str, Callable[[World, float | None, float], SimulatedAnalyser]] = {
    "agilent-8719": Simulated8719,
    "agilent-8720": Simulated8720,
    "agilent-8722es": Simulated8722ES,
    "agilent-8753": Simulated8753,
    "keysight-ena": SimulatedEna,
    "keysight-pna": SimulatedPna,
    "rs-znb": SimulatedZnb,
}
"""Each takes the world, the time of a sweep (None for its own) and that of a transfer."""
