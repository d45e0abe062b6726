"""How strongly each covariate bears on the action and the return, by least squares.

These are the yardsticks for hidden confounding; docs/sensitivity.md has the method.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.trajectories import Array, Trajectories

_LAGS = 2
_MOST_WORK = 4e8  # rows times columns squared, for one stage
_MOST_ROWS = 20_000
_ROWS_A_COLUMN = 3
_RIDGE = 1e-8  # of a column's variance: a duplicate column then adds nothing
_MAX_SHARE = 1 - 1e-6


class Design(NamedTuple):
    """Weighted, centred columns of unit length, and the name of the series behind each."""

    rows: Array
    columns: Array
    names: Array
    root_weights: Array

    def centred(self, values: Array) -> Array:
        """(series, rows) values in the form of `columns`, but of their own length."""
        return (values - (values @ self.root_weights**2)[:, None]) * self.root_weights

    @property
    def freedom(self) -> float:
        return float(1 / np.sum(self.root_weights**4)) - len(self.columns) - 2


def design(data: Trajectories, stage: int, rows: Array) -> Design | None:
    """The recent history of enough of `rows`, or None if they are too few for its width."""
    schema = data.schema
    width = 2 * len(schema.baseline) + (_LAGS + 2) * len(schema.covariates) + 2 * _LAGS
    enough = int(np.clip(_MOST_WORK / width**2, 2 * _ROWS_A_COLUMN * width, _MOST_ROWS))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), enough)).astype(int)]
    if len(rows) < 10 * _ROWS_A_COLUMN:
        return None
    names: list[str] = []
    series = [np.empty((0, len(rows)))]
    for block in History(data, stage, rows).blocks():
        if block.lag > _LAGS:
            break
        names += block.names
        series.append(block.values)
        if block.lag == 0:  # a covariate may act through its distance from the middle
            between = (block.values > block.values.min(axis=1, keepdims=True)) & (
                block.values < block.values.max(axis=1, keepdims=True)
            )
            graded = between.any(axis=1)
            names += [name for name, bends in zip(block.names, graded, strict=True) if bends]
            numbers = block.values[graded]
            series.append(np.abs(numbers - numbers.mean(axis=1, keepdims=True)))
    values, weights = np.vstack(series), data.weights[rows]
    varies = np.ptp(values, axis=1) > 0
    made = Design(rows, values[varies], np.array(names)[varies], np.sqrt(weights / weights.sum()))
    made = made._replace(columns=_unit_length(made.centred(made.columns)))
    return made if made.freedom > (_ROWS_A_COLUMN - 1) * len(made.columns) else None


def strengths(
    history: Design, actions: Array, returns: Array, columns: Mapping[str, list[str]]
) -> dict[str, tuple[float, float]]:
    """Each covariate's partial R-squared with the action, and with the return given the action.

    A covariate is all of its `columns`, at every lag. Of several `actions`, the highest counts.
    """
    actions, returns = history.centred(actions), history.centred(returns[None])
    inputs = np.vstack([history.columns, _unit_length(actions)])
    gram, width = inputs @ inputs.T, len(history.columns)
    on_action = _fit(gram[:width, :width], history.columns, actions)
    on_return = _fit(gram, inputs, returns)
    found = {}
    for name, own in columns.items():
        group = np.flatnonzero(np.isin(history.names, own))
        action, outcome = (_partial(fit, group, history.freedom) for fit in (on_action, on_return))
        found[name] = action, outcome
    return found


class _Fit(NamedTuple):
    inverse: Array
    coefficients: Array
    unexplained: Array


def _fit(gram: Array, inputs: Array, targets: Array) -> _Fit:
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(gram)))
    coefficients = inverse @ (inputs @ targets.T)
    left = targets - coefficients.T @ inputs
    return _Fit(inverse, coefficients, np.einsum("ij,ij->i", left, left))


def _partial(fit: _Fit, group: Array, freedom: float) -> float:
    """What leaving out the columns would add to the residual, less what chance would."""
    own = fit.coefficients[group]
    gain = np.einsum("ij,ij->j", own, np.linalg.solve(fit.inverse[np.ix_(group, group)], own))
    beyond_chance = gain - fit.unexplained * len(group) / freedom
    shares = beyond_chance / np.maximum(fit.unexplained + gain, 1e-300)
    return float(np.clip(shares.max(), 0, _MAX_SHARE))


def _unit_length(columns: Array) -> Array:
    return columns / np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-300)
