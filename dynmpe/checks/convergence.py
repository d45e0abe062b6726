"""Whether the learner has caught the policy, by how the answer moves on a quarter of the rows.

A bias that falls at least as fast as the root of the rows at least doubles in a quarter of them,
so the move bounds it. Both fits score the same units, which leaves the move little noise.
"""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding, Fit
from dynmpe.checks.tools import regression

_CLEARLY = 2.5  # of the move's own standard errors
_TOLERATED = 1.0  # of the estimate's
_LINEAR = 0.985  # the share of the weights' variance that a linear policy's weights explain


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    if fit.learned_weights and not _is_linear(analysis, fit) and (move := fit.move()):
        way_out = (
            "If a model sets the action, log its score as a covariate, or give its law as policy=."
        )
        yield from _verdict(
            "learner-bias", "The estimate", move, fit.std_error(fit.scores), way_out
        )


def after_blocks(move: tuple[float, float], std_error: float) -> Iterator[Finding]:
    way_out = "Raise block_units=, log the score of a model that sets the action, or give policy=."
    yield from _verdict(
        "shared-bias", "The estimate that the blocks share", move, std_error, way_out, "block_units"
    )


def _verdict(
    code: str, subject: str, move: tuple[float, float], error: float, way_out: str, *advice: str
) -> Iterator[Finding]:
    size, noise = move
    if abs(size) > max(_CLEARLY * noise, _TOLERATED * error):
        text = (
            f"{subject} is probably too {'high' if size > 0 else 'low'}, by something like "
            f"{abs(size):.2g}, against a standard error of {error:.2g}: models trained on a "
            f"quarter of the rows move it by {size:+.2g} (± {noise:.2g}), so the learner has not "
            f"yet caught what drives the action and the outcome. {way_out}"
        )
        yield Finding(code, text, advice=[*advice, "policy"])


def _is_linear(analysis: Analysis, fit: Fit) -> bool:
    """Whether the weights are those of a linear policy, which a learner has surely caught."""
    if analysis.jumps:
        return False
    explained = total = 0.0
    for index, stage in regression.affordable(list(enumerate(analysis.data.stages)), analysis.data):
        rows = np.flatnonzero(np.nan_to_num(fit.weights[index]))
        rows = rows[:: max(1, len(rows) // 5000)]
        if len(rows) < 50:
            continue
        history, action = (
            regression.recent(analysis.data, stage, rows),
            analysis.data.actions[stage - 1][:, rows],
        )
        weight = fit.weights[index, rows][None]
        left = regression.residuals(regression.residuals(history.values, action), weight)
        explained, total = explained + weight.var() - left.var(), total + weight.var()
    return explained > _LINEAR * total
