"""From a network analyser and bias supplies to a transistor model.

The names below are public, and so are the modules `circuit`, `contracts`, `drivers`, `expressions`,
`finfet`, `simulators`, `tables`, `testing`, `textfiles`, `twoport`, `units` and `views`. The other modules
may change.
"""

from importlib.metadata import version as _version

from labauto.deembedding import Deembedding
from labauto.errors import InputError, InstrumentError, LabautoError, NotApplicable
from labauto.exporting import DeviceExporter, Exporter, IndexRow, RunExporter, Simulation
from labauto.extracting import export, extract
from labauto.findings import Findings
from labauto.guards import Guard
from labauto.hookspecs import hookimpl
from labauto.measurement import Bias, Device, Measurement, Role
from labauto.measuring import check, check_bench, demo, resume, run
from labauto.methods import DeviceData, DeviceMethod, MeasurementMethod, Method, RunMethod
from labauto.plan import Plan, load_plan
from labauto.reading import DataFile, Reader
from labauto.results import Curve, Finding, Law, Model, Result
from labauto.runs import Run
from labauto.scalable import ScalableModel
from labauto.settings import Settings
from labauto.verifying import Verification, verify

__version__ = _version("labauto")

__all__ = [
    "Bias",
    "Curve",
    "DataFile",
    "Deembedding",
    "Device",
    "DeviceData",
    "DeviceExporter",
    "DeviceMethod",
    "Exporter",
    "Finding",
    "Findings",
    "Guard",
    "IndexRow",
    "InputError",
    "InstrumentError",
    "LabautoError",
    "Law",
    "Measurement",
    "MeasurementMethod",
    "Method",
    "Model",
    "NotApplicable",
    "Plan",
    "Reader",
    "Result",
    "Role",
    "Run",
    "RunExporter",
    "RunMethod",
    "ScalableModel",
    "Settings",
    "Simulation",
    "Verification",
    "__version__",
    "check",
    "check_bench",
    "demo",
    "export",
    "extract",
    "hookimpl",
    "load_plan",
    "resume",
    "run",
    "verify",
]
