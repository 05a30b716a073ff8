from labauto import Exporter, hookimpl

from .scalable import Scalable
from .spice import Spice
from .touchstone import ModelTouchstone, Touchstone


@hookimpl
def labauto_exporters() -> list[type[Exporter]]:
    return [Touchstone, ModelTouchstone, Spice, Scalable]
