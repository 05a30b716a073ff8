"""Checks that a driver does what the sweep relies on, with a simulated instrument or a real one.

Each raises AssertionError at the first rule broken, so do not run Python with -O. docs/drivers.md has an example.
"""

from labauto.contracts.analyser import check_analyser
from labauto.contracts.prober import check_chuck, check_prober
from labauto.contracts.recording import replay
from labauto.contracts.supply import check_supply

__all__ = ["check_analyser", "check_chuck", "check_prober", "check_supply", "replay"]
