"""Discrete actions drawn with known probabilities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynmpe import DataError, History, Options, Trajectories
from dynmpe.policies.parameters import Parameter


class Discrete(Options):
    """Actions drawn with known probabilities.

    For a binary action, `probabilities` is that of the second level (1, True, or the later
    label): a number, a (units, stages) array, a column name or a function of the history.
    For any action it may be a list of those in the order of the sorted levels, a dict of them
    by level, or a (units, stages, levels) array.
    """

    probabilities: Any

    def __init__(self, probabilities: Any) -> None:
        super().__init__(probabilities=probabilities)

    def bind(
        self, data: Trajectories, column: Callable[[str], NDArray]
    ) -> Callable[[History], "DiscreteLaw"]:
        space, given = data.schema.action, self.probabilities
        if space.levels is None:
            raise DataError(f"The action {space.names[0]!r} is continuous: use a Gaussian policy.")
        if isinstance(given, Mapping):
            by_level = {space.encode(label): value for label, value in given.items()}
            given = [by_level.get(level, 0.0) for level in space.levels]
        return partial(_law, Parameter.bind("probabilities", given, data, column), space.levels)

    def __describe__(self) -> str:
        named = isinstance(self.probabilities, str | float)
        return f"Discrete({self.probabilities!r})" if named else "Discrete"


def _law(parameter: Parameter, levels: NDArray, history: History) -> "DiscreteLaw":
    values = parameter(history)
    if values.shape[1] == 1 and len(levels) == 2:
        values = np.hstack([1 - values, values])
    if values.shape[1] != len(levels):
        raise DataError(
            f"The policy gives {values.shape[1]} probabilities, but the action has the "
            f"{len(levels)} levels {list(history.space.labels or ())}. Give one for each."
        )
    if (values < 0).any() or not np.allclose(values.sum(axis=1), 1, atol=1e-3):
        raise DataError(
            "The policy's probabilities must lie between 0 and 1 and sum to 1 over the levels, "
            f"and do not at stage {history.stage}."
        )
    return DiscreteLaw(levels, values / values.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class DiscreteLaw:
    """`probabilities` is (units, levels)."""

    levels: NDArray
    probabilities: NDArray

    def log_density(self, action: NDArray, side: NDArray | None = None) -> NDArray:
        chosen = self.probabilities[np.arange(len(action)), np.searchsorted(self.levels, action)]
        with np.errstate(divide="ignore"):
            return np.log(chosen)

    def quadrature(self) -> tuple[NDArray, NDArray]:
        masses = self.probabilities.T
        return np.broadcast_to(self.levels[:, None], masses.shape).copy(), masses

    def residuals(self, action: NDArray) -> NDArray:
        """Each level's residual, plain and tilted by its probability."""
        residual = ((action[:, None] == self.levels) - self.probabilities)[:, 1:]
        tilt = self.probabilities[:, 1:] - self.probabilities[:, 1:].mean(axis=0)
        return np.hstack([residual, residual * np.round(tilt, 12)])
