"""Ask a learner for `q` and `H` at some stages: in one call if it offers that, or else singly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import Fitted, NuisanceLearner
from dynmpe.core.rows import Rows
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.spec import FitSpec

_ROWS_A_CALL, _STAGES_A_CALL = 24_000, 25  # enough to share a fit, and little memory


def stage_runs(spec: FitSpec) -> list[list[int]]:
    """The stages in runs of neighbours, each of which is one task."""
    learners = spec.outcome_learner, spec.weight_learner
    offers, stages = [traits(LearnerTraits, each) for each in learners], spec.data.stages
    together = any(each.fit_outcomes or each.fit_weights for each in offers)
    length = np.clip(_ROWS_A_CALL // spec.data.units, 1, _STAGES_A_CALL) if together else 1
    return [run.tolist() for run in np.array_split(stages, -(-len(stages) // length))]


def fit_weights(spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Rows]) -> list[Fitted]:
    if traits(LearnerTraits, learner).fit_weights is None:
        return [checked.fit(learner, "fit_weight", rows, spec.weight_learner) for rows in stages]
    return checked.fit_many(learner, "fit_weights", spec.weight_learner, stages)


def fit_outcomes(
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Rows], targets: Sequence[Array]
) -> list[Fitted]:
    """For each stage, one function that gives `q` for every target: (lags + 1, units).

    Where the resolved lags make up the whole return, their fits are made to add up to its fit.
    """
    targets = [values.copy() for values in targets]
    complete = [spec.reach(rows.history.stage) < spec.lags for rows in stages]
    for values in targets if _is_summed(spec) else ():
        values[-1] = 0
    fitted = _fit_targets(spec, learner, stages, targets)
    return [
        partial(_reconciled, q, values.var(axis=1)) if adds_up else q
        for q, values, adds_up in zip(fitted, targets, complete, strict=True)
    ]


def fit_returns(
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Rows], targets: Sequence[Array]
) -> list[Fitted]:
    """The last row of `fit_outcomes`, with no more fits than that takes."""
    if _is_summed(spec):
        fitted = fit_outcomes(spec, learner, stages, targets)
    else:
        fitted = _fit_targets(spec, learner, stages, [values[-1:] for values in targets])
    return [partial(_last, q) for q in fitted]


def _last(q: Fitted, history: History, action: Array) -> Array:
    return np.asarray(q(history, action)[-1])


def _is_summed(spec: FitSpec) -> bool:
    """Whether all outcomes after the first lie ahead of the stages. Each then has its own lag."""
    return spec.reach() == len(spec.data.ahead) < spec.lags


def _reconciled(q: Fitted, variances: Array, history: History, action: Array) -> Array:
    """A return that was not fitted is the lags' sum. Otherwise they share the gap, by variance."""
    values = q(history, action)
    total = values[:-1].sum(axis=0)
    if not variances[-1] or not variances[:-1].any():
        return np.vstack([values[:-1], total])
    shares = variances[:-1, None] / variances[:-1].sum()
    return np.vstack([values[:-1] + shares * (values[-1] - total), values[-1]])


def _fit_targets(
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Rows], targets: Sequence[Array]
) -> list[Fitted]:
    owner = spec.outcome_learner
    if traits(LearnerTraits, learner).fit_outcomes is not None:
        return checked.fit_many(learner, "fit_outcomes", owner, stages, targets)

    def fit(rows: Rows, target: Array) -> Fitted:
        if not target.any():
            return lambda history, action: np.zeros(len(history))
        fresh = replace(rows, action=rows.action.copy(), target=target.copy())
        return checked.fit(learner, "fit_outcome", fresh, owner)

    def fit_all(rows: Rows, values: Array) -> Fitted:
        distinct = {target.tobytes(): target for target in values[::-1]}
        fits = {key: fit(rows, target) for key, target in distinct.items()}
        each = [fits[target.tobytes()] for target in values]
        return lambda history, action: np.array([q(history, action) for q in each])

    return [fit_all(*pair) for pair in zip(stages, targets, strict=True)]
