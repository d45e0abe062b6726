"""Move a discrete action along its levels."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from dynmpe import History, Kernel


class Step(Kernel):
    """Move a count or a price point to a neighbouring level, in a small share of decisions.

    Levels are the values that the action takes, sorted. With no such level, the action stays. The
    effect is per unit of that share.
    """

    most_levels: ClassVar[int] = 2000

    by: int = Field(1, description="how many levels up; negative for down")

    def __init__(self, by: Any = None, **options: Any) -> None:
        super().__init__(**options, **({} if by is None else {"by": by}))

    @field_validator("by")
    @classmethod
    def _moves(cls, by: int) -> int:
        if by == 0:
            raise ValueError("must be a number of levels up or down, not 0")
        return by

    def jumps(self, history: History, action: NDArray[Any]) -> list[tuple[Any, Any]]:
        return [(_stepped(history, action, self.by), 1.0)]

    def _origins(self, history: History, action: NDArray[Any]) -> Iterable[NDArray[Any]]:
        if type(self).jumps is not Step.jumps:
            return super()._origins(history, action)
        return [_stepped(history, action, -self.by)]

    def nudge_phrase(self, action: str) -> str:
        """The nudge in words."""
        size = "one level" if abs(self.by) == 1 else f"{abs(self.by)} levels"
        return f"moving {action} {size} {'up' if self.by > 0 else 'down'}"


def _stepped(history: History, action: NDArray[Any], by: int) -> NDArray[Any]:
    levels = history.space.require_levels()
    place = np.searchsorted(levels, action) + by
    exists = (place >= 0) & (place < len(levels))
    return np.where(exists, levels[place.clip(0, len(levels) - 1)], action)
