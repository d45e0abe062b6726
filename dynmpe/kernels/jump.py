"""Swap a discrete action for another."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from dynmpe import ActionSpace, DataError, History, Kernel, OptionError, evaluate

Label = bool | int | float | str
Matrix = tuple[tuple[float, ...], ...] | dict[Label, dict[Label, float]]


class Jump(Kernel):
    """Redraw the action for a small share of decisions. The effect is per unit of that share.

    Give either `to` or `matrix`. Rows and columns of a matrix follow the sorted levels of the
    action; a nested dict `{origin: {target: probability}}` or a DataFrame names them instead,
    and leaves the origins that it omits alone.
    """

    to: Label | Callable[..., Any] | None = Field(
        None, description="the level to jump to, or a function that gives one for each unit"
    )
    matrix: Matrix | Callable[..., Any] | None = Field(
        None,
        description="transition probabilities, or a function that gives for each unit a matrix "
        "or one row of target probabilities",
    )

    def __init__(self, to: Any = None, **options: Any) -> None:
        if isinstance(to, np.generic):
            to = to.item()
        if to is not None:
            is_matrix = isinstance(to, Mapping | list | tuple) or getattr(to, "ndim", 0) == 2
            options = {"matrix" if is_matrix and "matrix" not in options else "to": to, **options}
        super().__init__(**options)

    @field_validator("matrix", mode="before")
    @classmethod
    def _frame_as_dict(cls, matrix: Any) -> Any:
        return matrix.to_dict("index") if hasattr(matrix, "to_dict") else matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.to is None) == (self.matrix is None):
            raise ValueError("give either to= (the level to jump to) or matrix=")
        if isinstance(self.matrix, dict | tuple):
            rows = self.matrix.values() if isinstance(self.matrix, dict) else self.matrix
            for row in rows:
                _check_rows(np.array(list(row.values() if isinstance(row, dict) else row)))
            if isinstance(self.matrix, tuple) and {len(row) for row in rows} != {len(rows)}:
                raise ValueError("matrix must be square, with a row for each level")
        return self

    def jumps(self, history: History, action: NDArray[Any]) -> list[tuple[Any, Any]]:
        space = history.space
        if self.to is not None and not callable(self.to):
            return [(space.encode(self.to), 1.0)]
        levels = space.require_levels()
        if callable(self.to):
            targets = evaluate(self.to, history, action)
            if targets.ndim == 1:
                labels, index = np.unique(targets, return_inverse=True)
                return [(np.array([_encode(space, v) for v in labels.tolist()])[index], 1.0)]
        rates = self._rates(history, action, levels)
        return list(zip(levels, rates.T, strict=True))

    def nudge_phrase(self, action: str) -> str | None:
        """The nudge in words, where it has a short name."""
        if self.to is None or callable(self.to):
            return None
        return f"setting {action} to {self.to}"

    def _rates(self, history: History, action: NDArray[Any], levels: NDArray[Any]) -> NDArray[Any]:
        """Each unit's probability of each target level."""
        units, count = len(action), len(levels)
        given = _by_label(self.matrix, history.space) if isinstance(self.matrix, dict) else None
        source = self.to if self.matrix is None else self.matrix
        rates = evaluate(source if given is None else given, history, action)
        if rates.shape == (units, count, count):
            rates = rates[np.arange(units), np.searchsorted(levels, action)]
        elif rates.shape != (units, count):
            raise DataError(
                f"Jump: the matrix has shape {rates.shape[1:]}, but {history.space.names[0]!r} "
                f"has the {count} levels {list(history.space.labels or ())}. Give a row and a "
                "column for each, or name them: {origin: {target: probability}}."
            )
        _check_rows(rates)
        return rates


def _encode(space: ActionSpace, target: Label) -> float:
    """Functions see a text action as codes, so they may answer with a code or a label."""
    if not isinstance(target, str) and space.levels is not None and target in space.levels:
        return float(target)
    return space.encode(target)


def _by_label(rows: dict[Label, dict[Label, float]], space: ActionSpace) -> NDArray[Any]:
    levels = np.asarray(space.levels).tolist()
    matrix = np.eye(len(levels))
    for origin, row in rows.items():
        start = levels.index(space.encode(origin))
        matrix[start] = 0
        for target, probability in row.items():
            matrix[start, levels.index(space.encode(target))] = probability
    return matrix


def _check_rows(rates: NDArray[Any]) -> None:
    if not ((rates >= 0).all() and np.allclose(rates.sum(axis=-1), 1, atol=1e-6)):
        raise OptionError("each row of a Jump matrix must be non-negative and sum to 1")
