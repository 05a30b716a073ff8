"""The simulated supplies, by the names of their drivers."""

from collections.abc import Callable
from typing import Any

from .keithley_2400 import Simulated2400

SUPPLIES: dict[str, Callable[..., Any]] = {"keithley-2400": lambda world, wired: Simulated2400(world, wired[None])}
