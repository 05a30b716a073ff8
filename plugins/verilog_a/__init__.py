"""Compact models in Verilog-A: PSP, and the base class for one's own."""

from labauto import hookimpl
from labauto.compact import CompactModel

from .model import VerilogAModel
from .psp import Psp

__all__ = ["VerilogAModel"]


@hookimpl
def labauto_compact_models() -> list[type[CompactModel]]:
    return [Psp]
