from labauto import Method, hookimpl

from .comparisons import COMPARISONS
from .figures_of_merit import FiguresOfMerit
from .finfet_gate import FinFETGate
from .gate_network import GateNetwork
from .gate_resistance import GateResistance
from .intrinsic import Intrinsic
from .joint.method import JointFit
from .soi_delay import SOIDelay
from .substrate_rc_direct import SubstrateRCDirect
from .substrate_rc_fit import SubstrateRCFit
from .substrate_simple_imag import SubstrateSimpleImag
from .substrate_simple_real import SubstrateSimpleReal
from .z_fit import ZFit
from .z_intercept import ZIntercept
from .z_lines import ZLines


@hookimpl
def labauto_methods() -> list[type[Method]]:
    return [
        FiguresOfMerit,
        GateResistance,
        JointFit,
        ZIntercept,
        ZFit,
        ZLines,
        GateNetwork,
        SubstrateSimpleImag,
        SubstrateSimpleReal,
        SubstrateRCDirect,
        SubstrateRCFit,
        SOIDelay,
        Intrinsic,
        FinFETGate,
        *COMPARISONS,
    ]
