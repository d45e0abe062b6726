"""Standard errors for weighted means of scores: the leave-one-cluster-out jackknife.

For independent units of equal weight it is the usual `std(ddof=1) / sqrt(n)`. With few or
unequal clusters it undoes the pull of each cluster on the mean that it is measured from.
"""

from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.inference.estimates import Estimates

MIN_GROUP_UNITS = 10
MIN_GROUP_CLUSTERS = 3
NORMAL_FROM = 98.5  # degrees of freedom: 100 equal units
_WHOLE = 1 - 1e-9  # a leverage at which nothing is left once the cluster is taken out
_SLIGHT_LEVERAGE = 0.02


class Sample:
    """How the rows of a score matrix were drawn: their weights, and their clusters if any.

    Without clusters, each unit is its own.
    """

    def __init__(self, weights: Array, clusters: Array | None = None) -> None:
        scaled = np.asarray(weights, dtype=float) / np.max(weights)
        self.shares = scaled / scaled.sum()
        self.clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]

    def mean(self, scores: Array) -> Estimates:
        """The weighted mean of (units,) scores, or of each column of (units, effects)."""
        columns = scores.reshape(len(scores), -1)
        leverage = self._leverage
        inflation = _inflation(leverage, len(leverage))
        values, moves = np.empty(columns.shape[1]), np.empty((columns.shape[1], len(leverage)))
        for position, column in enumerate(columns.T):
            values[position] = np.sum(self.shares * column)
            moves[position] = self.totals(self.shares * (column - values[position])) * inflation
        freedom = _freedom(np.full(len(values), leverage @ leverage))
        return Estimates(values, moves @ moves.T, freedom)

    def group_means(self, scores: Array, groups: Array) -> Estimates:
        """The mean in each of the groups 0, 1, ...; one too small for an error has NaN."""
        from scipy import sparse

        count = int(groups.max()) + 1
        shares = self.shares / np.bincount(groups, self.shares)[groups]
        values = np.bincount(groups, shares * scores)
        cells, cell_of_unit = np.unique(self._codes * count + groups, return_inverse=True)
        cluster, group = np.divmod(cells, count)
        leverage = np.bincount(cell_of_unit, shares)
        clusters = np.bincount(group)
        thin = (np.bincount(groups) < MIN_GROUP_UNITS) | (clusters < MIN_GROUP_CLUSTERS)
        thin[group[leverage > _WHOLE]] = True
        residuals = np.bincount(cell_of_unit, shares * (scores - values[groups]))
        inflation = _inflation(np.where(thin[group], 0, leverage), clusters[group])
        moves = sparse.csr_array((residuals * inflation, (cluster, group)))
        freedom = _freedom(np.bincount(group, leverage**2))
        return Estimates(values, (moves.T @ moves).toarray(), freedom).without_errors(thin)

    def regression(self, scores: Array, basis: Array, to_terms: Array) -> Estimates:
        """Weighted least squares on a (units, k) `basis` that is orthonormal under `shares`.

        `to_terms` maps its coefficients to those reported. One that a single cluster
        determines has a NaN error.
        """
        coefficients = basis.T @ (self.shares * scores)
        residuals = self.shares * (scores - basis @ coefficients)
        leverage = self.totals(self.shares * np.einsum("ij,ij->i", basis, basis))
        moves = np.column_stack([self.totals(residuals * column) for column in basis.T])
        slight = leverage < _SLIGHT_LEVERAGE
        # Exact for a single unit, and at most 2% too wide for a cluster.
        moves[slight] /= 1 - leverage[slight, None]
        directions = to_terms / np.linalg.norm(to_terms, axis=1, keepdims=True)
        thin = np.zeros(len(to_terms), dtype=bool)
        for cluster in np.flatnonzero(~slight):
            rows = np.flatnonzero(self._codes == cluster)
            spectrum, axes = np.linalg.eigh((basis[rows].T * self.shares[rows]) @ basis[rows])
            kept = spectrum < _WHOLE
            thin |= (np.abs(directions @ axes[:, ~kept]) > 1e-6).any(axis=1)
            moves[cluster] = axes[:, kept] @ (moves[cluster] @ axes[:, kept] / (1 - spectrum[kept]))
        moves = moves @ to_terms.T
        covariance = moves.T @ moves * (1 - 1 / len(moves))
        partial_leverages = (self.totals(self.shares * (basis @ d) ** 2) for d in directions)
        freedom = _freedom(np.array([shares @ shares for shares in partial_leverages]))
        return Estimates(to_terms @ coefficients, covariance, freedom).without_errors(thin)

    def totals(self, values: Array) -> Array:
        """Each cluster's sum."""
        return values if self.clusters is None else np.bincount(self.clusters, values)

    @cached_property
    def _codes(self) -> Array:
        return np.arange(len(self.shares)) if self.clusters is None else self.clusters

    @cached_property
    def _leverage(self) -> Array:
        leverage = self.totals(self.shares)
        if leverage.max() > _WHOLE:
            raise DataError(
                "One unit or cluster holds all the weight, so there is no standard error. "
                "Check the weight and cluster columns."
            )
        return leverage


def _inflation(leverage: Array, clusters: Array | int) -> Array:
    """What turns a cluster's share of the residuals into its jackknife term."""
    return np.sqrt(1 - 1 / clusters) / (1 - leverage)


def _freedom(sum_of_squared_shares: Array) -> Array:
    """The effective number of clusters less one."""
    freedom = np.maximum(1 / sum_of_squared_shares - 1, 1.0)
    return np.where(freedom > NORMAL_FROM, np.inf, freedom)
