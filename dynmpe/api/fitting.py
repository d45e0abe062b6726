"""From a panel in memory to a record: checks, cross-fitting, and checks again."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

import dynmpe
from dynmpe.api.analysis import Analysis, Fit, examine, run_checks
from dynmpe.core.errors import OptionError
from dynmpe.core.options import describe
from dynmpe.core.protocols import NuisanceLearner, Policy
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, LearnerTraits, traits
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.panel import Panel
from dynmpe.diagnostics.balance import held_out_terms
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.plan import Plan
from dynmpe.engine.splits import Splits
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


def analyse(panel: Panel, settings: Settings, oracles: bool = False) -> Record:
    """With `oracles`, weights are learned although the policy is known. Settings are `resolved`."""
    analysis, doubts = examine(panel, settings)
    data = analysis.for_engine(analysis.data)
    plan = Plan(
        data=data,
        settings=replace(settings, client=None, policy=None),  # the plan travels to the workers
        splits=Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed),
        outcome_learner=settings.outcome_learner,
        weight_learner=settings.weight_learner if oracles or settings.policy is None else None,
        dropout_learner=traits(LearnerTraits, default_learner()).dropout_learner,
        policy=analysis.policy,
        observe=held_out_terms,
    )
    evidence = Evidence(plan)
    scores = cross_fit(plan, _workers(plan, settings), evidence.add)
    table, totals = evidence.table(), scores.by_stage.sum(axis=1)[data.positions]
    doubts += run_checks(analysis, Fit(totals, table, plan.weight_learner is not None))
    return Record(
        scores=scores,
        sample_weights=panel.trajectories.weights,
        clusters=panel.trajectories.clusters,
        baseline=panel.baseline,
        varying=panel.varying,
        weight_sample=evidence.weight_sample(),
        diagnostics=table,
        findings=tuple(dict.fromkeys([*panel.findings, *doubts])),
        settings=_described(analysis, plan),
        fingerprint=_fingerprint(panel.trajectories),
    )


def _workers(plan: Plan, settings: Settings) -> Workers:
    learners = filter(None, (plan.outcome_learner, plan.weight_learner))
    light = all(traits(LearnerTraits, learner).threads for learner in learners)
    small = light and int(plan.data.lengths.sum()) * len(plan.splits.all()) < _SMALL_JOB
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
        "version": dynmpe.__version__,
    }


def _has_final_outcome(data: Trajectories) -> bool:
    """Whether outcomes stand on each unit's last stage alone."""
    earlier = (data.outcomes[t - 1, data.lengths > t].any() for t in range(1, data.horizon))
    return data.horizon > 1 and not any(earlier)


def _fingerprint(data: Trajectories) -> str:
    digest = hashlib.sha256()
    clusters = () if data.clusters is None else (data.clusters.astype(np.int64),)
    weights = data.weights.astype(np.float32)  # their scale leaves rounding errors behind
    for array in (data.actions[0], data.actions[-1], weights, *clusters):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
