"""Whether to hold out units or blocks of time."""

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Trajectories
from dynmpe.engine.splits import Quartered, Splits
from dynmpe.results.twoway import MIN_CLUSTERS

_ALL_SHARED = 0.97
_LEAST_PERIODS, _PERIODS_A_LAG = 40, 8
_LEAST_TO_QUARTER = 49, 300  # clusters, and units at a stage
_PLENTY = 20_000  # units, past which one more score each is enough to measure a move


def choose_splits(data: Trajectories, settings: Settings, share: float) -> Splits:
    """By unit, unless there are very few or all of them get one action.

    `share` is the part of the action's noise that the units of a period have in common.
    """
    if data.periods is None or data.later is None:
        return Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed)
    count = int(data.groups.max()) + 1
    if count >= max(MIN_CLUSTERS, settings.folds) and share < _ALL_SHARED:
        splits = Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed)
        # Learners must know what the draws of the action are, or they would learn each period's.
        return Splits(splits.folds, data.periods) if share > 0 else splits
    periods, lags = len(np.unique(data.periods)), len(data.later)
    if periods >= _LEAST_PERIODS + _PERIODS_A_LAG * lags:
        return Splits.by_time(data.periods, settings.folds, settings.repeats, lags)
    most = (periods + lags - _LEAST_PERIODS) // (_PERIODS_A_LAG + 1)
    cause = f"There are only {count} units or clusters"
    if share >= _ALL_SHARED:
        cause = "All units get nearly the same action in each period"
    raise DataError(
        f"{cause}, so the periods are the only replicates, and {periods} usable ones are too few "
        f"to split into blocks of time: {lags} lags need {_LEAST_PERIODS + _PERIODS_A_LAG * lags}. "
        + (f"Use max_lag={most}." if most >= 0 else "Bring a longer log, or units that differ."),
        *([{"max_lag": most}] if most >= 0 else []),
        code="few-periods",
    )


def quartered(data: Trajectories, splits: Splits, seed: int) -> Quartered | None:
    """Splits that train on a quarter as many rows, unless that is too few to learn from."""
    fewest = min(len(data.at_risk(stage)) for stage in data.stages)
    if (
        splits.trains_apart
        or data.groups.max() < _LEAST_TO_QUARTER[0]
        or fewest < _LEAST_TO_QUARTER[1]
    ):
        return None
    folds = Splits.by_cluster(data, 5, 1, seed).folds
    return Quartered(folds, splits.groups, scored=4 if data.units < _PLENTY else 1)
