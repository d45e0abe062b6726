"""What is done to cross-fitted scores, to free them of the biases of a finite number of periods."""

from dataclasses import replace

from dynmpe.core.trajectories import Array
from dynmpe.engine.score import Scores


def half_panel_jackknife(whole: Array, halves: Array) -> Array:
    """Unit means hold the future, a bias that doubles in half a series (Dhaene and Jochmans)."""
    return 2 * whole - halves


def corrected(scores: Scores, halves: Scores | None, lag_correction: Array | None) -> Scores:
    """`halves` are the scores of `Decisions.halves`, and `lag_correction` is the design's."""
    if halves is not None:
        squares = {name: getattr(scores, name) for name in ("squared_weight", "squared_residual")}
        scores = replace(Scores.combine(half_panel_jackknife, scores, halves), **squares)
    if lag_correction is None:
        return scores
    by_lag, lags = scores.by_lag.copy(), len(lag_correction)
    by_lag[:, :lags] = by_lag[:, :lags] @ lag_correction
    added = (by_lag - scores.by_lag).sum(axis=1, keepdims=True)
    return replace(scores, by_stage=scores.by_stage + added, by_lag=by_lag)
