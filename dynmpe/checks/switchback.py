"""Whether a discrete action is held for a block of periods, inside which it cannot jump.

If it could change at any time, changes would follow one another at every distance. In a
switchback hardly any comes sooner than the length of a block.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr

from dynmpe import Analysis, Finding

_OVERRIDDEN = 0.1  # of the usual rate of changes: a block may now and then be cut short
_FALSE_ALARM = 1e-4  # the Poisson chance of so few early changes, where they come at the usual rate
_MATERIAL = 0.05  # of the jumps: so few inside a block move the answer by about as little
_SAMPLE = 20_000  # units or decisions: a limit on the time


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if not analysis.jumps or analysis.policy is not None or analysis.data.horizon < 3:
        return
    since, steps, moved, draws = _decisions(analysis)
    if steps.min(initial=0) == 0 or steps.max(initial=0) == 0:  # adopted for good: no block
        return
    since, changes = since.astype(int), steps != 0
    # Some units may never change, and a block may be longer than the history.
    rate = max(changes.mean(), changes[since > 0].sum() / max((since > 0).sum(), 1))
    seen, expected = (np.bincount(since, draws * each)[1:] for each in (changes, rate))
    held = int(np.cumprod(seen <= _OVERRIDDEN * expected).sum())
    if pdtr(np.ceil(seen[:held].sum()), expected[:held].sum()) > _FALSE_ALARM:
        return
    if moved[(since > 0) & (since <= held)].sum() > _MATERIAL * moved.sum():
        text = (
            f"The action {analysis.data.schema.action.names[0]!r} is held in blocks, as in a "
            f"switchback: once it changes, it stays for at least {held + 1} periods as a rule. The "
            "log has hardly a jump inside a block, so the estimate mixes one period's effect with "
            "a whole block's. Make each block one row, or log each row's place in its block and "
            "nudge only the first, with where=."
        )
        yield Finding("action-held", text, advice=["where"])


def _decisions(analysis: Analysis) -> NDArray:
    """Four rows, with a column for each decision that has one before it.

    They are the periods since the last change (0 if none is in sight), the decision's own change,
    whether the kernel moves it, and its share of one draw: units that act alike may be one zone.
    """
    data, parts = analysis.sample(_SAMPLE), []
    last = np.zeros(data.units, int)
    path = last if data.periods is None else data.periods
    for stage in range(2, data.horizon + 1):
        step = data.actions[stage - 1, 0] - data.actions[stage - 2, 0]
        path = np.unique(3 * path + np.sign(step), return_inverse=True)[1]
        if stage in data.stages and len(rows := data.at_risk(stage)):
            history, action = analysis.at(stage, data)
            stencil = analysis.stencil(history, action)
            moved = ((stencil.weights != 0) & (stencil.points != action)).any(axis=0)
            draws = 1 / np.bincount(path[rows])[path[rows]]
            parts.append([((stage - last) * (last > 0))[rows], step[rows], moved, draws])
        last = np.where(step != 0, stage, last)
    return np.hstack([np.empty((4, 0)), *parts])
