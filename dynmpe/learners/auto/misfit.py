"""Whether one stage objects to a model that was fitted on all stages."""

import numpy as np

from dynmpe.learners.auto.pool import Pool
from dynmpe.learners.ridge import Array

_MAX_PARENTS = 8
# On the chi-square scale. A needless refit costs a little precision; a missed one costs bias,
# and is likelier where the policy is already known to bend.
_PATIENCE, _PATIENCE_IF_BENT = 12.0, 4.0


def allowance(stage_rows: int, pooled_rows: int, stages: int) -> float:
    """How much the pooled model's own error inflates a chi-square on rows that it never saw."""
    return 1 + max(stage_rows - pooled_rows / stages, 0) / pooled_rows


def objects(pool: Pool, scores: Array, features: Array, inflation: float, bent: bool) -> bool:
    """Whether any row of `scores`, mean zero under the model, can be predicted from the history.

    `features` are the model's own, and `inflation` is its `allowance`.
    """
    scores = (scores - scores.mean(axis=1, keepdims=True)).astype(np.float32)
    features = (features - features.mean(axis=1, keepdims=True)).astype(np.float32)
    variance = (features * features) @ (scores * scores).T
    own = (features @ scores.T) ** 2 / (variance + 1e-6 * variance.max(initial=0) + 1e-30)
    tests = [(own, 2.0)]
    if len(pool.values):
        parents = pool.values[:_MAX_PARENTS]
        parents = (parents - parents.mean(axis=1, keepdims=True)).clip(-3, 3)
        screened = pool.screen(np.vstack([scores, parents * scores[0]]))
        tests += [(screened[: len(scores)], 2.5), (screened[len(scores) :], 3.5)]
    # What each family of probes shows beyond the largest value that chance would give it.
    excess = sum(
        np.maximum(chi / inflation - 2 * np.log(1 + chi.size) - margin, 0).sum()
        for chi, margin in tests
    )
    return bool(excess > (_PATIENCE_IF_BENT if bent else _PATIENCE))
