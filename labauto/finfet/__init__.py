"""The gate resistance of a FinFET, from its geometry."""

from labauto.finfet.cores import load_core
from labauto.finfet.geometry import Geometry, load_geometry
from labauto.finfet.model import GateResistance, gate_resistance
from labauto.finfet.ring import Ring, ring_oscillator
from labauto.finfet.veriloga import verilog_a

__all__ = [
    "GateResistance",
    "Geometry",
    "Ring",
    "gate_resistance",
    "load_core",
    "load_geometry",
    "ring_oscillator",
    "verilog_a",
]
