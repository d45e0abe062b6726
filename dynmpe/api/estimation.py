"""From a panel to a result."""

import hashlib
import inspect
import warnings
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd

import dynmpe
from dynmpe.api.doubts import check_fit, check_groups
from dynmpe.api.settings import Settings
from dynmpe.api.wording import nudge_kind, nudge_phrase
from dynmpe.core.errors import AssumptionWarning, OptionError
from dynmpe.core.options import describe
from dynmpe.core.protocols import NuisanceLearner, PerturbationKernel, Policy
from dynmpe.core.record import Record
from dynmpe.core.registry import registry
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.guards import check_identified
from dynmpe.data.panel import Panel
from dynmpe.engine import checked
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.ordering import canonical
from dynmpe.engine.parallel import Workers
from dynmpe.engine.plan import Plan, draw_folds
from dynmpe.learners.dropout import Dropout
from dynmpe.results.result import Result

if TYPE_CHECKING:
    from dynmpe.distributed import PartitionedPanel

DEFAULT_HISTORY = 12
_SMALL_JOB = 750_000  # rows times fits: the closed-form learners finish before processes start


def estimate(
    panel: "Panel | PartitionedPanel",
    kernel: str | PerturbationKernel = "shift",
    learner: Any = "auto",
    discount: float = 1.0,
    folds: int = 5,
    repeats: int = 1,
    seed: int = 0,
    n_jobs: int | None = -1,
    policy: Policy | None = None,
    *,
    outcome_learner: Any = None,
    weight_learner: Any = None,
    lags: int = 1,
    max_lag: int | None = None,
    history: int | Literal["full"] = DEFAULT_HISTORY,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate what nudging the logging policy would do to the discounted total outcome.

    Args:
        panel: The logged trajectories.
        kernel: The nudge: a registered name or a kernel.
        learner: Fits both nuisances: a registered name, a learner or a scikit-learn regressor.
            If it offers only one of the two, "auto" fits the other.
        discount: The weight of an outcome one stage later, in (0, 1].
        folds: The number of cross-fitting folds.
        repeats: How many random splits to average the scores over.
        seed: Fixes the result, whatever `n_jobs`, `client` and the order of rows.
        n_jobs: Local workers, as in joblib; -1 is one a core, unless the job is too small
            to gain from it.
        policy: The logging policy, if known. Its exact weights replace learned ones.
        outcome_learner: Replaces `learner` for the outcome model `q`.
        weight_learner: Replaces `learner` for the weights `H`.
        lags: How many lags `Result.by_lag` resolves before it pools the rest.
        max_lag: Ignore effects more than this many stages after the nudge. It changes the target.
        history: How many past stages learners see in full, or "full". Older ones are summarised
            by their means and the first stage's covariates.
        client: A `dask.distributed.Client` to spread the fits over.
        progress: Whether to show a progress bar; by default, on a terminal.

    Raises:
        DataError: The data cannot identify the effect.
        OptionError: An option or a name is not valid.
        PluginError: A kernel or learner broke its protocol.
    """
    options = {name: value for name, value in locals().items() if name != "panel"}
    if not isinstance(panel, Panel) and hasattr(panel, "_estimate"):
        return panel._estimate(options)
    return _estimate(cast(Panel, panel), learn_weights=policy is None, **options)


def estimate_with_oracles(panel: Panel, policy: Policy, **options: Any) -> Result:
    """As `estimate` with learned weights, with the known policy's estimators beside it."""
    bound = inspect.signature(estimate).bind(panel, policy=policy, **options)
    bound.apply_defaults()
    return _estimate(learn_weights=True, **bound.arguments)


def _estimate(
    panel: Panel,
    *,
    learn_weights: bool,
    kernel: Any,
    learner: Any,
    outcome_learner: Any,
    weight_learner: Any,
    policy: Policy | None,
    client: Any,
    progress: bool | None,
    **numbers: Any,
) -> Result:
    _check_arguments(panel, policy, weight_learner, learn_weights)
    settings = Settings(**numbers)
    kernel = registry().resolve("kernel", kernel)
    both = registry().resolve("learner", learner)
    for_outcome = _learner_for("outcome", outcome_learner, both)
    for_weight = _learner_for("weight", weight_learner, both) if learn_weights else None

    data = canonical(panel.trajectories)
    doubts = list(check_groups(settings.folds, data.units, data.clusters))
    checked.probe(kernel, data)
    data, found = check_identified(data, kernel, policy_known=policy is not None)
    plan = Plan(
        data=data,
        kernel=kernel,
        outcome_learner=for_outcome,
        weight_learner=for_weight,
        dropout_learner=Dropout(),
        policy=None if policy is None else policy.bind(data, panel.column),
        discount=settings.discount,
        lags=min(settings.lags, data.horizon),
        max_lag=settings.max_lag,
        memory=None if settings.history == "full" else settings.history,
        folds=draw_folds(data, settings.folds, settings.repeats, settings.seed),
        seed=settings.seed,
    )
    fit = cross_fit(plan, _workers(plan, settings.n_jobs or 1, client, progress))

    table = pd.DataFrame(fit.evidence.table(), index=pd.Index(plan.stages, name="stage"))
    doubts += [*found, *check_fit(plan, fit, table, panel.units)]
    for doubt in doubts:
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)
    record = Record(
        scores=fit.scores,
        sample_weights=panel.trajectories.weights,
        clusters=panel.trajectories.clusters,
        baseline=panel.baseline,
        varying=panel.varying,
        weight_sample=fit.evidence.weight_sample(),
        diagnostics=table,
        warnings=tuple(doubts),
        settings=_describe_settings(panel, plan, settings, policy),
        fingerprint=_fingerprint(panel.trajectories),
    )
    return Result(record)


def _workers(plan: Plan, n_jobs: int, client: Any, progress: bool | None) -> Workers:
    learners = filter(None, (plan.outcome_learner, plan.weight_learner))
    light = all(getattr(learner, "threads", False) for learner in learners)
    small = light and int(plan.data.lengths.sum()) * len(plan.splits) < _SMALL_JOB
    return Workers(1 if small and n_jobs == -1 else n_jobs, client, progress, light, small)


def _check_arguments(panel: Any, policy: Any, weight_learner: Any, learn_weights: bool) -> None:
    if not isinstance(panel, Panel):
        raise OptionError(
            f"estimate needs a Panel, got {type(panel).__name__}. Build one with "
            "dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    if policy is not None and not isinstance(policy, Policy):
        raise OptionError(
            f"policy= must be dynmpe.policies.Gaussian or Discrete, got {type(policy).__name__}."
        )
    if weight_learner is not None and not learn_weights:
        raise OptionError("policy= gives the exact weights: drop either it or weight_learner=.")


def _learner_for(role: str, given: Any, default: NuisanceLearner) -> NuisanceLearner:
    learner = default if given is None else registry().resolve("learner", given)
    if callable(getattr(learner, f"fit_{role}", None)):
        return learner
    if given is not None:
        raise OptionError(f"{role}_learner={describe(learner)} has no fit_{role} method.")
    return registry().create("learner", "auto")


def _describe_settings(
    panel: Panel, plan: Plan, settings: Settings, policy: Policy | None
) -> dict[str, Any]:
    schema = plan.data.schema
    action = ", ".join(schema.action.names)
    return {
        "kernel": describe(plan.kernel),
        "outcome_learner": describe(plan.outcome_learner),
        "weight_learner": plan.weight_learner and describe(plan.weight_learner),
        "policy": policy and describe(policy),
        "nudge": nudge_phrase(plan.kernel, action),
        "nudge_kind": nudge_kind(plan.kernel),
        "action": action,
        "outcome": schema.outcome,
        **settings.model_dump(exclude={"n_jobs"}),
        "lags": plan.lags,
        "horizon": plan.data.horizon,
        "units": plan.data.units,
        "dropout": panel.dropout,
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
