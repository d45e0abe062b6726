"""A series from each stage to the next."""

import numpy as np
from numpy.typing import NDArray

from dynmpe import Motion, Trajectories

_UNCHANGED = 1e-6  # of the action's spread


def outcome_pairs(data: Trajectories) -> tuple[NDArray, NDArray]:
    """Every observed outcome that has one before it, and that one: (before, after)."""
    seen = data.lengths - data.unfinished
    pairs = [data.outcomes[t - 2 : t][:, seen >= t] for t in data.stages if t > 1]
    before, after = np.hstack([np.empty((2, 0)), *pairs])
    return before, after


def changes(motion: Motion) -> NDArray:
    """(units, coordinates): the action less the last one; NaN at the first stage."""
    data, scale = motion.data, motion.data.schema.action.scale
    if motion.stage == 1:
        return np.full(motion.actions.shape, np.nan)
    change = motion.actions - data.actions[motion.stage - 2].take(motion.rows, axis=1).T
    return np.rint(change / (scale * _UNCHANGED)) * _UNCHANGED
