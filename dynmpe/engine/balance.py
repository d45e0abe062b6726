"""Held-out evidence on whether the weights are right."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import Fitted, KnownLaw
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.plan import Plan

# Enough to see any fault that matters, and keeps the checks cheap on large panels.
MAX_CHECKED_UNITS = 4000
_MAX_PROBED_COVARIATES = 8


@dataclass(frozen=True, eq=False)
class Checks:
    """Per-unit terms, for the held-out units at the positions `rows`.

    Attributes:
        imbalance: (probes, rows) `H f - L f`, whose mean is zero if `H` is right.
        riesz_loss: `H^2 - 2 L H`, or `-H^2`, which has the same mean, for exact weights.
        surprise: (checks, rows) values whose mean is zero if the known policy is true.
        stranded: How fast the kernel moves each unit to levels that the known policy rules out.
    """

    rows: Array
    imbalance: Array
    riesz_loss: Array
    surprise: Array | None
    stranded: Array | None


def held_out_checks(
    plan: Plan,
    units: Array,
    history: History,
    action: Array,
    weight: Array,
    learned: Fitted | None,
    learner: object,
    law: KnownLaw | None,
) -> Checks:
    rows = np.arange(0, len(action), -(-len(action) // MAX_CHECKED_UNITS))
    covariates, centre = _probe_inputs(plan, history.stage, units[rows])
    surprise = stranded = None
    if law is not None:
        surprise = law.surprise(action).T[:, rows]
        surprise = np.vstack([surprise, surprise[0] * covariates])
        if history.space.levels is not None:
            moves = checked.stencil(plan.kernel, history, action, None)
            stranded = moves.apply(lambda to: np.isneginf(law.log_density(to)))
    if len(rows) < len(action):
        history, action, weight = history.take(rows), action[rows], weight[rows]
    stencil = checked.stencil(plan.kernel, history, action, learner)
    probes = partial(_probes, covariates, centre, history.space.scale)
    slope = weight**2 if learned is None else stencil.apply(partial(learned, history))
    imbalance = weight * probes(action).T - stencil.apply(probes).T
    return Checks(rows, imbalance, weight**2 - 2 * slope, surprise, stranded)


def _probe_inputs(plan: Plan, stage: int, units: Array) -> tuple[Array, Array]:
    """A few bounded functions of the history, and the mean action, alike in all folds."""
    data, now = plan.data, stage - 1
    reference = data.at_risk(stage)
    reference = reference[:: max(1, len(reference) // 500)]
    centre = data.actions[now][:, reference].mean(axis=1)
    recent = [*data.actions[now - 1], data.outcomes[now - 1]] if now else []
    series = [*recent, *data.covariates[now], *data.baseline][:_MAX_PROBED_COVARIATES]
    if not series:
        return np.empty((0, len(units))), centre
    sample, own = (np.array([values[rows] for values in series]) for rows in (reference, units))
    spread = sample.std(axis=1, keepdims=True)
    spread[np.ptp(sample, axis=1) == 0] = np.inf
    return np.tanh((own - sample.mean(axis=1, keepdims=True)) / spread), centre


def _probes(covariates: Array, centre: Array, scale: Array, action: Array) -> Array:
    """(units, probes) smooth bounded test functions of history and action."""
    soft = np.tanh(((action.reshape(len(action), -1) - centre) / (2 * scale)).T)
    # A linear learner balances anything nearly linear by construction, so some probes bend.
    bends = covariates**2, covariates * (4 * covariates**2 - 2.5), covariates[1:] * covariates[:-1]
    ones = np.ones(len(action))
    return np.vstack([ones, soft, soft**2, covariates, soft[0] * covariates, *bends]).T
