"""Figures from I-V sweeps."""
