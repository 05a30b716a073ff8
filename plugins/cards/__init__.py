"""Model cards: `card-fit`, and BSIM4 as its default compact model."""

from labauto import Exporter, Method, hookimpl
from labauto.compact import CompactModel

from .bsim4 import Bsim4
from .export import CardExport
from .method import CardFit


@hookimpl
def labauto_methods() -> list[type[Method]]:
    return [CardFit]


@hookimpl
def labauto_compact_models() -> list[type[CompactModel]]:
    return [Bsim4]


@hookimpl
def labauto_exporters() -> list[type[Exporter]]:
    return [CardExport]
