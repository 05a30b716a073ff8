"""The built-in drivers. They have met only simulated instruments."""

from labauto import hookimpl
from labauto.drivers import Driver

from .bias.keithley_2400 import Keithley2400
from .vna.agilent_8722es import Agilent8722ES


@hookimpl
def labauto_drivers() -> list[type[Driver]]:
    return [Agilent8722ES, Keithley2400]
