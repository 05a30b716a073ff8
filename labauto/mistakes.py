"""Mistakes at the probe station that show in the data."""

from dataclasses import replace

from labauto.measurement import Measurement


def swapped(m: Measurement) -> Measurement:
    """With S as if the analyser's two cables had been exchanged."""
    return replace(m, s=m.s[:, ::-1, ::-1])
