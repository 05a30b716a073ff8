"""The built-in drivers. They have met only simulated instruments."""

from labauto import hookimpl
from labauto.drivers import Driver

from .bias.keithley_2400 import Keithley2400
from .prober.formfactor_velox import FormFactorVelox
from .prober.mpi_sentio import MpiSentio
from .vna.agilent_8722es import Agilent8719, Agilent8720, Agilent8722ES, Agilent8753
from .vna.keysight_ena import KeysightEna
from .vna.keysight_pna import KeysightPna
from .vna.rs_znb import RsZnb


@hookimpl
def labauto_drivers() -> list[type[Driver]]:
    return [
        Agilent8719,
        Agilent8720,
        Agilent8722ES,
        Agilent8753,
        KeysightEna,
        KeysightPna,
        RsZnb,
        FormFactorVelox,
        MpiSentio,
        Keithley2400,
    ]
