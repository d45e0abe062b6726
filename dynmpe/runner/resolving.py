"""From the user's options to what the engine is told to fit, and where."""

from dataclasses import replace
from typing import Any

from dynmpe.core.errors import OptionError
from dynmpe.core.options import describe
from dynmpe.core.protocols import NuisanceLearner, Policy
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.engine.spec import FitSpec
from dynmpe.runner.analysis import Analysis
from dynmpe.workers.parallel import Workers

_SMALL_JOB = 750_000  # rows times fits: the closed-form learners finish before processes start


def default_learner() -> NuisanceLearner:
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


def spec_of(analysis: Analysis, oracles: bool = False) -> FitSpec:
    """With `oracles`, weights are learned although the policy is known."""
    settings, data = analysis.settings, analysis.for_engine(analysis.data)
    dropout_learner = traits(LearnerTraits, default_learner()).dropout_learner
    assert dropout_learner is not None
    return FitSpec(
        data=data,
        settings=replace(settings, client=None, policy=None),  # the spec travels to the workers
        splits=analysis.design.splits(data, settings, analysis.common_share),
        outcome_learner=settings.outcome_learner,
        weight_learner=settings.weight_learner if oracles or settings.policy is None else None,
        dropout_learner=dropout_learner,
        policy=analysis.policy,
        observe=None,
    )


def workers_for(spec: FitSpec, settings: Settings) -> Workers:
    learners = filter(None, (spec.outcome_learner, spec.weight_learner))
    light = all(traits(LearnerTraits, learner).threads for learner in learners)
    rows = sum(len(spec.data.at_risk(stage)) for stage in spec.data.stages)
    small = light and rows * len(spec.splits.all()) < _SMALL_JOB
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
