"""The gate resistance of a FinFET, from its geometry."""

from labauto.finfet.geometry import Geometry, load_geometry
from labauto.finfet.model import GateResistance, gate_resistance

__all__ = ["GateResistance", "Geometry", "gate_resistance", "load_geometry"]
