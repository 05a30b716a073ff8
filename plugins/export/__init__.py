from labauto import Exporter, hookimpl

from .spice import Spice
from .touchstone import ModelTouchstone, Touchstone


@hookimpl
def labauto_exporters() -> list[type[Exporter]]:
    return [Touchstone, ModelTouchstone, Spice]
