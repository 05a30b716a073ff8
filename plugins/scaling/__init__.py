from labauto import Method, hookimpl

from .common_circuit import CommonCircuit
from .elements import ElementScaling
from .layout import LayoutScaling
from .statistics import Statistics
from .substrate import SubstrateScaling


@hookimpl
def labauto_methods() -> list[type[Method]]:
    return [CommonCircuit, SubstrateScaling, LayoutScaling, ElementScaling, Statistics]
