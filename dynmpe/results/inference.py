"""Standard errors for weighted means of scores: the leave-one-cluster-out jackknife.

For independent units of equal weight it is the usual `std(ddof=1) / sqrt(n)`. With few or
unequal clusters it undoes the pull of each cluster on the mean that it is measured from.
"""

from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.results.estimates import Estimates

_NORMAL_FROM = 98.5  # degrees of freedom: 100 equal units


class Sample:
    """How the rows of a score matrix were drawn: their weights, and their clusters if any."""

    def __init__(self, weights: Array, clusters: Array | None = None) -> None:
        scaled = weights / np.max(weights)
        self.shares = scaled / scaled.sum()
        self.clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]

    def totals(self, values: Array) -> Array:
        """(units,) values summed within each cluster."""
        return values if self.clusters is None else np.bincount(self.clusters, values)

    def mean(self, scores: Array) -> Estimates:
        """The weighted mean of (units,) scores, or of each column of (units, effects)."""
        columns = scores.reshape(len(scores), -1)
        values = self.shares @ columns
        moves = np.empty((columns.shape[1], len(self._leverage)))
        for move, column, value in zip(moves, columns.T, values, strict=True):
            move[:] = self.totals(self.shares * (column - value)) * self._inflation
        return Estimates(values, moves @ moves.T, np.full(len(values), self._freedom))

    @cached_property
    def _leverage(self) -> Array:
        leverage = self.totals(self.shares)
        if leverage.max() > 1 - 1e-12:
            raise DataError(
                "One unit or cluster holds all the weight, so there is no standard error. "
                "Check the weight and cluster columns."
            )
        return leverage

    @cached_property
    def _inflation(self) -> Array:
        return inflation(self._leverage)

    @cached_property
    def _freedom(self) -> float:
        return degrees_of_freedom(self._leverage)


def inflation(leverage: Array) -> Array:
    """What turns each cluster's share of the residuals into its jackknife term."""
    return np.sqrt(1 - 1 / len(leverage)) / (1 - leverage)


def degrees_of_freedom(leverage: Array) -> float:
    """The effective number of clusters less one, from their shares (which sum to one)."""
    freedom = max(1 / float(leverage @ leverage) - 1, 1.0)
    return np.inf if freedom > _NORMAL_FROM else freedom
