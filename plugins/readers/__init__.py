"""Readers of measurement files."""

from labauto import Reader, hookimpl

from .mdif import Mdif
from .mdm import Mdm
from .touchstone import Touchstone


@hookimpl
def labauto_readers() -> list[type[Reader]]:
    return [Touchstone, Mdm, Mdif]
