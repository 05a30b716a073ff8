"""Model cards: `card-fit`, with BSIM4, a neural model and Angelov's."""

from labauto import Exporter, Method, hookimpl
from labauto.compact import CompactModel

from .export import CardExport
from .fet.expressions import softplus
from .fet.model import LargeSignalModel
from .method import CardFit
from .models.angelov import Angelov
from .models.bsim4 import Bsim4
from .models.neural import Neural

__all__ = ["LargeSignalModel", "softplus"]


@hookimpl
def labauto_methods() -> list[type[Method]]:
    return [CardFit]


@hookimpl
def labauto_compact_models() -> list[type[CompactModel]]:
    return [Bsim4, Neural, Angelov]


@hookimpl
def labauto_exporters() -> list[type[Exporter]]:
    return [CardExport]
