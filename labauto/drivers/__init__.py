"""What the sweep asks of instruments. docs/benches.md shows how to write a driver.

A driver only translates. The core sees to ramps, limits, the order of switching and the calibration.
"""

from labauto.drivers.base import (
    Analyser,
    BenchProvider,
    Connection,
    Driver,
    Prober,
    Reading,
    Setup,
    Station,
    Stimulus,
    Supply,
    ThermalProber,
)
from labauto.drivers.link import Link

__all__ = [
    "Analyser",
    "BenchProvider",
    "Connection",
    "Driver",
    "Link",
    "Prober",
    "Reading",
    "Setup",
    "Station",
    "Stimulus",
    "Supply",
    "ThermalProber",
]
