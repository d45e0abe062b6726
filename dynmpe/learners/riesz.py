"""Riesz regression (Chernozhukov, Newey and Singh, 2022) with a cross-validated ridge penalty."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dynmpe import Fitted, History, Rows
from dynmpe.learners.ridge import Array

Basis = Callable[[History, Array], Array]

_INNER_FOLDS = 4
_PENALTIES = np.geomspace(1e-5, 10, 13)
_MAX_MULTIPLIERS = 4
_MAX_REFERENCES, _COMMON_LEVELS = 50, 4
_STEP = 1e-3
_ROWS_A_CALL = 5000  # under which a call of the kernel costs more than its rows do


def fit_riesz(rows: Rows, basis: Basis, offset: Fitted | None = None, flat: int = 0) -> Fitted:
    """Minimise `E[h^2 - 2 L h]` over `h = offset + coefficients . basis`.

    `basis(history, action)` is (columns, units) and smooth in a continuous action; its first
    `flat` columns are not penalised. It is multiplied by how hard the kernel pushes each
    history, so `where=` and history-dependent coefficients need no columns of their own.

    The offset is never differentiated, so it may single out atoms. It is left as it is unless
    held-out rows show clearly that the correction lowers the loss.
    """
    multipliers = _multipliers(rows)

    def features(history: History, action: Array) -> Array:
        columns = basis(history, action)
        if multipliers is None:
            return columns
        return (columns[:, None] * multipliers(history)).reshape(-1, len(history))

    values = features(rows.history, rows.action)
    imbalance = rows.stencil().apply(lambda a: features(rows.history, a).T).T
    if offset is not None:
        imbalance -= values * offset(rows.history, rows.action)
    flat *= 1 if multipliers is None else len(multipliers(rows.history))
    coefficients = _cross_validated(rows, values, imbalance, flat, cautious=offset is not None)
    if offset is not None and not coefficients.any():
        return offset
    return lambda history, action: (
        coefficients @ features(history, action) + (offset(history, action) if offset else 0)
    )


def _cross_validated(
    rows: Rows, values: Array, imbalance: Array, flat: int, cautious: bool
) -> Array:
    weights = rows.sample_weight / rows.sample_weight.sum()
    spread = np.sqrt(values**2 @ weights)
    spread[spread <= 1e-9 * spread.max()] = np.inf
    values, imbalance = values / spread[:, None], imbalance / spread[:, None]
    shrunk = np.where(np.arange(len(values)) < flat, 1e-6, 1.0)

    folds = rows.folds(_INNER_FOLDS)
    members = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
    grams = np.array([(values[:, m] * weights[m]) @ values[:, m].T for m in members])
    moments = np.array([imbalance[:, m] @ weights[m] for m in members])

    def solve(gram: Array, moment: Array, penalties: Array) -> Array:
        matrices = gram + penalties[:, None, None] * np.diag(shrunk) + 1e-10 * np.eye(len(gram))
        return np.linalg.solve(matrices, moment[None, :, None])[..., 0]

    loss = np.zeros((len(_PENALTIES), len(rows)))
    for fold, held in enumerate(members if len(members) > 1 else []):
        rest = 1 - weights[held].sum()
        gram, moment = (grams.sum(0) - grams[fold]) / rest, (moments.sum(0) - moments[fold]) / rest
        path = solve(gram, moment, _PENALTIES)
        loss[:, held] = (path @ values[:, held]) ** 2 - 2 * path @ imbalance[:, held]
    mean = loss @ weights
    best = len(mean) - 1 - int(np.argmin(mean[::-1]))
    if cautious and mean[best] >= -2 * np.linalg.norm((loss[best] - mean[best]) * weights):
        return np.zeros(len(values))
    return solve(grams.sum(0), moments.sum(0), _PENALTIES[best : best + 1])[0] / spread


def _multipliers(rows: Rows) -> Callable[[History], Array] | None:
    """The distinct ways in which the kernel's strength varies with the history, if it does."""
    strengths = partial(_strengths, rows, _reference_actions(rows))
    sample = strengths(rows.history)
    size = np.abs(sample).max()
    if np.ptp(sample, axis=1).max() <= 1e-6 * size:
        return None
    values, vectors = np.linalg.eigh(sample @ sample.T / len(rows))
    kept = (vectors / np.sqrt(values.clip(1e-300)))[:, values > 1e-8 * values[-1]]
    key = object()
    return lambda history: history.cached(
        key, lambda: kept[:, -_MAX_MULTIPLIERS:].T @ strengths(history)
    )


def common_strength(stages: Sequence[Rows]) -> Callable[[History], Array] | None:
    """How hard the kernel pushes each history; None if it pushes them in different ways."""
    actions = np.concatenate([rows.action for rows in stages])
    if stages[0].history.space.levels is None:
        points = _reference_actions(stages[0])
    else:
        levels, counts = np.unique(actions, return_counts=True)
        points = levels[np.argsort(-counts, stable=True)[:_COMMON_LEVELS]]
    strengths = partial(_strengths, stages[0], points)
    sample = np.hstack([strengths(rows.history) for rows in stages])
    values, vectors = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    if values[-1] <= 0 or values[-2] > 1e-3 * values[-1]:
        return None
    if np.ptp(sample, axis=1).max() <= 1e-6 * np.abs(sample).max():
        return lambda history: np.ones(len(history))
    axis = vectors[:, -1] / np.sqrt(values[-1])
    return lambda history: history.cached(strengths, lambda: axis @ strengths(history))


def nudged(rows: Rows) -> Array:
    """Which rows' histories the kernel acts on, whatever action they happened to get."""
    moved, found = rows.stencil().weights.any(axis=0), np.zeros(len(rows), dtype=bool)
    for point in () if moved.all() else _reference_actions(rows):
        found |= _strengths(rows, point[None], rows.history).any(axis=0)
        if (moved | found).all():
            break
    # Short of everyone, a row's own action must not decide whether it counts.
    return moved | found if (moved | found).all() else found


def _reference_actions(rows: Rows) -> Array:
    if (levels := rows.history.space.levels) is not None:
        return levels[:: -(-len(levels) // _MAX_REFERENCES)]
    low, high = np.quantile(rows.action[:: max(1, len(rows) // 200)], [0.1, 0.9], axis=0)
    return (low + high) / 2 + np.multiply.outer([-0.3, 0.3], high - low)


def _strengths(rows: Rows, points: Array, history: History) -> Array:
    """The kernel's drift and variance for each history, at a few fixed actions."""
    scale, strengths, units = history.space.scale, [], np.arange(len(history))
    room = max(_ROWS_A_CALL // max(len(units), 1), 1)
    for some in np.split(points, range(room, len(points), room)):
        copies = history if len(some) == 1 else history.take(np.tile(units, len(some)))
        action = some.repeat(len(units), axis=0)
        stencil = rows.kernel.backward(copies, action, _STEP * scale)
        moments = np.hstack([stencil.moment(action, power) / scale**power for power in (1, 2)])
        strengths += [own.T for own in np.split(moments, len(some))]
    return np.vstack(strengths)
