"""The density of the nudged action over that of the logged one, under a law of the action."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from dynmpe.core.protocols import ActionLaw
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array

Transition: TypeAlias = Callable[[Array], Stencil]
Branch: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From actions, where one point of a transition takes them, and with what probability."""

# As shares of the action's spread. The step clears an atom, such as an unchanged price.
_STEP, _ON_BOUND, _FOUND, _NARROW = 1e-5, 1e-6, 1e-3, 0.05
_LEAST_SLOPE = 1e-3  # keeps the Jacobian invertible where a map is flat
_NEWTON_STEPS = 40
_MOST_LOG_RATIO = 14.0  # a ratio of a million, far past any that a log supports


def of_levels(transition: Transition, action: Array, law: ActionLaw, levels: Array) -> Array:
    """For a discrete action: what arrives at each unit's level from every level."""
    ratio, own = np.zeros(len(action)), law.log_density(action)
    for level in levels:
        origin = np.full(len(action), level)
        moved = transition(origin)
        arriving = (moved.weights * (moved.points == action)).sum(axis=0)
        ratio += arriving * _odds(law.log_density(origin), own)
    return ratio


def is_translation(transition: Transition, here: Stencil, action: Array, scale: Array) -> bool:
    """Whether each unit would be moved just the same from another unit's action."""
    other = action[::-1] + _STEP * scale
    there = transition(other)
    if not np.array_equal(here.weights, there.weights):
        return False
    return bool((np.abs((here.points - action) - (there.points - other)) <= 1e-10 * scale).all())


def of_translation(here: Stencil, action: Array, law: ActionLaw) -> Array:
    own = law.log_density(action)
    return here.apply(lambda point: _odds(law.log_density(action - (point - action)), own))


def of_maps(
    branches: Sequence[Branch], action: Array, law: ActionLaw, scale: Array, bounds: Any
) -> Array:
    """A change of variables for each branch, which must keep actions in their order.

    The atom on a clip bound gets all the mass beyond the action that just reaches it.
    """
    points, (low, high) = action.reshape(len(action), -1), bounds or (None, None)
    low = np.broadcast_to(-np.inf if low is None else low, scale.shape)
    high = np.broadcast_to(np.inf if high is None else high, scale.shape)
    side = (points >= high - _ON_BOUND * scale).astype(int) - (points <= low + _ON_BOUND * scale)
    atoms = side.reshape(action.shape) if side.any() else None
    # A kernel is asked only where actions occur: elsewhere it may be undefined.
    least = np.where(np.isfinite(low), low + 3 * _STEP * scale, points.min(axis=0))
    most = np.where(np.isfinite(high), high - 3 * _STEP * scale, points.max(axis=0))
    target = points - 3 * _STEP * scale * side
    ratio, own = np.zeros(len(action)), law.log_density(action, atoms)
    for branch in branches:
        origin, slopes, chance = _invert(branch, target, scale, (least, np.maximum(least, most)))
        origin += (points - target) / np.einsum("nii->ni", slopes)
        # Nothing arrives in the gap that opens beside a bound. A narrow one would hold too few
        # units to weigh, so the atom next to it stands for them, as it does for the slope.
        beyond = ((origin < low) | (origin > high)) & (np.abs(origin - points) > _NARROW * scale)
        origin = np.where(beyond, origin.clip(low, high), origin)
        chance = chance * ~(beyond & (side == 0)).any(axis=1)
        inner = (side == 0)[:, :, None] & (side == 0)[:, None]
        stretch = np.abs(_determinant(np.where(inner, slopes, np.eye(len(scale)))))
        ratio += chance / stretch * _odds(law.log_density(origin.reshape(action.shape), atoms), own)
    return ratio


def _invert(
    branch: Branch, target: Array, scale: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """The actions that land on `target`, the slopes there, and the chance: zero if none does.

    Newton's method, whose longest step halves at each overshoot, and so becomes a bisection.
    """
    origin = target
    landing, slopes, chance = _linearised(branch, origin, scale, limits)
    miss = landing - target
    reach = np.abs(miss).max(axis=0) + _STEP * scale
    longest = np.broadcast_to(2 * reach, target.shape)
    for _ in range(_NEWTON_STEPS):
        if (np.abs(miss) <= 1e-6 * reach + 1e-14 * np.abs(target)).all():
            break
        step, before = _solve(slopes, miss).clip(-longest, longest), miss
        origin = origin - step
        landing, slopes, chance = _linearised(branch, origin, scale, limits)
        miss = landing - target
        overshot = (miss * before < 0) & (np.abs(miss) > np.abs(before) / 2)
        longest = np.where(overshot, np.abs(step) / 2, longest)
    return origin, slopes, chance * (np.abs(miss) <= _FOUND * scale).all(axis=1)


def _linearised(
    branch: Branch, origin: Array, scale: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """A branch's value, Jacobian and chance. Beyond `limits` it goes on in a straight line."""
    inside, (units, width) = origin.clip(*limits), origin.shape
    nearby = [inside + sign * offset for offset in np.diag(_STEP * scale) for sign in (1, -1)]
    answers = [branch(at[:, 0] if width == 1 else at) for at in nearby]
    ends, chances = (np.array(part) for part in zip(*answers, strict=True))
    moves = ends.reshape(-1, units, width) - nearby
    slopes = np.eye(width) + (moves[::2] - moves[1::2]).transpose(1, 2, 0) / (2 * _STEP * scale)
    diagonal = np.einsum("nii->ni", slopes)
    np.maximum(diagonal, _LEAST_SLOPE, out=diagonal)
    slopes[np.abs(_determinant(slopes)) < _LEAST_SLOPE**width / 2] = _LEAST_SLOPE * np.eye(width)
    landing = inside + moves.mean(axis=0) + np.einsum("nij,nj->ni", slopes, origin - inside)
    return landing, slopes, chances.mean(axis=0)


def _solve(slopes: Array, miss: Array) -> Array:
    if miss.shape[1] == 1:
        return miss / slopes[:, 0]
    return np.linalg.solve(slopes, miss[..., None])[..., 0]


def _determinant(slopes: Array) -> Array:
    return slopes[:, 0, 0] if slopes.shape[1] == 1 else np.linalg.det(slopes)


def _odds(log_density: Array, own: Array) -> Array:
    return np.exp(np.minimum(log_density - own, _MOST_LOG_RATIO))
