"""Discounted returns and their first few lags: what `q` is fitted to."""

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.censoring import Censoring
from dynmpe.engine.plan import Plan


def observed_targets(plan: Plan, stage: int, units: Array) -> Array:
    """(lags + 1, units): the discounted outcome at each resolved lag, then the return."""
    future = plan.data.outcomes[stage - 1 : stage + plan.reach(stage)].take(units, axis=1)
    if plan.data.later is not None:
        future = np.vstack([future, plan.data.later.take(units, axis=1)])
    factors = plan.settings.discount ** np.arange(len(future))
    targets = np.zeros((plan.lags + 1, len(units)))
    resolved = min(plan.lags, len(future))
    targets[:resolved] = future[:resolved] * factors[:resolved, None]
    targets[-1] = factors @ future
    return targets


def completed_targets(plan: Plan, censoring: Censoring) -> Array:
    """(stages, lags + 1, units): the same, with what censoring hid filled in doubly robustly."""
    data = plan.data
    kept = plan.lags if plan.settings.max_lag is None else max(plan.lags, plan.settings.max_lag + 1)
    targets = np.zeros((data.horizon, plan.lags + 1, data.units))
    later = np.zeros((kept + 1, data.units))
    for stage in reversed(plan.data.stages):
        ahead = plan.settings.discount * censoring.after_outcome.complete(stage, later)
        outcome = data.outcomes[stage - 1]
        later = np.vstack([outcome, ahead[: kept - 1], outcome + ahead[-1]])
        later = censoring.before_outcome.complete(stage, later)
        counted = later[: min(kept, plan.reach(stage) + 1)]
        targets[stage - 1, : min(plan.lags, len(counted))] = counted[: plan.lags]
        targets[stage - 1, -1] = later[-1] if plan.settings.max_lag is None else counted.sum(axis=0)
    return targets
