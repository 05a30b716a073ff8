from labauto import Method, hookimpl

from .figures_of_merit import FiguresOfMerit
from .gate_resistance import GateResistance
from .intrinsic import Intrinsic
from .substrate_rc_fit import SubstrateRCFit
from .z_fit import ZFit


@hookimpl
def labauto_methods() -> list[type[Method]]:
    return [FiguresOfMerit, GateResistance, ZFit, SubstrateRCFit, Intrinsic]
