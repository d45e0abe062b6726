"""From a panel in memory to a record: checks, cross-fitting, and checks again."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dynmpe
from dynmpe.api.analysis import Analysis, Fit, analysis_of, examine, read_only, run_checks
from dynmpe.api.basis import basis_of, logarithms_of
from dynmpe.api.pooling import (
    analyse_pooled,
    corrected_for_shocks,
    shock_correction,
    split_panel_jackknife,
)
from dynmpe.api.quarters import Quarters, no_move
from dynmpe.api.splitting import choose_splits, quartered
from dynmpe.core.errors import OptionError
from dynmpe.core.options import describe
from dynmpe.core.protocols import NuisanceLearner, Policy
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, LearnerTraits, traits
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.plan import Plan
from dynmpe.engine.stage import Fold
from dynmpe.results.record import Record
from dynmpe.workers.parallel import Workers

_SMALL_JOB = 750_000  # rows times fits: the closed-form learners finish before processes start


def default_learner() -> Any:
    """What fills every role that the user's learner leaves open."""
    return registry().resolve("learner", Settings.learner)


def resolved(settings: Settings) -> Settings:
    """The settings with objects for names, and a learner for each role."""
    if settings.policy is not None and not isinstance(settings.policy, Policy):
        raise OptionError(
            "policy= must be a dynmpe.Policy, such as dynmpe.policies.Gaussian or Discrete; "
            f"got {type(settings.policy).__name__}."
        )
    if settings.policy is not None and settings.weight_learner is not None:
        text = "policy= gives the exact weights: drop either it or weight_learner=."
        raise OptionError(text, "policy", "weight_learner")
    kernel = registry().resolve("kernel", settings.kernel)
    both = registry().resolve("learner", settings.learner)
    return replace(
        settings,
        kernel=kernel,
        outcome_learner=_learner_for("outcome", settings.outcome_learner, both),
        weight_learner=_learner_for("weight", settings.weight_learner, both),
    )


def analyse(
    panel: Panel,
    settings: Settings,
    oracles: bool = False,
    halves: Panel | None = None,
    measure_move: bool | None = None,
) -> Record:
    """The record of a panel in memory, under `resolved` settings.

    With `oracles`, weights are learned although the policy is known. `halves` has the same
    decisions as `panel`, with unit means over half a series. For a block, `measure_move` says
    whether the record holds `Fit.move`, which is then judged for all blocks together.
    """
    if isinstance(panel, PooledPanel):
        return analyse_pooled(panel, settings, analyse)
    analysis, doubts = examine(panel, settings)
    record, fit = fit_analysis(analysis, oracles, halves)
    if measure_move is not None:
        move = fit.move() if measure_move and fit.learned_weights else ()
        record, fit = replace(record, move=move), replace(fit, move=no_move)
    doubts += run_checks(analysis, fit)
    return replace(record, findings=tuple(dict.fromkeys([*panel.findings, *doubts])))


def fit_analysis(
    analysis: Analysis,
    oracles: bool = False,
    halves: Panel | None = None,
    prepared: list[Fold] | None = None,
    gather: Callable[[Plan], Evidence] = Evidence,
) -> tuple[Record, Fit]:
    """The record without its findings, and what the checks see of it.

    `gather` makes what looks at the fitted models, for a caller that needs more from them.
    """
    panel, settings, order = analysis.panel, analysis.settings, analysis.data.positions
    plan, own = plan_of(analysis, oracles), panel.trajectories
    evidence, logarithms = gather(plan), logarithms_of(analysis)
    plan = replace(plan, observe=evidence.observer())
    scores = plain = cross_fit(plan, workers_for(plan, settings), evidence.add, prepared)
    if halves is not None:
        other = plan_of(analysis_of(halves, settings), oracles)
        scores = split_panel_jackknife(scores, cross_fit(other, workers_for(other, settings)))
    scores = corrected_for_shocks(scores, shock_correction(analysis, plan))
    table = evidence.table()
    record = Record(
        scores=scores,
        sample_weights=own.weights,
        clusters=own.clusters,
        periods=own.periods,
        baseline=panel.baseline,
        varying=panel.varying,
        weight_sample=evidence.weight_sample(),
        diagnostics=table.set_axis(pd.RangeIndex(1, len(table) + 1, name="stage")),
        findings=(),
        settings=_described(analysis, plan) | {"logarithms": logarithms},
        fingerprint=_fingerprint(own),
    )
    record = replace(record, basis=basis_of(analysis, plan, evidence.first_returns, record.sample))

    quarters = (splits := quartered(plan.data, plan.splits, settings.seed)) and Quarters(
        plan,
        splits,
        partial(workers_for, settings=settings),
        plain.by_stage.sum(axis=1),
        record.sample,
    )
    fit = Fit(
        scores=scores.by_stage.sum(axis=1)[order],
        by_lag=scores.by_lag[order],
        std_error=lambda values: float(record.sample.mean(values[np.argsort(order)]).std_errors[0]),
        weights=evidence.weight,
        residuals=evidence.residual,
        first_residuals=evidence.first_residual,
        folds=plan.splits.folds[0],
        diagnostics=table,
        learned_weights=plan.weight_learner is not None,
        move=quarters.move if quarters else no_move,
    )
    read_only(fit)
    return record, fit


def plan_of(analysis: Analysis, oracles: bool) -> Plan:
    settings, data = analysis.settings, analysis.for_engine(analysis.data)
    return Plan(
        data=data,
        settings=replace(settings, client=None, policy=None),  # the plan travels to the workers
        splits=choose_splits(data, settings, analysis.common_share),
        outcome_learner=settings.outcome_learner,
        weight_learner=settings.weight_learner if oracles or settings.policy is None else None,
        dropout_learner=traits(LearnerTraits, default_learner()).dropout_learner,
        policy=analysis.policy,
        observe=None,
    )


def workers_for(plan: Plan, settings: Settings) -> Workers:
    learners = filter(None, (plan.outcome_learner, plan.weight_learner))
    light = all(traits(LearnerTraits, learner).threads for learner in learners)
    small = (
        light
        and sum(len(plan.data.at_risk(t)) for t in plan.data.stages) * len(plan.splits.all())
        < _SMALL_JOB
    )
    n_jobs = 1 if small and settings.n_jobs == -1 else settings.n_jobs or 1
    return Workers(n_jobs, settings.client, settings.progress, light, small)


def _learner_for(role: str, given: Any, both: NuisanceLearner) -> NuisanceLearner:
    learner = both if given is None else registry().resolve("learner", given)
    offers = traits(LearnerTraits, learner)
    if callable(offers.fit_outcome if role == "outcome" else offers.fit_weight):
        return learner
    if given is not None:
        raise OptionError(f"The {role} learner {describe(learner)} has no fit_{role} method.")
    return default_learner()


def _described(analysis: Analysis, plan: Plan) -> dict[str, Any]:
    settings, schema, kernel = analysis.settings, plan.data.schema, analysis.kernel
    action, words = ", ".join(schema.action.names), traits(KernelTraits, kernel)
    phrase = words.nudge_phrase(action)
    objects = {
        "kernel": describe(kernel),
        "outcome_learner": describe(plan.outcome_learner),
        "weight_learner": plan.weight_learner and describe(plan.weight_learner),
        "policy": settings.policy and describe(settings.policy),
    }
    return objects | {
        "nudge": phrase and phrase + words.nudge_scope,
        "nudge_kind": words.nudge_kind,
        "nudge_percent": words.nudge_percent,
        "action": action,
        "outcome": schema.outcome,
        **{k: v for k, v in settings.recorded().items() if k not in ("learner", *objects)},
        "lags": plan.lags,
        "horizon": plan.data.horizon,
        "units": plan.data.units,
        "levels": schema.action.labels and list(schema.action.labels),
        "dropout": analysis.panel.dropout,
        "final_outcome": _has_final_outcome(plan.data),
        "split": "units" if plan.splits.periods is None else "time",
        **dict(zip(("first_period", "last_period"), analysis.panel.span or (), strict=False)),
        "version": dynmpe.__version__,
    }


def _has_final_outcome(data: Trajectories) -> bool:
    """Whether outcomes stand on each unit's last stage alone."""
    earlier = (data.outcomes[t - 1, data.lengths > t].any() for t in range(1, data.horizon))
    return len(data.stages) > 1 and not any(earlier)


def _fingerprint(data: Trajectories) -> str:
    digest = hashlib.sha256()
    clusters = () if data.clusters is None else (data.clusters.astype(np.int64),)
    weights = data.weights.astype(np.float32)  # their scale leaves rounding errors behind
    for array in (data.actions[data.stages[0] - 1], data.actions[-1], weights, *clusters):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
