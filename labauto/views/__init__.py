"""What a person sees of a run. The dashboard and the report show the same views, drawn by the same script."""

from labauto.views.catalogue import VIEWS, Viewer
from labauto.views.page import self_contained

__all__ = ["VIEWS", "Viewer", "self_contained"]
