"""One step along the ordered levels of a discrete action."""

from itertools import pairwise
from typing import Any, Literal

from numpy.typing import NDArray
from pydantic import Field

from dynmpe import ActionSpace, DataError, History, Kernel, OptionError


class Ladder(Kernel):
    """Move a small share of decisions one rung. The effect is per unit of that share."""

    direction: Literal["up", "down"] = Field("up", description="which way; the last rung stays put")
    rungs: tuple[int | float | str, ...] | None = Field(
        None,
        min_length=2,
        description="levels from bottom to top; needed for text, and any left out stay put",
    )

    def jumps(self, history: History, action: NDArray[Any]) -> list[tuple[Any, Any]]:
        rungs = self._rungs(history.space)[:: 1 if self.direction == "up" else -1]
        target = action.copy()
        for here, following in pairwise(rungs):
            target[action == here] = following
        return [(target, 1.0)]

    def _rungs(self, space: ActionSpace) -> list[float]:
        if space.levels is None or space.labels is None:
            raise DataError(
                f"Ladder needs a discrete action, but {space.names[0]!r} is continuous. "
                "Use Shift or Guideline, or round the action to its rungs."
            )
        if self.rungs is None:
            if isinstance(space.labels[0], str):
                raise OptionError(
                    f"Ladder cannot tell the order of {list(space.labels)}. "
                    "List them from bottom to top as rungs=."
                )
            return list(space.levels)
        rungs = [space.encode(label) for label in self.rungs]
        if len(set(rungs)) < len(rungs):
            raise OptionError(f"Ladder: rungs={self.rungs} names a level twice.")
        return rungs
