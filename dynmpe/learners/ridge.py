"""Ridge regression with one penalty for each group of columns, set by marginal likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array: TypeAlias = NDArray[Any]

FLAT = 0
"""The group of columns that are left all but unpenalised."""

_FLAT_PENALTY = 0.02
_START_PENALTY, _START_A_COLUMN = 100.0, 4.0
_PROHIBITIVE = 1e4  # times the rows
_CLEAR_EVIDENCE = 6.0  # "strong" on the scale of Kass and Raftery (1995)
_UPDATES = 4


def effective(weights: Array) -> Array:
    """Weights that sum to the effective number of rows, as a likelihood needs."""
    return weights * (weights.sum() / (weights @ weights))


def design_effect(residuals: Array, cells: Array) -> float:
    """How many rows are worth one independent row, given (columns, rows) `residuals`.

    It is 1 unless rows that share a cell are clearly alike, as when a branch sets one price.
    """
    codes = np.unique(cells, return_inverse=True)[1]
    count = codes.max() + 1
    if count == len(codes) or count < 2:
        return 1.0
    together = np.array([np.sum(np.bincount(codes, row) ** 2) for row in residuals])
    effect = float(np.max(together / np.sum(residuals**2, axis=1).clip(1e-300), initial=1))
    return effect if effect > 1.2 + 4 * np.sqrt(2 / count) else 1.0


@dataclass(frozen=True, eq=False)
class Gram:
    """The cross-products of centred, weighted columns, from which any target is fitted.

    Attributes:
        scaled: Cross-products of the live columns, each scaled to unit variance.
        live: The columns that vary.
        count: The sum of the weights.
    """

    scaled: Array
    spread: Array
    live: Array
    groups: Array
    count: float

    @classmethod
    def of(cls, products: Array, groups: Array, count: float) -> "Gram":
        """Columns must be on a scale near 1: one with a tiny variance counts as constant."""
        variance = products.diagonal() / count
        live = variance > 1e-10
        spread = np.sqrt(variance[live])
        scaled = (products if live.all() else products[live][:, live]) / np.outer(spread, spread)
        return cls(scaled, spread, live, groups[live], count)

    def penalties(self, moment: Array, total: float) -> Array:
        """Each live column's penalty after a few MacKay updates; an idle group's grows large."""
        moment, flat = moment[self.live] / self.spread, self.groups == FLAT
        penalty = self._first_penalty
        for step in range(0 if flat.all() or total <= 0 else _UPDATES):
            root = self._inverse_root(penalty) if step else self._first_root
            coefficient = root.T @ (root @ moment)
            used = 1 - penalty * np.einsum("ij,ij->j", root, root)
            squares = float(total - coefficient @ (moment + penalty * coefficient))
            freedom = max(self.count - 1 - float(used.sum()), self.count / 10)
            noise = max(squares, 1e-12 * total) / freedom
            size = np.bincount(self.groups, coefficient**2)
            update = noise * np.bincount(self.groups, used) / np.maximum(size, 1e-30 * noise)
            limited = update.clip(_FLAT_PENALTY, _PROHIBITIVE * self.count)
            penalty = np.where(flat, _FLAT_PENALTY, limited[self.groups])
        return penalty

    def pruned(self, penalty: Array, moment: Array, total: float, doubted: Array) -> Array:
        """`penalty`, prohibitive for what backward elimination drops.

        Columns that share a positive number in `doubted` are tested together.
        """
        tests = doubted[self.live]
        if not (rest := np.flatnonzero(tests)).size or total <= 0:
            return penalty
        moment, root = moment[self.live] / self.spread, self._inverse_root(penalty)
        coefficient, penalty = root.T @ (root @ moment), penalty.copy()
        noise = max(total - float(coefficient @ moment), 1e-12 * total) / self.count
        mean, covariance = coefficient[rest], root[:, rest].T @ root[:, rest]

        def evidence(own: Array) -> float:
            """Twice the log Bayes factor, by the Savage-Dickey ratio."""
            block = covariance[own][:, own]
            shrinkage = np.linalg.slogdet(block * penalty[rest[own]])[1]
            return float(mean[own] @ np.linalg.solve(block, mean[own]) / noise + shrinkage)

        while len(rest):
            own = min((tests[rest] == test for test in np.unique(tests[rest])), key=evidence)
            if evidence(own) >= _CLEAR_EVIDENCE:
                break
            # The others' posterior, given that this group is zero: one may now be needed.
            gain = np.linalg.solve(covariance[own][:, own], covariance[own][:, ~own]).T
            mean = mean[~own] - gain @ mean[own]
            covariance = covariance[~own][:, ~own] - gain @ covariance[own][:, ~own]
            penalty[rest[own]], rest = _PROHIBITIVE * self.count, rest[~own]
        return penalty

    def solve(self, moments: Array, penalty: Array) -> Array:
        """Coefficients of the original columns, for (columns,) or (columns, targets) moments."""
        coefficients = np.zeros(moments.shape)
        if self.live.any():
            scaled = (moments[self.live].T / self.spread).T
            solution = lapack.dpotrs(self._factor(penalty), scaled, lower=True)[0]
            coefficients[self.live] = (solution.T / self.spread).T
        return coefficients

    def fit(self, moment: Array, total: float) -> Array:
        return self.solve(moment, self.penalties(moment, total))

    def whitened(self, columns: Array, penalty: Array) -> Array:
        """Centred columns whose cross-products are the hat matrix, per unit of weight."""
        if not self.live.any():
            return columns[:0]
        return (self._inverse_root(penalty) / self.spread) @ columns[self.live]

    @property
    def _first_penalty(self) -> Array:
        """A crowded group starts further from interpolating the rows, which few updates undo."""
        crowding = _START_A_COLUMN * np.bincount(self.groups)[self.groups]
        return np.where(self.groups == FLAT, _FLAT_PENALTY, np.maximum(_START_PENALTY, crowding))

    @cached_property
    def _first_root(self) -> Array:
        return self._inverse_root(self._first_penalty)

    def _inverse_root(self, penalty: Array) -> Array:
        return lapack.dtrtri(self._factor(penalty), lower=True, overwrite_c=True)[0]

    def _factor(self, penalty: Array) -> Array:
        # The jitter covers rounding in the cross-products, which may come from float32 columns.
        for jitter in (0, 1e-6, 1e-4, 1e-2):
            matrix = self.scaled.copy().T  # symmetric, and now in LAPACK's order
            np.einsum("ii->i", matrix)[:] += penalty + jitter * self.count
            factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
            if not failed:
                return factor
        raise FloatingPointError("the features are not finite")


@dataclass(frozen=True, eq=False)
class LinearModel:
    """`intercept + coefficients . columns`; both have a leading axis if there are many targets."""

    intercept: Array
    coefficients: Array

    def __call__(self, columns: Array) -> Array:
        coefficients = self.coefficients.astype(np.result_type(np.float32, columns), copy=False)
        return coefficients @ columns + np.asarray(self.intercept, float)[..., None]
