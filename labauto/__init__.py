"""From a network analyser and bias supplies to a transistor model."""

from labauto.errors import InputError, InstrumentError, LabautoError, NotApplicable
from labauto.hookspecs import hookimpl
from labauto.measurement import Bias, Device, Measurement
from labauto.plan import Plan, load_plan
from labauto.reading import DataFile, Reader
from labauto.settings import Settings

__all__ = [
    "Bias",
    "DataFile",
    "Device",
    "InputError",
    "InstrumentError",
    "LabautoError",
    "Measurement",
    "NotApplicable",
    "Plan",
    "Reader",
    "Settings",
    "hookimpl",
    "load_plan",
]
