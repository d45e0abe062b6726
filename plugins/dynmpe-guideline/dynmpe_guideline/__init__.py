"""Kernels for rules that practice already follows: a guideline value, or a ladder of levels."""

from dynmpe import Kernel, hookimpl
from dynmpe_guideline.ladder import Ladder
from dynmpe_guideline.pull import Guideline

__all__ = ["Guideline", "Ladder"]


@hookimpl
def dynmpe_kernels() -> dict[str, type[Kernel]]:
    return {"guideline": Guideline, "ladder": Ladder}
