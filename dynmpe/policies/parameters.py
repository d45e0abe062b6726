"""Policy parameters given as numbers, arrays, column names or functions of the history."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynmpe import DataError, History, Trajectories


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter, resolved against a panel. Calling it gives (units, columns) values."""

    name: str
    source: NDArray | Callable[[History], NDArray]

    @classmethod
    def bind(
        cls, name: str, given: Any, data: Trajectories, column: Callable[[str], NDArray]
    ) -> "Parameter":
        if callable(given):
            return cls(name, given)
        shape = (data.units, data.horizon)
        is_list = isinstance(given, list | tuple) and all(np.ndim(part) != 1 for part in given)
        parts = []
        for part in given if is_list else [given]:
            values = np.asarray(column(part) if isinstance(part, str) else part, dtype=float)
            if values.ndim > 1 and values.shape[:2] != shape:
                raise DataError(
                    f"The policy's {name} has shape {values.shape}, but the panel has "
                    f"{shape[0]} units and {shape[1]} stages. Give a number, a column name, "
                    "or a (units, stages) array in the order of panel.units."
                )
            values = values[..., None] if values.ndim in (0, 2) else values
            parts.append(np.broadcast_to(values, (*shape, values.shape[-1])))
        return cls(name, parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))

    def __call__(self, history: History) -> NDArray:
        if isinstance(self.source, np.ndarray):
            values = self.source[history.positions, history.stage - 1]
        else:
            values = np.asarray(self.source(history), dtype=float)
            values = np.full(len(history), values) if values.ndim == 0 else values
            values = values[:, None] if values.ndim == 1 else values
        if len(values) != len(history) or not np.isfinite(values).all():
            raise DataError(
                f"The policy's {self.name} is missing or infinite for some units at stage "
                f"{history.stage}. It needs a value for every logged action."
            )
        return values
