"""Guards that need the fit: errors where the effect is not identified, warnings where doubtful."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.crossfit import CrossFit
from dynmpe.engine.plan import Plan

FEW_CLUSTERS = 30
FEW_UNITS = 50
# Weights this many times larger than under an action independent of history mean that the
# history leaves the action about a tenth (warning) or a fiftieth (error) of its spread.
_NEARLY_DETERMINED, _DETERMINED = 10.0, 50.0
_EXTREME_WEIGHT, _EXTREME_SHARE = 50.0, 0.25
_EXTREME_CENSORING_WEIGHT = 50.0
_FALSE_ALARM = 1e-4
_PROBES_A_STAGE = 40


def check_groups(folds: int, units: int, clusters: Array | None) -> Iterator[str]:
    """Before the fit: there must be enough independent groups to split and to average."""
    count = units if clusters is None else len(np.unique(clusters))
    kind = "units" if clusters is None else "clusters"
    if count < folds:
        raise DataError(
            f"There are {count} {kind}, fewer than the {folds} folds. "
            f"Lower folds= (at least 2), or bring more {kind}."
        )
    if clusters is not None and count < FEW_CLUSTERS:
        yield (
            f"There are only {count} clusters. The standard error is corrected for that and the "
            "interval uses Student's t, but both remain rough; more clusters are the remedy."
        )
    elif count < FEW_UNITS:
        yield f"There are only {count} {kind}: the interval rests on a large-sample approximation."


def check_fit(plan: Plan, fit: CrossFit, table: pd.DataFrame, labels: pd.Index) -> Iterator[str]:
    if fit.evidence.stranded.any():
        stage = int(np.argmax(fit.evidence.stranded > 0)) + 1
        raise DataError(
            f"At stage {stage} the kernel moves {fit.evidence.stranded[stage - 1]} units to an "
            "action that has probability 0 under policy=, so the effect is not identified. "
            "Leave those units alone with where=, or those stages with stages=."
        )
    yield from _determined_action(plan, table)
    yield from _predictable_outcome(plan, table)
    yield from _extreme_weights(plan, table)
    yield from _imbalance(plan, table)
    yield from _concentrated_variance(plan, fit, labels)


def _determined_action(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    if plan.data.schema.action.levels is not None or plan.weight_learner is None:
        return
    ratio, stage = max((_sharpness(plan, t, table.weight_rms[t]), -t) for t in plan.stages)
    names = " and ".join(map(repr, plan.data.schema.action.names))
    text = (
        f"At stage {-stage} the history determines the action {names} to within about "
        f"{1 / max(ratio, 1):.1%} of its spread, so there is little variation to learn from. "
        "Drop any covariate measured after the action, or leave the stage out with stages=."
    )
    if ratio > _DETERMINED:
        raise DataError(text)
    if ratio > _NEARLY_DETERMINED:
        yield text


def _sampled_stencil(plan: Plan, stage: int) -> tuple[Array, Stencil]:
    """The actions of about a thousand units at risk, and the kernel's stencil there."""
    units = plan.data.at_risk(stage)
    units = units[:: max(1, len(units) // 1000)]
    history, action = History(plan.data, stage, units), plan.data.action(stage, units)
    return action, checked.stencil(plan.kernel, history, action, None)


def _sharpness(plan: Plan, stage: int, weight_rms: float) -> float:
    """How many times narrower the action's law is, given the history, than its whole spread."""
    action, stencil = _sampled_stencil(plan, stage)
    points = action.reshape(len(action), -1)
    spread = np.subtract(*np.quantile(points, [0.84, 0.16], axis=0)) / 2
    spread = np.where(spread > 0, spread, plan.data.schema.action.scale)
    drift, variance = (
        np.sqrt(np.mean((stencil.moment(action, power) / spread**power) ** 2, axis=0).sum())
        for power in (1, 2)
    )
    # A normal law that is r times narrower has weights of size drift r + variance r^2 / sqrt(2).
    divisor = drift + np.sqrt(drift**2 + 2 * np.sqrt(2) * variance * weight_rms)
    return float(2 * weight_rms / divisor) if divisor > 0 else 0.0


def _predictable_outcome(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    if table.outcome_r2.max() > 0.9995:
        yield (
            f"At stage {table.outcome_r2.idxmax()} history and action predict later "
            f"{plan.data.schema.outcome!r} almost perfectly. If a covariate is measured after "
            "the outcome or derived from it, drop that covariate."
        )


def _extreme_weights(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    share = table.weight_max**2 / (table.units * table.weight_rms**2)
    if plan.data.schema.action.levels is None:
        extreme = (table.weight_max > 15 * table.weight_rms) & (share > _EXTREME_SHARE)
    else:
        extreme = table.weight_max > _EXTREME_WEIGHT * _jump_rate(plan)
    if extreme.any():
        stage = int(np.argmax(table.weight_max * extreme)) + 1
        yield (
            f"Extreme weights: at stage {stage} the largest is {table.weight_max[stage]:.3g}, "
            f"against a root mean square of {table.weight_rms[stage]:.3g}. The nudge leads to "
            "actions that some units almost never take; restrict it with where= or stages=."
        )
    if "censoring_weight_max" in table:
        heavy = table.index[table.censoring_weight_max > _EXTREME_CENSORING_WEIGHT]
        if len(heavy):
            yield (
                f"Extreme censoring weights: by stage {heavy[0]} some units had under a "
                f"{1 / _EXTREME_CENSORING_WEIGHT:.0%} chance of still being observed. "
                f"Set horizon={heavy[0] - 1} to stop before that."
            )


def _jump_rate(plan: Plan) -> float:
    """The fastest rate at which the kernel moves any unit: the scale of its weights."""
    stencils = (_sampled_stencil(plan, stage)[1] for stage in plan.stages)
    return max(float(np.abs(stencil.weights).sum(axis=0).max()) / 2 for stencil in stencils)


def _imbalance(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    limit = -ndtri(_FALSE_ALARM / (2 * _PROBES_A_STAGE * len(table)))
    if plan.weight_learner is None:
        worst = table[["policy_z", "balance_z"]].max(axis=1)
        if worst.max() > limit:
            yield (
                f"The logged actions contradict policy= at stage {worst.idxmax()} "
                f"(z = {worst.max():.1f}). The estimate is biased if the policy is wrong: "
                "correct it, or leave it out to learn the weights."
            )
    elif table.balance_z.max() > limit:
        yield (
            f"The weights fail the balance check at stage {table.balance_z.idxmax()} "
            f"(z = {table.balance_z.max():.1f}). Either the nudge leads to actions that the data "
            "do not cover, or the weight learner is too simple for this policy."
        )


def _concentrated_variance(plan: Plan, fit: CrossFit, labels: pd.Index) -> Iterator[str]:
    scores = fit.scores.by_stage.sum(axis=1)[plan.data.positions]
    influence = (plan.data.weights * (scores - np.average(scores, weights=plan.data.weights))) ** 2
    few = min(5, max(1, len(scores) // 100))
    top = np.argsort(influence)[: -few - 1 : -1]
    if influence.sum() > 0 and (share := influence[top].sum() / influence.sum()) > 0.6:
        names = ", ".join(map(str, labels[plan.data.positions[top]]))
        yield (
            f"{few} of {len(scores)} units carry {share:.0%} of the variance (units {names}), so "
            "the interval is unreliable. Check their values; if they are real, consider a "
            "transformed outcome or a nudge restricted with where=."
        )
