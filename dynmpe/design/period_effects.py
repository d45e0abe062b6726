"""Period effects: what the units of a period share is taken out, as in a two-way regression.

The later outcomes lose their period's mean. The history and the action stay as they were logged,
so that kernels and policies read them as ever, and the models are given their period's means
(Mundlak, 1978). A unit is then compared only with the others of its period.
"""

from dataclasses import replace

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.design.shocks import common_share
from dynmpe.engine.periods import PeriodMeans

_LAGS = 3  # of the action and the outcome whose means are given: older ones hardly confound
_MOST_COVARIATES, _MOST_LEVELS = 20, 5
_LEAST_UNITS = 3  # in a typical period: two would leave the models one difference to learn from
_MOST_SHARED = 0.95  # of the action's noise: what is left then gives 4.5 times the error
_NOTHING_LEFT = 1e-6  # of the action's variance: rounding
_MOST_ALONE = 0.1  # of the decisions, which have nobody to be compared with and are left out


def chosen(data: Trajectories, period: Array, option: bool | str | None) -> bool:
    """Whether to take out the effects of `period`, a code for each decision. None decides."""
    pairs = np.unique(period * (data.groups.max() + 1) + data.groups) // (data.groups.max() + 1)
    others = np.bincount(pairs)[period]
    if option is None:
        enough = np.median(others) >= _LEAST_UNITS and np.mean(others == 1) <= _MOST_ALONE
        return bool(enough and common_share(replace(data, periods=period)) < _MOST_SHARED)
    action, sizes = data.actions[-1], np.bincount(period).clip(1)
    spread = action - np.array([np.bincount(period, each) / sizes for each in action])[:, period]
    if np.median(others) == 1 or (spread.var(axis=1) <= _NOTHING_LEFT * action.var(axis=1)).all():
        within = f" and one {option!r}" if isinstance(option, str) else ""
        cause = (
            "has only one unit or cluster" if np.median(others) == 1 else "has one action for all"
        )
        raise DataError(
            f"Period effects compare the units of one period{within}, but a typical one {cause}, "
            "so nothing would be left to learn from. Use period_effects=False, and log what drives "
            "the action from period to period as covariates.",
            {"period_effects": False},
            code="action-shared",
        )
    return True


def absorbed(data: Trajectories) -> Trajectories:
    """The decisions with their period's means among the covariates, and with `offsets`."""
    schema, cells, series = data.schema, PeriodMeans.of(data), dict[str, Array]()
    for lag in range(min(_LAGS + 1, data.horizon)):
        when = f", {lag} earlier" * bool(lag)
        own = _amounts(data, data.actions[-1 - lag])
        own |= {schema.outcome: data.outcomes[-1 - lag]} if lag else {}
        if lag < 2:
            own |= dict(
                zip(schema.covariates[:_MOST_COVARIATES], data.covariates[-1 - lag], strict=False)
            )
        series |= {f"period mean of {name}{when}": values for name, values in own.items()}
    shared = {name: cells.shared(values) for name, values in series.items()}
    # A covariate that is the same for all units is its own period mean.
    kept = {k: v for k, v in shared.items() if np.std(series[k] - v) > 1e-6 * np.std(series[k])}
    outcomes = np.vstack([data.outcomes[-1], data.ahead])
    offsets = np.array([cells.shared(each) for each in outcomes])
    if outcomes.min() >= 0:  # a model of positive outcomes, such as a Poisson one, takes no other
        offsets += min(0, (outcomes - offsets).min() - 1e-3 * outcomes.min())
    return replace(data.with_derived(kept), offsets=offsets)


def _amounts(data: Trajectories, action: Array) -> dict[str, Array]:
    """An action as numbers whose mean makes sense: for text, the indicators of common levels."""
    space = data.schema.action
    if not (space.labels and isinstance(space.labels[0], str)):
        return dict(zip(space.names, action, strict=True))
    common = np.argsort(-np.bincount(data.actions[-1, 0].astype(int)), stable=True)
    return {
        f"{space.names[0]}={space.labels[code]}": (action[0] == code).astype(float)
        for code in common[: min(_MOST_LEVELS, len(common) - 1)]
    }
