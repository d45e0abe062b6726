"""Score tests of whether one stage contradicts a model that was fitted on all stages."""

import numpy as np

from dynmpe.learners.auto.stack import Stack
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.ridge import Array
from dynmpe.learners.variables import CURRENT

_MAX_PARENTS = 8
_MIN_SCREENED = 100  # rows: fewer could not show, or learn, a bend that the shared model lacks
_ROUGH_DIRECTIONS = 100
_NEAR_ZERO = 0.03  # spreads: a knot this close to the mean singles out the filled-in zeros
# On the chi-square scale. A needless refit costs a little precision; a missed one costs bias,
# and is likelier where the policy is already known to bend.
_PATIENCE, _PATIENCE_IF_BENT = 12.0, 4.0


def allowance(stage: Stack, shared: Surface, stacked_rows: int) -> float:
    """How much clusters, and the shared model's own error, inflate a chi-square at one stage."""
    unseen = max(len(stage) - stacked_rows / len(shared.intercepts), 0)
    # Trees leave about as much as they gain, spread over many directions.
    rough = 0.0 if shared.trees is None else shared.trees.gain * len(stage) / _ROUGH_DIRECTIONS
    return (1 + unseen / stacked_rows + rough) * stage.redundancy


def mimics_stages(surface: Surface, groups: Array) -> bool:
    """Whether a shared surface tells stages apart by lags that early stages lack.

    Those stand at zero in the stack, so products that cut them at zero act as stage markers. The
    policy then differs by stage, and the mimicry hides that from `predictable`.
    """
    markers = (
        factor
        for term in surface.terms
        for factor in term
        if len(term) > 1 and factor.shape == "step" and groups[factor.variable] > CURRENT
    )
    return any(abs(factor.knot) < _NEAR_ZERO for factor in markers)


def predictable(
    stack: Stack,
    scores: Array,
    features: Array,
    inflation: float,
    bent: bool,
    variances: Array | float = 0.0,
) -> list[bool]:
    """Whether each row of `scores`, mean zero under the model, can be predicted from the history.

    `features` are the model's own, and `inflation` is its `allowance`. `variances` are the scores'
    under the model: where a rare event happens not to occur, they show far less by themselves.
    """
    scores = (scores - scores.mean(axis=1, keepdims=True)).astype(np.float32)
    features = (features - features.mean(axis=1, keepdims=True)).astype(np.float32)
    squares = features * features
    variance = np.maximum(squares @ (scores * scores).T, (squares * variances).sum(axis=1)[:, None])
    own = (features @ scores.T) ** 2 / (variance + 1e-6 * variance.max(initial=0) + 1e-30)
    excess = _excess(own.T, inflation, 2.0)
    if len(stack.values) and len(stack) >= _MIN_SCREENED:
        parents = stack.values[:_MAX_PARENTS]
        parents = (parents - parents.mean(axis=1, keepdims=True)).clip(-3, 3)
        screened = stack.screen_robustly(np.vstack([scores, parents * scores[0]]))
        excess += _excess(screened[: len(scores)], inflation, 2.5)
        excess[0] += _excess(screened[len(scores) :], inflation, 3.5).sum()
    return (excess > (_PATIENCE_IF_BENT if bent else _PATIENCE)).tolist()


def _excess(chi: Array, inflation: float, margin: float) -> Array:
    """What each row of probes shows beyond the largest value that chance would give them all."""
    return np.maximum(chi / inflation - 2 * np.log(1 + chi.size) - margin, 0).sum(axis=1)
