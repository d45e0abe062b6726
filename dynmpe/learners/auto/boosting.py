"""Gradient boosting of what a surface leaves, for a policy with more rules than a search holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from dynmpe import Rows
from dynmpe.learners.auto.sample import Sample, rows_to_boost
from dynmpe.learners.auto.stack import distinct, quantise
from dynmpe.learners.auto.surface import Surface, Trees
from dynmpe.learners.auto.terms import padded
from dynmpe.learners.ridge import Array

_MANY_TERMS = 25  # a policy that takes fewer has been caught
_MIN_ROWS = 20_000  # with fewer, trees find little that the search has not
_HELD_OUT, _PATIENCE, _MAX_TREES = 0.1, 12, 500
_CHANCE_GAIN = 10.0  # a chi-square on the held-out rows, which also choose when to stop


def boosted(
    surface: Surface, sample: Sample, left: Callable[[Rows, Array], tuple[Array, Array]]
) -> Surface:
    """`surface` with trees, if they lower its held-out error. They read more rows than it did.

    `left` gives some rows' residuals and weights, from the surface's value there.
    """
    first = sample.population[0]
    # Trees would single out the clusters, or the periods of a pooled panel, that share an action.
    if len(surface.terms) < _MANY_TERMS or distinct(first.cluster) < len(first):
        return surface
    stages = [r for r in rows_to_boost(sample.population) if r.history.stage in surface.intercepts]
    if sum(map(len, stages)) < _MIN_ROWS or not surface.bends:
        return surface
    from sklearn.ensemble import HistGradientBoostingRegressor

    inputs, parts = np.unique(surface.bent_variables), []
    for rows in stages:
        values = sample.variables(rows.history)
        residual, weights = left(rows, surface(values) + surface.intercepts[rows.history.stage])
        own = np.vstack([residual, weights * rows.sample_weight, padded(values, inputs)])
        parts.append(own[:, own[1] > 0])
    table = np.hstack(parts)
    model = HistGradientBoostingRegressor(
        learning_rate=0.3,
        max_iter=_MAX_TREES,
        max_leaf_nodes=20,
        max_features=0.5,
        l2_regularization=1000,  # rows: a small leaf is mostly noise
        early_stopping=True,
        validation_fraction=_HELD_OUT,
        n_iter_no_change=_PATIENCE,
        random_state=first.seed,
    )
    uneven = None if np.ptp(table[1]) == 0 else table[1] / table[1].mean()
    with threadpool_limits(1, user_api="openmp"):  # which the import may only just have loaded
        model.fit(quantise(table[2:]).T, quantise(table[0]), uneven)
    gain = model.validation_score_[0] / model.validation_score_[-1] - 1
    if gain * _HELD_OUT * table.shape[1] < _CHANCE_GAIN:
        return surface
    return replace(surface, trees=Trees(inputs, model, gain))
