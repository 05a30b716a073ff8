"""The comparisons by which the papers judge their models."""

from labauto import Method

from .rds import CompareRds
from .y22 import CompareY22
from .z11 import CompareZ11
from .z22 import CompareZ22

COMPARISONS: list[type[Method]] = [CompareY22, CompareRds, CompareZ22, CompareZ11]
