"""The effect per unit of action, and figures that are shares of today's levels."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.design.profile import LogProfile
from dynmpe.inference.estimates import Estimates
from dynmpe.inference.ratios import fieller, ratio_scores
from dynmpe.results.record import Record

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]
LEVELS = ("today", "outcome", "dose", "count")  # the columns of `Scores.levels`
_NO_RESPONSE = 1e-12  # of the response's typical size, which rounding leaves of an exact zero


def require_response(record: Record) -> None:
    if record.scores.response is None:
        reason = (record.profile or LogProfile()).dose.why_none
        raise DataError(f"There is no effect per unit of action, because {reason}.", code="no-dose")


def scores_of(record: Record, rows: Array | slice = slice(None)) -> tuple[Array, Array] | None:
    """As `Design.per_action`, among some rows, with denominators scaled to mean one.

    None if the dose does not respond there at all.
    """
    if (response := record.scores.response) is None:
        return None
    shares = record.sample.shares[rows] / record.sample.shares[rows].sum()
    means = np.cumsum(shares @ response[rows])[[0, -1]]
    if np.abs(means).min() <= _NO_RESPONSE * np.abs(response).mean():
        return None
    by_lag, discount = record.scores.by_lag[rows], record.settings.discount
    figures, doses = record.design.per_action(by_lag, response[rows], shares, discount)
    return figures, doses / (shares @ doses)


def table(
    record: Record,
    level: float,
    simultaneous: bool = False,
    times: str | None = None,
    over: str | None = None,
) -> pd.DataFrame | None:
    """A row for each horizon. It is multiplied by the level `times`, and divided by `over`."""
    if (found := scores_of(record)) is None:
        return None
    (figures, doses), sample, levels = found, record.sample, record.scores.levels
    if times is not None and times != over and levels is not None:
        factor = levels[:, LEVELS.index(times)]
        if over is not None:
            factor = ratio_scores(factor, levels[:, LEVELS.index(over)], sample.shares)
        mean = sample.shares @ factor
        figures = mean * figures + np.outer(factor - mean, sample.shares @ figures)
    return _rows(sample.mean(np.hstack([figures, doses])), level, simultaneous)


def by_group(
    record: Record, groups: Array, labels: pd.Index, level: float, simultaneous: bool
) -> pd.DataFrame:
    """The rows of `Result.per_action` for each group in turn."""
    tables = _by_horizon(record, groups, level, simultaneous)
    lags = record.design.horizons(pd.DataFrame({"place": range(len(tables))}))["place"]
    rows = pd.concat([tables[place].set_axis(labels) for place in lags], keys=lags.index)
    rows = rows.reorder_levels([*range(1, rows.index.nlevels), 0])
    rows = rows.iloc[np.arange(len(rows)).reshape(len(lags), -1).T.ravel()]
    return rows if lags.index.name else rows.droplevel(-1)


def longest_run(by_group: pd.DataFrame) -> pd.DataFrame:
    """Of the rows of `by_group`, the last for each group."""
    lags = by_group.index.get_level_values(-1)
    return (
        by_group[lags == lags[-1]].droplevel(-1) if by_group.index.names[-1] == "lag" else by_group
    )


def _by_horizon(
    record: Record, groups: Array, level: float, simultaneous: bool
) -> list[pd.DataFrame]:
    """For each horizon, a row for each of the groups 0, 1, ...; NaN where no dose responds."""
    assert record.scores.response is not None
    figures, doses = np.zeros((2, *record.scores.response.shape))
    silent = np.zeros(groups.max() + 1, dtype=bool)
    for group in range(len(silent)):
        rows = np.flatnonzero(groups == group)
        if found := scores_of(record, rows):
            figures[rows], doses[rows] = found
        silent[group] = found is None

    def means(scores: Array) -> Estimates:
        return record.sample.group_means(scores, groups)

    tables = [
        _rows(_joint(means, *pair), level, simultaneous)
        for pair in zip(figures.T, doses.T, strict=True)
    ]
    for each in tables:
        each.loc[silent] = np.nan
    return tables


def warn_if_unbounded(rows: pd.DataFrame) -> None:
    if np.isinf(rows["conf_low"]).any():
        text = (
            "The action's own response to the nudge may be zero, so the effect per unit of action "
            "has no bounded interval, and its standard error means little. Read the estimate."
        )
        warn(Finding("ratio-unbounded", text))


def _joint(means: Callable[[Array], Estimates], ratio: Array, below: Array) -> Estimates:
    """What `fieller` needs, from a function that takes one column of scores at a time."""
    own, other = means(ratio), means(below)
    # The covariance follows from the variance of a sum, of two terms of like size.
    factor = np.nanmedian(own.std_errors) / max(np.nanmedian(other.std_errors), 1e-6) or 1.0
    both = means(ratio + factor * below).std_errors ** 2
    cross = (both - own.std_errors**2 - (factor * other.std_errors) ** 2) / (2 * factor)
    cross = np.diag(cross.clip(*np.outer([-1, 1], own.std_errors * other.std_errors)))
    return Estimates(
        np.r_[own.values, other.values],
        np.block([[own.covariance, cross], [cross, other.covariance]]),
        np.r_[own.freedom, other.freedom],
    )


def _rows(joint: Estimates, level: float, simultaneous: bool) -> pd.DataFrame:
    count = len(joint.values) // 2
    columns = joint.values[:count], joint.std_errors[:count], *fieller(joint, level, simultaneous)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
