"""An order of the units that depends on their data alone, so that labels cannot move folds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynmpe.core.trajectories import Array, Trajectories


def canonical(data: Trajectories) -> Trajectories:
    """The same units, sorted by content, with clusters numbered as they first appear."""
    order = _content_order(data)
    ordered = replace(data.take(order), positions=order)
    if ordered.clusters is None:
        return ordered
    _, first, codes = np.unique(ordered.clusters, return_index=True, return_inverse=True)
    return replace(ordered, clusters=np.argsort(np.argsort(first))[codes])


def _content_order(data: Trajectories) -> Array:
    rank = np.zeros(data.units, dtype=np.int64)
    for key in _keys(data):
        values, codes = np.unique(key, return_inverse=True)
        if len(values) == 1:
            continue
        # Lean on the ranks' skew, or else the values', so that a change of sign moves nothing.
        lean = np.sign(2 * codes.sum() - (len(values) - 1) * len(codes))
        if (lean or np.sum((key - key.mean()) ** 3)) < 0:
            codes = len(values) - 1 - codes
        rank = np.unique(rank * len(values) + codes, return_inverse=True)[1]
        if rank.max() == data.units - 1:
            break
    return np.argsort(rank, kind="stable")


def _keys(data: Trajectories) -> Iterator[Array]:
    """Actions and covariates come first, so that two outcomes of one panel share folds."""
    yield data.lengths
    for block in (*data.actions, data.baseline, *data.covariates, data.outcomes):
        yield from block
    yield from (data.censored.astype(int), data.unfinished.astype(int), data.weights)
    if data.clusters is not None:
        # Units that are still tied differ at most in who shares their cluster.
        for summary in (None, data.outcomes.sum(axis=0), data.actions.sum(axis=(0, 1))):
            yield np.bincount(data.clusters, summary)[data.clusters].astype(np.float32)
