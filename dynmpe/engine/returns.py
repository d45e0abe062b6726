"""Discounted returns and their first few lags: what `q` is fitted to."""

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.censoring import Censoring
from dynmpe.engine.spec import FitSpec


def observed_targets(spec: FitSpec, stage: int, units: Array) -> Array:
    """(lags + 1, units): the discounted outcome at each resolved lag, then the return."""
    future = spec.data.outcomes[stage - 1 : stage + spec.reach(stage)].take(units, axis=1)
    future = np.vstack([future, spec.data.ahead.take(units, axis=1)])
    if spec.data.offsets is not None:
        future -= spec.data.offsets.take(units, axis=1)
    factors = spec.settings.discount ** np.arange(len(future))
    targets = np.zeros((spec.lags + 1, len(units)))
    resolved = min(spec.lags, len(future))
    targets[:resolved] = future[:resolved] * factors[:resolved, None]
    targets[-1] = factors @ future
    return targets


def completed_targets(spec: FitSpec, censoring: Censoring) -> Array:
    """(stages, lags + 1, units): the same, with what censoring hid filled in doubly robustly."""
    data = spec.data
    kept = spec.lags if spec.settings.max_lag is None else max(spec.lags, spec.settings.max_lag + 1)
    targets = np.zeros((data.horizon, spec.lags + 1, data.units))
    later = np.zeros((kept + 1, data.units))
    for stage in reversed(spec.data.stages):
        ahead = spec.settings.discount * censoring.after_outcome.complete(stage, later)
        outcome = data.outcomes[stage - 1]
        later = np.vstack([outcome, ahead[: kept - 1], outcome + ahead[-1]])
        later = censoring.before_outcome.complete(stage, later)
        counted = later[: min(kept, spec.reach(stage) + 1)]
        targets[stage - 1, : min(spec.lags, len(counted))] = counted[: spec.lags]
        targets[stage - 1, -1] = later[-1] if spec.settings.max_lag is None else counted.sum(axis=0)
    return targets
