"""A series from each stage to the next, and values that repeat more than chance explains."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtrc

from dynmpe import Motion, Trajectories

_UNCHANGED = 1e-6  # of the action's spread: a price saved as float32 is still the same price
_FALSE_ALARM = 1e-4  # of a Poisson tail test, after Bonferroni's bound over the values
_LEAST_HELD = 0.03  # of the decisions: so few move the answer by about as little
_LEAST_REPEATS, _NEIGHBOURS = 5, 5  # a value's count is compared with so many on each side
# Times the neighbours' count: the peak of a smooth law may have the first, and an atom has more.
_SMOOTH_PEAK, _ATOM_PEAK = 1.5, 4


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


def is_atom(counts: NDArray, index: int, share: float, samples: int = 1) -> bool:
    """Whether one of some sorted values' `counts` stands out, in the worst of so many `samples`."""
    if counts[index] < max(_LEAST_REPEATS, share * counts.sum()):
        return False
    near = np.r_[counts[:index][-_NEIGHBOURS:], counts[index + 1 :][:_NEIGHBOURS]]
    if not len(near):
        return True
    chance = pdtrc(counts[index] - 1, _SMOOTH_PEAK * np.median(near)) * len(counts) * samples
    return bool(counts[index] > _ATOM_PEAK * np.median(near) and chance < _FALSE_ALARM)


def held_share(motions: list[Motion], axis: int) -> float:
    """How often an action that is moved stays as it was, or 0 if rounding explains that."""
    steps = np.concatenate([changes(m)[m.moved[:, axis], axis] for m in motions])
    values, counts = np.unique(steps[~np.isnan(steps)], return_counts=True)
    if 0 not in values or not is_atom(counts, zero := int(np.searchsorted(values, 0)), _LEAST_HELD):
        return 0.0
    return float(counts[zero] / counts.sum())
