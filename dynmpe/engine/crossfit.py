"""Algorithm 1: every unit is scored by nuisances that were fitted without it."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dynmpe.core.record import Scores
from dynmpe.core.trajectories import Array
from dynmpe.engine.evidence import Evidence
from dynmpe.engine.parallel import Workers
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import score_fold
from dynmpe.engine.stage import Fold, StageFit, fit_stage, prepare_fold

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Scores in the panel's order, averaged over repeats, and the first repeat's evidence."""

    scores: Scores
    evidence: Evidence


def cross_fit(plan: Plan, workers: Workers) -> CrossFit:
    evidence, total = Evidence(plan), None
    with closing(_fitted_folds(plan, workers)) as folds:
        for fold, fits in folds:
            total = _add_fold(plan, fold, fits, evidence, total)
            fits.clear()  # or they would stay in memory while the next fold is fitted
    assert total is not None
    return CrossFit(total, evidence)


def _add_fold(
    plan: Plan, fold: Fold, fits: list[StageFit | None], evidence: Evidence, total: Scores | None
) -> Scores:
    scored = score_fold(plan, fold, fits)
    if fold.split.repeat == 0:
        evidence.add(scored, fits)
    total = total or _zeros_like(scored.scores, plan.data.units)
    for whole, part in zip(_arrays(total), _arrays(scored.scores), strict=True):
        whole[plan.data.positions[scored.units]] += part / len(plan.folds)
    return total


def _fitted_folds(
    plan: Plan, workers: Workers
) -> Generator[tuple[Fold, list[StageFit | None]], None, None]:
    """A fold's stages are queued as soon as it is prepared, so no worker waits for the others."""
    if plan.memory is not None and plan.data.horizon > plan.memory + 1:
        _ = plan.data.running_totals  # computed once, here, and not in every worker's task
    tasks = len(plan.splits) * (1 + plan.data.horizon)
    with workers.bar(tasks, "Fitting") as bar, workers.sharing(plan, tasks) as submit:

        def collect(waiting: deque[Callable[[], T]]) -> Iterator[T]:
            while waiting:
                yield waiting.popleft()()
                bar.update()

        queued = deque(
            (fold, deque(submit(fit_stage, (fold.for_stage(t), t)) for t in plan.stages))
            for fold in collect(deque(submit(prepare_fold, split) for split in plan.splits))
        )
        while queued:
            fold, fits = queued.popleft()
            yield fold, list(collect(fits))


def _arrays(scores: Scores) -> list[Array]:
    squares = scores.squared_weight, scores.squared_residual
    return [scores.by_stage, scores.by_lag, *squares, *scores.others.values()]


def _zeros_like(scores: Scores, units: int) -> Scores:
    by_stage, by_lag, weight, residual, *others = (
        np.zeros((units, *array.shape[1:])) for array in _arrays(scores)
    )
    return Scores(by_stage, by_lag, dict(zip(scores.others, others, strict=True)), weight, residual)
