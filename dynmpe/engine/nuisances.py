"""Ask a learner for `q` and `H` at some stages: in one call if it offers that, or else singly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import Fitted, NuisanceLearner
from dynmpe.core.rows import Rows
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.doses import fit_with_doses
from dynmpe.engine.periods import recentred
from dynmpe.engine.spec import FitSpec

_ROWS_A_CALL, _STAGES_A_CALL = 24_000, 25  # enough to share a fit, and little memory


class Training(NamedTuple):
    """A stage's training `rows`, the `units` that they stand for, and (lags + 1, rows) targets."""

    rows: Rows
    units: Array
    targets: Array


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
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Training]
) -> list[Fitted]:
    """For each stage, one function that gives `q` for every target: (lags + 1, units).

    Where the resolved lags make up the whole return, their fits add up to its fit. The rows of
    `FitSpec.later_doses`, if there are any, come last.
    """
    if _is_summed(spec):
        return [_fit_summed(spec, learner, stage) for stage in stages]
    rows, _, targets = zip(*stages, strict=True)
    return [
        partial(_reconciled, q, stage.targets.var(axis=1)[:-1])
        if spec.reach(stage.rows.history.stage) < spec.lags
        else q
        for q, stage in zip(_fit_targets(spec, learner, rows, targets), stages, strict=True)
    ]


def fit_returns(
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Training]
) -> list[Fitted]:
    """The return's row of `fit_outcomes`, with no more fits than that takes."""
    if _is_summed(spec):
        return [partial(_row, q, spec.lags) for q in fit_outcomes(spec, learner, stages)]
    rows, targets = [stage.rows for stage in stages], [stage.targets[-1:] for stage in stages]
    return [partial(_row, q, 0) for q in _fit_targets(spec, learner, rows, targets)]


def _row(q: Fitted, row: int, history: History, action: Array) -> Array:
    return np.asarray(q(history, action)[row])


def _is_summed(spec: FitSpec) -> bool:
    """Whether there is one stage, and each of its outcomes has a lag of its own."""
    return len(spec.data.stages) == 1 and spec.reach() < spec.lags


def _fit_summed(spec: FitSpec, learner: NuisanceLearner, stage: Training) -> Fitted:
    """The return is not fitted: it is the sum of the lags."""

    def fit(targets: Array) -> Fitted:
        return _fit_targets(spec, learner, [stage.rows], [targets])[0]

    if spec.later_doses is None:
        fitted = fit(stage.targets[:-1])
    else:
        doses = recentred(spec.data, stage.units, spec.later_doses[:, stage.units])
        fitted = fit_with_doses(fit, stage.rows, stage.targets[:-1], doses)

    def q(history: History, action: Array) -> Array:
        values = fitted(history, action)
        return np.insert(values, spec.lags, values[: spec.lags].sum(axis=0), axis=0)

    return q


def _reconciled(q: Fitted, variances: Array, history: History, action: Array) -> Array:
    """The lags share what their fits leave of the return's, in proportion to their variances."""
    values = q(history, action)
    shares = variances / variances.sum() if variances.any() else np.eye(len(variances))[0]
    gap = values[-1] - values[:-1].sum(axis=0)
    return np.vstack([values[:-1] + np.outer(shares, gap), values[-1]])


def _fit_targets(
    spec: FitSpec, learner: NuisanceLearner, stages: Sequence[Rows], targets: Sequence[Array]
) -> list[Fitted]:
    """Each stage's `q` for any (targets, rows) values, as they come."""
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
