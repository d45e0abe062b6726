"""Whether a discrete action is held for a block of periods, inside which it cannot jump.

If it could change at any time, changes would follow one another at every distance. In a
switchback none comes sooner than the length of a block.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Trajectories

_FALSE_ALARM = 1e-4  # the Poisson chance of no early change, where they come at the usual rate
_MATERIAL = 0.05  # of the jumps: so few inside a block move the answer by about as little
_SAMPLE = 20_000


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if not analysis.jumps or analysis.policy is not None:
        return
    data = analysis.sample(_SAMPLE)
    steps = np.diff(data.actions[:, 0], axis=0, prepend=data.actions[:1, 0])
    steps *= np.arange(data.horizon)[:, None] < data.lengths
    if steps.min() >= 0 or steps.max() <= 0:  # adopted for good, which is no block
        return
    parts, last = [], np.full(data.units, -np.inf)
    for stage in range(1, data.horizon + 1):
        if stage in data.stages and stage > 1 and len(rows := data.at_risk(stage)):
            history, action = analysis.at(stage, data)
            stencil = analysis.stencil(history, action)
            moved = ((stencil.weights != 0) & (stencil.points != action)).any(axis=0)
            count = 1 / _alike(data, stage, rows)
            parts.append([stage - last[rows], steps[stage - 1, rows] != 0, moved, count])
        last[steps[stage - 1] != 0] = stage
    since, changes, moved, count = np.hstack(parts)
    block = since[changes > 0].min(initial=np.inf)
    # The rate is that of units which have changed before: others may never do so.
    inside, rate = (
        since < block,
        changes[np.isfinite(since)].sum() / np.isfinite(since).sum().clip(1),
    )
    if rate * count[inside].sum() < -np.log(_FALSE_ALARM):
        return
    if moved[inside].sum() > _MATERIAL * moved.sum():
        text = (
            f"The action {data.schema.action.names[0]!r} is held in blocks, as in a switchback: "
            f"once it changes, it stays for at least {block:.0f} periods. The log has no jump "
            "inside a block, so the estimate mixes one period's effect with a whole block's. Make "
            "each block one row, or log each row's place in its block and nudge only the first, "
            "with where=."
        )
        yield Finding("action-held", text, advice=["where"])


def _alike(data: Trajectories, stage: int, rows: NDArray) -> NDArray:
    """How many rows each one's period has, of its cluster or of all, if they act as one."""
    period = np.zeros(len(rows), int) if data.periods is None else data.periods[rows]
    action = np.unique(data.actions[stage - 1, 0, rows], return_inverse=True)[1]
    for codes in (period, period * (data.groups.max() + 1) + data.groups[rows]):
        _, cell, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        if len(np.unique(cell * (action.max() + 1) + action)) == len(sizes):
            return sizes[cell]
    return np.ones(len(rows))
