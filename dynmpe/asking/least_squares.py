"""Weighted least squares with fixed effects and clustered errors."""

from collections.abc import Sequence

import numpy as np

from dynmpe.core.trajectories import Array

_CONVERGED, _MOST_SWEEPS = 1e-9, 2_000  # a step, against the column's spread
_ABSORBED = 1e-10  # of a column's variance: what rounding leaves of one that the rest explain


def within(columns: Array, effects: Sequence[Array], weights: Array) -> Array | None:
    """(columns, rows) less every set of fixed `effects`, by alternating projections.

    None if they do not converge, as when units hardly overlap in time.
    """
    left = columns - np.average(columns, axis=1, weights=weights)[:, None]
    totals = [np.bincount(codes, weights).clip(1e-300) for codes in effects]
    for column in left:
        spread = column.std()
        for _ in range(_MOST_SWEEPS):
            step = 0.0
            for codes, total in zip(effects, totals, strict=True):
                means = np.bincount(codes, weights * column) / total
                column -= means[codes]
                step = max(step, np.abs(means).max())
            if step <= _CONVERGED * spread:
                break
        else:
            return None
    return left


def slopes(
    outcome: Array,
    actions: Array,
    controls: Array,
    effects: Sequence[Array],
    weights: Array,
    clusters: Array,
) -> tuple[Array, Array] | None:
    """The coefficients of the (columns, rows) `actions`, and their CR1 covariance.

    None if the effects and the controls leave nothing of an action, or no residual.
    """
    columns = np.vstack([outcome, actions, controls])
    spreads = columns.std(axis=1)
    if (left := within(columns, effects, weights)) is None:
        return None
    left *= np.sqrt(weights / weights.mean()) / np.where(spreads > 0, spreads, np.inf)[:, None]
    own, others = np.split(left, [1 + len(actions)])
    others = others[np.mean(others**2, axis=1) > _ABSORBED]
    fitted, _, rank, _ = np.linalg.lstsq(others @ others.T, others @ own.T, _ABSORBED)
    (target,), inputs = np.split(own - fitted.T @ others, [1])
    gram, rows, groups = inputs @ inputs.T, len(outcome), len(np.unique(clusters))
    # Effects that are nested in the clusters cost no degree of freedom.
    spent = sum(len(np.unique(codes)) - 1 for codes in effects if not _nested(codes, clusters))
    freedom = rows - 1 - len(actions) - rank - spent
    if min(freedom, groups - 1) < 1 or np.linalg.eigvalsh(gram)[0] <= _ABSORBED * rows:
        return None
    coefficients = np.linalg.solve(gram, inputs @ target)
    scores = np.array(
        [np.bincount(clusters, each) for each in inputs * (target - coefficients @ inputs)]
    )
    influence = np.linalg.solve(gram, scores)
    covariance = influence @ influence.T * groups / (groups - 1) * (rows - 1) / freedom
    scale = spreads[0] / spreads[1 : 1 + len(actions)]
    return coefficients * scale, covariance * np.outer(scale, scale)


def _nested(codes: Array, clusters: Array) -> bool:
    cluster_of = np.zeros(codes.max() + 1, dtype=clusters.dtype)
    cluster_of[codes] = clusters
    return bool((cluster_of[codes] == clusters).all())
