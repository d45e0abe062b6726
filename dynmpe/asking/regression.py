"""What an analyst would run instead: a distributed-lag regression with unit and period effects."""

from typing import NamedTuple

import numpy as np

from dynmpe.asking.least_squares import slopes
from dynmpe.core.trajectories import Array
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.design.profile import Coefficients, Mean, Regression
from dynmpe.engine.response import Dose
from dynmpe.inference.twoway import MIN_CLUSTERS

_TIME_BLOCKS = 12  # few enough to be long beside the errors' memory, and enough for Student's t


class Series(NamedTuple):
    """A panel's rows, in order of unit and period.

    Attributes:
        lags: How many the regression has. `rows` are those with so many unbroken periods before.
        long: Whether the series are long enough to be cut into blocks of time.
    """

    outcome: Array
    dose: Array
    covariates: Array
    unit: Array
    period: Array
    cluster: Array
    weights: Array
    lags: int
    rows: Array
    long: bool


def regression_of(
    panel: Panel, dose: Dose, max_lag: int, logarithms: tuple[bool, bool]
) -> Regression | None:
    """`logarithms` says whether the action and the outcome are so already.

    None if there is nothing to regress: one period, one outcome a unit, or no variation.
    """
    if panel.horizon == 1 or panel.trajectories.has_final_outcome:
        return None
    series = _series_of(panel, dose, max_lag)
    if not len(rows := series.rows):
        return None
    unit, period, clusters = series.unit[rows], series.period[rows], series.cluster[rows]
    lags = series.lags
    if by_time := series.long and len(np.unique(clusters)) < MIN_CLUSTERS:
        clusters = (period - period.min()) * _TIME_BLOCKS // (np.ptp(period) + 1)

    def fit(outcome: Array, action: Array, effects: list[Array]) -> Coefficients | None:
        lagged, controls = action[rows - np.arange(lags + 1)[:, None]], series.covariates[:, rows]
        found = slopes(outcome[rows], lagged, controls, effects, series.weights[rows], clusters)
        if found is None:
            return None
        values, covariance = found
        return Coefficients(
            now=Mean(value=values[0], error=covariance[0, 0] ** 0.5),
            lasting=Mean(value=values.sum(), error=max(covariance.sum(), 0) ** 0.5),
        )

    # Period effects leave nothing of an action that all units share.
    for effects in ([unit, period], [unit]) if np.ptp(unit) else ([],):
        if slope := fit(series.outcome, series.dose, effects):
            break
    else:
        return None
    action = _in_percent(series.dose, series.weights, logarithms[0])
    outcome = _in_percent(series.outcome, series.weights, logarithms[1])
    elasticity = None
    if action and outcome and dose.level is None:
        elasticity = fit(outcome[0], action[0], effects)
    return Regression(
        effects=("unit", "period")[: len(effects)],
        lags=lags,
        rows=len(rows),
        clusters=len(np.unique(clusters)),
        by_time=by_time,
        slope=slope,
        elasticity=elasticity,
        in_logs=bool(elasticity and action and action[1] and outcome and outcome[1]),
    )


def _in_percent(values: Array, weights: Array, is_log: bool) -> tuple[Array, bool] | None:
    """The logarithm, or where there is none, the share of the mean; and which of them it is."""
    if is_log or values.min() > 0:
        return values if is_log else np.log(values), True
    mean = np.average(values, weights=weights)
    return (values / mean, False) if mean > 0 else None


def _series_of(panel: Panel, dose: Dose, max_lag: int) -> Series:
    """A staged panel gets no lags, which would leave it few rows and no figure of the answer's."""
    data = panel.trajectories
    if isinstance(panel, PooledPanel):
        unit, period = panel.calendar.unit, panel.calendar.period
        cluster = unit if data.clusters is None else data.clusters
        columns = data.outcomes[0], dose.of(data.actions[0]), data.baseline
        rows = np.flatnonzero(panel.calendar.unbroken[0] >= max_lag)
        return Series(*columns, unit, period, cluster, data.weights, max_lag, rows, True)
    unit, stage = np.nonzero(np.arange(data.horizon) < (data.lengths - data.unfinished)[:, None])
    outcome, action = data.outcomes[stage, unit], dose.of(data.actions)[stage, unit]
    columns, rows = (outcome, action, data.covariates[stage, :, unit].T), np.arange(len(unit))
    return Series(*columns, unit, stage, data.groups[unit], data.weights[unit], 0, rows, False)
