"""Whether the learner has caught what drives both the action and the outcome.

If it is still learning, the answer moves on a quarter of the rows: a bias that falls with the root
of the rows doubles there. If it has found nothing to learn, the answer stays, but a rich basis
finds the same pattern in its weights and its residuals. Where the action has little noise, a
pattern too faint to show in the residuals is still a large bias, and the weights alone show it.
"""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding, Fit, Trajectories
from dynmpe.checks.tools import regression
from dynmpe.checks.tools.leftover import Leftovers, leftovers

# Each size must stand so many of its own standard errors from zero, and so many of the estimate's.
_MOVE = 2.5, 1.0  # one false alarm in 80; a quarter overstates a bias that falls with the rows
_BLOCK_MOVE = 2.5, 0.5  # a smaller bias leaves coverage over 0.92
_LEFTOVER = 3.0, 0.25  # a U-statistic has long tails, and a basis spans only part of the bias
# The second is the bias, in standard errors, were the residuals as predictable as the weights.
_FINE = 2.5, 0.75
_UNSEEN = 3.0  # standard errors of bias that the residuals' noise could hide, over all the weights
# Two weaker signs that agree: chance gives such a pair, if independent, under once in 100.
_EACH_Z, _TOGETHER_Z, _AGREED_MOVE = 1.5, 3.5, 0.5
_WEAK_LEFTOVER = _EACH_Z, 0.05
_WILD_QUARTERS = 1.5  # a move this noisy, beside the estimate, comes from fits that broke down
_LEAST_DRAWS = 300  # a quarter of fewer is too little to learn from
_DRAWS_A_COLUMN = 5  # with fewer, a quarter of the training rows has more columns than rows
_ACTIONS_A_CLUSTER = 1.2  # up to which a cluster shares one action, but for a few exceptions
_LINEAR_ROWS, _LEAST_FREEDOM = 5000, 50  # which give a residual variance to within 2% and 20%
_WIDE_RANGE = 10  # past which a policy may be linear in a positive variable's logarithm
_SLACK, _SLACK_A_COLUMN = 0.015, 0.3  # of the weights' variance, which folds' slopes differ by


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    if not fit.learned_weights:
        return
    schema, error, move = analysis.data.schema, fit.std_error(fit.scores), None
    needed = max(_LEAST_DRAWS, _DRAWS_A_COLUMN * (len(schema.covariates) + len(schema.baseline)))
    bent = _draws(analysis.data) >= needed and not _is_linear(analysis, fit)
    found = leftovers(analysis, fit)
    if bent:
        if found is not None and _is_clear(found.bias, error, *_WEAK_LEFTOVER):
            move = fit.move(error * _AGREED_MOVE, found.bias[0])
        else:
            move = fit.move(error * _MOVE[1])
    # The leftovers are of a period's own outcome, whose effect a pooled answer gives apart.
    first = fit.std_error(fit.by_lag[:, 0]) if analysis.pooled else error
    text = _bias_seen(move, found, error, first)
    if bent and found is not None and not text:
        if found.hints and not analysis.jumps:  # rare levels give idle hints
            found = leftovers(analysis, fit, closely=True) or found
        text = _bias_seen(move, found, error, first) or _bias_hidden(found, first)
    if text:
        text += "If a model sets the action, log its score and adjust for it, or give its law as "
        yield Finding("learner-bias", text + "policy=.", advice=["policy"])


def _bias_seen(
    move: tuple[float, float] | None, found: Leftovers | None, error: float, first: float
) -> str | None:
    left = None if found is None else found.bias
    if signs := signs_of_bias(move, left, error):
        return _verdict("The estimate", *max(signs, key=lambda pair: abs(pair[0])), error)
    if signs := signs_of_bias(None, left, first):
        return _verdict("The effect in the period of the nudge", *signs[0], first)
    return None


def _bias_hidden(found: Leftovers, error: float) -> str | None:
    """Where the basis finds a trace of the weights' error, too slight to test the residuals."""
    share = found.fine[0]
    clear = share > 0 and _is_clear(found.fine, found.decisions**-0.5, *_FINE)
    if not clear or found.spans_most or found.bias[1] / share < _UNSEEN * error:
        return None
    return (
        "The estimate may be biased, up or down, by several standard errors: the history still "
        f"predicts at least {share:.1%} of the weights' variance, where it should predict none, "
        "so the learner has not caught all that drives the action. "
    )


def signs_of_bias(
    move: tuple[float, float] | None, left: tuple[float, float] | None, error: float
) -> list[tuple[float, str]]:
    """The size and wording of each test that speaks, from its figure and that figure's error."""
    signs = []
    move = move if move and move[1] < _WILD_QUARTERS * error else None
    if move and (_is_clear(move, error, *_MOVE) or (left and _agree(move, left, error))):
        signs.append((move[0], _moved(move)))
    if left and _is_clear(left, error, *_LEFTOVER):
        sign = f"a pattern that both models missed is worth {abs(left[0]):.2g} (± {left[1]:.2g})"
        signs.append((left[0], sign))
    return signs


def after_blocks(move: tuple[float, float], std_error: float) -> Iterator[Finding]:
    if _is_clear(move, std_error, *_BLOCK_MOVE):
        text = _verdict("The estimate that the blocks share", move[0], _moved(move), std_error)
        text += "Raise block_units=, log the score of a model that sets the action, or give "
        yield Finding("shared-bias", text + "policy=.", advice=["block_units", "policy"])


def _is_clear(found: tuple[float, float], error: float, clearly: float, material: float) -> bool:
    return abs(found[0]) > max(clearly * found[1], material * error)


def _agree(move: tuple[float, float], left: tuple[float, float], error: float) -> bool:
    if move[0] * left[0] <= 0 or not (
        move[1] and left[1] and _is_clear(left, error, *_WEAK_LEFTOVER)
    ):
        return False
    z = abs(move[0]) / move[1], abs(left[0]) / left[1]
    return min(z) > _EACH_Z and sum(z) > _TOGETHER_Z and abs(move[0]) > _AGREED_MOVE * error


def _moved(move: tuple[float, float]) -> str:
    size = f"{abs(move[0]):.2g} (± {move[1]:.2g})"
    return f"models trained on a quarter of the rows move it by {size}"


def _verdict(subject: str, size: float, sign: str, error: float) -> str:
    """No direction is given: each test sees part of the bias, and the rest may go the other way."""
    return (
        f"{subject} is probably biased, up or down, by something like "
        f"{abs(size):.2g} or a few times that, against a standard error of {error:.2g}: {sign}, "
        "so the learner has not caught all that drives the action and the outcome. "
    )


def _draws(data: Trajectories) -> int:
    """The units, or the clusters if each of those has one action."""
    rows = data.at_risk(data.stages[0])
    groups, action = data.groups[rows], data.actions[data.stages[0] - 1, 0, rows]
    clusters = len(np.unique(groups))
    if (
        clusters == len(rows)
        or len(np.unique(groups + 1j * action)) > _ACTIONS_A_CLUSTER * clusters
    ):
        return len(rows)
    return clusters


def _is_linear(analysis: Analysis, fit: Fit) -> bool:
    """Whether the weights are those of a linear or logistic policy, which is soon caught."""
    data, left, allowed = analysis.data, 0.0, 0.0
    for index, stage in regression.affordable(list(enumerate(data.stages)), data):
        weight = np.nan_to_num(fit.weights[index])
        rows = np.flatnonzero(weight > 0 if analysis.jumps else weight)
        rows = rows[:: max(1, len(rows) // _LINEAR_ROWS)]
        history = regression.recent(data, stage, rows).values
        low, high = history.min(axis=1, initial=np.inf), history.max(axis=1, initial=0)
        logs = np.log(history[(low > 0) & (high > _WIDE_RANGE * low)])
        inputs = np.vstack([history, logs, data.actions[stage - 1][:, rows]])
        if (freedom := len(rows) - len(inputs) - 1) < _LEAST_FREEDOM:
            continue
        target = np.log(weight[rows]) if analysis.jumps else weight[rows] / weight[rows].std()
        left += np.sum(regression.residuals(inputs, target[None]) ** 2) / freedom
        allowed += _SLACK + _SLACK_A_COLUMN * (1 + analysis.jumps) * len(inputs) / len(rows)
    return left < allowed
