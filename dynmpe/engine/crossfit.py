"""Algorithm 1: every unit is scored by nuisances that were fitted without it."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from dynmpe.core.record import Scores
from dynmpe.core.trajectories import Array
from dynmpe.engine.evidence import Evidence
from dynmpe.engine.parallel import Workers
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import score_fold
from dynmpe.engine.stage import fit_stage, prepare_fold


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Scores in the panel's order, averaged over repeats, and the first repeat's evidence."""

    scores: Scores
    evidence: Evidence


def cross_fit(plan: Plan, workers: Workers) -> CrossFit:
    folds = list(workers.map(prepare_fold, plan, plan.splits, "Preparing folds"))
    # Censoring models stay here: stage fits need only the targets that they completed.
    light = [replace(fold, censoring=None) for fold in folds]
    tasks = [(fold, stage) for fold in light for stage in plan.stages]
    stream = workers.map(fit_stage, plan, tasks, "Fitting stages")
    evidence, total = Evidence(plan), None
    try:
        for fold in folds:
            fits = list(islice(stream, plan.data.horizon))
            scored = score_fold(plan, fold, fits)
            if fold.split.repeat == 0:
                evidence.add(scored, fits)
            total = total or _zeros_like(scored.scores, plan.data.units)
            for whole, part in zip(_arrays(total), _arrays(scored.scores), strict=True):
                whole[plan.data.positions[scored.units]] += part / len(plan.folds)
        next(stream, None)
    finally:
        stream.close()
    assert total is not None
    return CrossFit(total, evidence)


def _arrays(scores: Scores) -> list[Array]:
    squares = scores.squared_weight, scores.squared_residual
    return [scores.by_stage, scores.by_lag, *squares, *scores.others.values()]


def _zeros_like(scores: Scores, units: int) -> Scores:
    by_stage, by_lag, weight, residual, *others = (
        np.zeros((units, *array.shape[1:])) for array in _arrays(scores)
    )
    return Scores(by_stage, by_lag, dict(zip(scores.others, others, strict=True)), weight, residual)
