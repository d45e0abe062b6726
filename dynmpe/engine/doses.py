"""A pooled panel's later doses, fitted beside its outcomes.

Much of a later outcome is the effect of the later doses. With that part modelled once, errors in
the models of the two cancel in the effect per unit of action.
"""

from collections.abc import Callable

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import Fitted
from dynmpe.core.rows import Rows
from dynmpe.core.trajectories import Array

_MOST_ROWS, _MOST_COLUMNS, _ROWS_A_COLUMN = 20_000, 80, 10
_MATERIAL = 0.15  # of a lag's unexplained variance: the doses say too little of it otherwise


def fit_with_doses(
    fit: Callable[[Array], Fitted], rows: Rows, outcomes: Array, doses: Array
) -> Fitted:
    """`q` for (lags, rows) `outcomes` and then `doses`. `fit` gives it for any targets."""
    slopes, count = _distributed_lags(rows, outcomes, doses), len(outcomes)
    fitted = fit(np.vstack([outcomes - slopes @ doses, doses]))

    def q(history: History, action: Array) -> Array:
        values = fitted(history, action)
        return np.vstack([values[:count] + slopes @ values[count:], values[count:]])

    return q


def _distributed_lags(rows: Rows, outcomes: Array, doses: Array) -> Array:
    """Least squares of each outcome on the doses up to it. Any slopes leave `q` its meaning."""
    some = np.arange(0, len(rows), -(-len(rows) // _MOST_ROWS))
    recent = rows.history.take(some).matrix()[:, : min(_MOST_COLUMNS, len(some) // _ROWS_A_COLUMN)]
    inputs = np.column_stack([recent, rows.action[some]])
    inputs = inputs - inputs.mean(axis=0)
    inputs /= np.linalg.norm(inputs, axis=0).clip(1e-300)
    series = np.vstack([outcomes, doses])[:, some].T
    series = series - series.mean(axis=0)
    gram = inputs.T @ inputs + 1e-8 * np.eye(inputs.shape[1])
    left = series - inputs @ np.linalg.solve(gram, inputs.T @ series)
    slopes = np.zeros((len(outcomes), len(doses)))
    for lag in range(1, len(outcomes)):
        own, earlier = left[:, lag], left[:, len(outcomes) :][:, :lag]
        found = np.linalg.lstsq(earlier, own, rcond=1e-6)[0]
        if np.sum((earlier @ found) ** 2) > _MATERIAL * (own @ own):
            slopes[lag, :lag] = found
    return slopes
