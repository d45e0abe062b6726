"""`where=` conditions written as text, such as `avail == 1 and region in ["north", "east"]`."""

import ast

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.expressions import Evaluator, parse
from dynmpe.core.history import History
from dynmpe.core.trajectories import Array


def evaluate_condition(text: str, history: History, action: Array | None) -> Array:
    """Which units meet the condition. The text is parsed and never executed.

    It may read a discrete `action`. On a continuous one, its edge would pile up mass.
    """
    tree = ast.Name(text, ast.Load()) if text in history else parse(text)
    return np.broadcast_to(_Condition(text, history, action).truths(tree), len(history))


class _Condition(Evaluator):
    def __init__(self, text: str, history: History, action: Array | None) -> None:
        super().__init__(text)
        self._history, self._action = history, action

    def column(self, name: str) -> Array:
        space = self._history.space
        if name in self._history or name not in space.names:
            return self._history[name]
        if self._action is None:
            raise OptionError(
                f"The condition {self.text!r} reads the action, which only a jump or a step may "
                "do. Use bounds= with taper=, or a direction that fades smoothly.",
                "bounds",
                "taper",
            )
        return np.array(space.labels)[np.searchsorted(space.require_levels(), self._action)]
