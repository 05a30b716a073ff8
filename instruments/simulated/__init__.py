"""The simulated bench: the real drivers, through pyvisa, to instruments with a transistor behind them."""

from labauto import hookimpl
from labauto.drivers import BenchProvider

from .provider import ServedBench, SimulatedBench, SimulatedSoiBench
from .wafer import Wafer, load_wafer

__all__ = ["Wafer", "load_wafer"]


@hookimpl
def labauto_benches() -> list[type[BenchProvider]]:
    return [SimulatedBench, SimulatedSoiBench, ServedBench]
