"""Ratios of estimated means: the delta method's error, and Fieller's interval."""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from dynmpe.core.trajectories import Array
from dynmpe.inference.estimates import Estimates


def ratio_scores(numerator: Array, denominator: Array, shares: Array) -> Array:
    """Scores whose mean is the ratio of two means, and whose spread is the delta method's."""
    below = shares @ denominator
    value = shares @ numerator / below
    return value + (numerator - value * denominator) / below


def deconvolved_scores(outcome: Array, action: Array, shares: Array) -> Array:
    """The same for `b` in `outcome[l] = sum_k b[k] action[l - k]`, from (rows, lags) scores."""
    responses = np.tril(toeplitz(shares @ action))
    value = solve_triangular(responses, shares @ outcome, lower=True)
    gaps = outcome - action @ np.tril(toeplitz(value)).T
    return value + solve_triangular(responses, gaps.T, lower=True, check_finite=False).T


def fieller(joint: Estimates, level: float, simultaneous: bool = False) -> tuple[Array, Array]:
    """Every `r` for which `numerator - r * denominator` may be zero; unbounded if both may be.

    `joint` holds the ratios' `ratio_scores`, and then as many denominators, scaled to mean one.
    """
    count = len(joint.values) // 2
    own, below = np.arange(count), count + np.arange(count)
    ratios = Estimates(joint.values[own], joint.covariance[:count, :count], joint.freedom[own])
    critical = ratios.critical_values(level, simultaneous)
    gap, cross, spread = (
        critical**2 * joint.covariance[pair] for pair in ((own, own), (own, below), (below, below))
    )
    curvature = np.where(spread < 1, 1 - spread, np.nan)
    centre = ratios.values - cross / curvature
    margin = np.sqrt(cross**2 + curvature * gap) / curvature
    unbounded = spread >= 1
    return np.where(unbounded, -np.inf, centre - margin), np.where(
        unbounded, np.inf, centre + margin
    )
