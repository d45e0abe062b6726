"""Algorithm 1: every unit is scored by nuisances that were fitted without it."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import Scores, score_fold
from dynmpe.engine.sharing import prepare_team, teams_of
from dynmpe.engine.stage import Fold, StageFit, fit_stage
from dynmpe.workers.parallel import Workers, drain


def cross_fit(
    plan: Plan,
    workers: Workers,
    on_fold: Callable[[list[StageFit | None], Array], None] | None = None,
    prepared: list[Fold] | None = None,
) -> Scores:
    """Scores in the panel's order, averaged over repeats.

    `on_fold` gets the stage fits and censoring weights of each fold of the first repeat, and
    `prepared` those folds themselves, for fits that would otherwise prepare them again.
    """
    data, total = plan.data, None
    # Running totals that the last stage needs are computed once, here, and not in every task.
    plan.history(data, data.horizon, np.arange(0)).matrix()
    teams = teams_of(plan)
    tasks = len(teams) + sum(map(len, teams)) * len(data.stages)
    with workers.bar(tasks, "Fitting") as bar, workers.sharing(plan, tasks) as submit:
        # A fold's stages are queued as soon as it is prepared, so no worker waits for the others.
        queued = deque(
            (fold, deque(submit(fit_stage, (fold.for_stage(t), t)) for t in data.stages))
            for team in drain(deque(submit(prepare_team, team) for team in teams), bar)
            for fold in team
        )
        while queued:
            fold, waiting = queued.popleft()
            fits = list(drain(waiting, bar))
            scores, inflation = score_fold(plan, fold, fits)
            if on_fold is not None and fold.split.repeat == 0:
                on_fold(fits, inflation)
            if prepared is not None and fold.split.repeat == 0:
                prepared.append(fold)
            fits.clear()  # or they would stay in memory while the next fold is fitted
            total = total or Scores.combine(lambda a: np.zeros((data.units, *a.shape[1:])), scores)
            rows = data.positions[plan.splits.held_out(fold.split)]
            Scores.combine(partial(_add, rows, plan.splits.scores_a_unit), total, scores)
    assert total is not None
    return total


def _add(rows: Array, repeats: int, total: Array, part: Array) -> Array:
    total[rows] += part / repeats
    return total
