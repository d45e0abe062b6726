"""Which design a panel, or a result, has."""

from dynmpe.design.base import Design
from dynmpe.design.pooled import Pooled
from dynmpe.design.staged import Staged


def design_for(pooled: bool) -> Design:
    return Pooled() if pooled else Staged()
