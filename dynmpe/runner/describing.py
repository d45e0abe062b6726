"""What a record says of the analysis that made it."""

import hashlib
from typing import Any

import numpy as np

from dynmpe.core.options import describe
from dynmpe.core.trajectories import Trajectories
from dynmpe.core.version import __version__
from dynmpe.design.description import Description
from dynmpe.engine.spec import FitSpec
from dynmpe.runner.analysis import Analysis
from dynmpe.runner.profiling import logarithms_of


def description_of(analysis: Analysis, spec: FitSpec, account: dict[str, Any]) -> Description:
    """`account` is the design's, and has the last word."""
    settings, schema, kernel = analysis.settings, spec.data.schema, analysis.traits
    action, span = ", ".join(schema.action.names), analysis.panel.span or ()
    phrase, options = kernel.nudge_phrase(action), settings.recorded()
    del options["learner"]  # it stands under the roles that it fills
    options |= {
        "kernel": describe(analysis.kernel),
        "outcome_learner": describe(spec.outcome_learner),
        "weight_learner": spec.weight_learner and describe(spec.weight_learner),
        "policy": settings.policy and describe(settings.policy),
        "lags": spec.lags,
    }
    options |= dict(zip(("first_period", "last_period"), span, strict=False))
    return Description(
        nudge=phrase and phrase + kernel.nudge_scope,
        nudge_kind=kernel.nudge_kind,
        nudge_percent=kernel.nudge_percent,
        action=action,
        outcome=schema.outcome,
        horizon=spec.data.horizon,
        units=spec.data.units,
        levels=None if schema.action.labels is None else list(schema.action.labels),
        dropout=analysis.panel.dropout,
        final_outcome=spec.data.has_final_outcome,
        split="time" if spec.splits.trains_apart else "units",
        version=__version__,
        logarithms=logarithms_of(analysis),
        **options,
    ).updated(**account)


def fingerprint(data: Trajectories) -> str:
    """As `Record.fingerprint`."""
    digest = hashlib.sha256()
    clusters = () if data.clusters is None else (data.clusters.astype(np.int64),)
    weights = data.weights.astype(np.float32)  # their scale leaves rounding errors behind
    for array in (data.actions[data.stages[0] - 1], data.actions[-1], weights, *clusters):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
