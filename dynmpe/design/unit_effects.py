"""Unit effects: lasting traits that are not logged, read off each unit's own means.

Given those means, a linear fit is the within estimator (Mundlak, 1978).
"""

import numpy as np

from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.design.shocks import moves_the_slope
from dynmpe.engine.periods import PeriodMeans

_LEAST_FOR_TRENDS = 24  # decisions in a typical series: each half then has 12 for its two terms


def own_series(data: Trajectories) -> dict[str, Array]:
    """What a unit's means are taken of, less what each period shares."""
    series = _series(data, -1) | dict(zip(data.schema.covariates, data.covariates[-1], strict=True))
    series |= {f"previous {name}": values for name, values in _series(data, -2).items()}
    return {name: _less_shared(data, values) for name, values in series.items()}


def has_trends(data: Trajectories, own: dict[str, Array], unit: Array) -> bool:
    """Whether units' traits drift, so that a line for each changes the answer."""
    if np.median(np.bincount(unit)[unit]) < _LEAST_FOR_TRENDS:
        return False
    levels, lines = (unit_columns(data, own, unit, 1, trends) for trends in (False, True))
    return moves_the_slope(data.with_derived(levels), data.with_derived(lines))


def unit_columns(
    data: Trajectories, own: dict[str, Array], unit: Array, parts: int, trends: bool
) -> dict[str, Array]:
    """Each unit's means of `own`, or lines, in so many `parts` of its series. Rows are in order."""
    place = np.arange(len(unit)) - np.searchsorted(unit, unit)
    cell = np.unique(unit * parts + place * parts // np.bincount(unit)[unit], return_inverse=True)[
        1
    ]

    def mean(values: Array) -> Array:
        return (np.bincount(cell, values) / np.bincount(cell))[cell]

    time = np.asarray(data.periods) - mean(np.asarray(data.periods))
    slope = time / mean(time**2).clip(1e-12) * trends
    return {f"unit mean of {name}": mean(v) + slope * mean(time * v) for name, v in own.items()}


def earlier_means(data: Trajectories, unit: Array) -> dict[str, Array]:
    """Each unit's mean outcome so far, for an action whose own mean would give its future away."""
    before = _less_shared(data, data.outcomes[-2])
    first, totals = np.searchsorted(unit, unit), np.r_[0, before.cumsum()]
    rows = np.arange(len(unit)) + 1
    return {
        f"unit mean of earlier {data.schema.outcome}": (totals[rows] - totals[first])
        / (rows - first)
    }


def _series(data: Trajectories, stage: int) -> dict[str, Array]:
    names = (*data.schema.action.names, data.schema.outcome)
    return dict(zip(names, (*data.actions[stage], data.outcomes[stage]), strict=True))


def _less_shared(data: Trajectories, values: Array) -> Array:
    """Units that are logged in different periods must not differ for that reason."""
    return values if data.cells is None else values - PeriodMeans.of(data).shared(values)
