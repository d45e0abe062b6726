"""Algorithm 1: every unit is scored by nuisances that were fitted without it."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.nuisances import stage_runs
from dynmpe.engine.score import Scores, score_fold
from dynmpe.engine.sharing import fold_groups, prepare_group
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split
from dynmpe.engine.stage import Fold, StageFit, fit_stages
from dynmpe.workers.parallel import Workers, drain


def cross_fit(
    spec: FitSpec,
    workers: Workers,
    on_fold: Callable[[Fold, list[StageFit | None], Array], None] | None = None,
    prepared: dict[Split, Fold] | None = None,
) -> Scores:
    """Scores in the panel's order, averaged over repeats.

    `on_fold` gets each fold of the first repeat, with its stage fits and censoring weights.
    `prepared` gets every fold if it is empty, and otherwise serves in place of preparing them.
    """
    data, total = spec.data, None
    # Running totals that the last stage needs are computed once, here, and not in every task.
    spec.history(data, data.horizon, np.arange(0)).matrix()
    ready = [list(prepared.values())] if prepared else []
    groups, runs = [] if ready else fold_groups(spec), stage_runs(spec)
    tasks = len(groups) + len(spec.splits.all()) * len(runs)
    with workers.bar(tasks, "Fitting") as bar, workers.sharing(spec, tasks) as submit:
        # A fold's stages are queued as soon as it is prepared, so no worker waits for the others.
        queued = deque(
            (fold, deque(submit(fit_stages, (fold.for_stages(run), run)) for run in runs))
            for group in ready or drain(deque(submit(prepare_group, g) for g in groups), bar)
            for fold in group
        )
        while queued:
            fold, waiting = queued.popleft()
            fits = [fit for run in drain(waiting, bar) for fit in run]
            scores, inflation = score_fold(spec, fold, fits)
            if on_fold is not None and fold.split.repeat == 0:
                on_fold(fold, fits, inflation)
            if prepared is not None:
                prepared[fold.split] = fold
            fits.clear()  # or they would stay in memory while the next fold is fitted
            total = total or Scores.combine(lambda a: np.zeros((data.units, *a.shape[1:])), scores)
            rows = data.positions[spec.splits.held_out(fold.split)]
            Scores.combine(partial(_add, rows, spec.splits.scores_a_unit), total, scores)
    assert total is not None
    return total


def _add(rows: Array, repeats: int, total: Array, part: Array) -> Array:
    total[rows] += part / repeats
    return total
