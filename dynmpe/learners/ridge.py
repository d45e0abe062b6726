"""Ridge regression with one penalty for each group of columns, set by marginal likelihood."""

from collections.abc import Iterator, Sequence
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
_CROWDING_PENALTY = 4000.0  # 10 at twenty rows a column, and 250 at four
_PROHIBITIVE = 1e4  # times the rows
_CLEAR_EVIDENCE = 6.0  # "strong" on the scale of Kass and Raftery (1995)
_UPDATES = 4
_CHUNK = 1024
_MOST_LEVERAGE = 0.95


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


class Design:
    """Blocks of (columns, rows) features, ready for ridge regressions of any number of targets.

    The groups in `undersmoothed` are shrunk less than would predict best, as far as there are
    rows to pay for it, and `doubted` columns are left out unless the evidence is clear.
    `redundancy` rows count as one. `lengths` cuts the rows into stages. If all blocks are float32,
    so are the products within a chunk of rows, at twice the speed.
    """

    def __init__(
        self,
        blocks: Array | Sequence[Array],
        groups: Array,
        weights: Array,
        undersmoothed: Sequence[int] = (),
        redundancy: float = 1.0,
        lengths: Sequence[int] | None = None,
        doubted: Array | int = 0,
    ) -> None:
        self._blocks = [blocks] if isinstance(blocks, np.ndarray) else blocks
        self._groups, self._undersmoothed = groups, undersmoothed
        self._doubted = np.broadcast_to(doubted, len(groups))
        self._weights = effective(weights) / redundancy
        self._lengths = np.array(lengths or [len(weights)])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._precision = np.result_type(np.float32, *self._blocks)
        self._fits: dict[bytes, tuple[float, Array, Array]] = {}
        root = np.sqrt(self._weights).astype(self._precision)
        self._products = np.zeros((len(self._lengths), len(groups), len(groups)))
        self._sums = np.zeros((len(self._lengths), len(groups)))
        stride = max(1, len(weights) // 100)
        origin = np.concatenate([block[:, ::stride].mean(axis=1) for block in self._blocks])
        self._origin = origin.astype(self._precision)
        uneven = np.ptp(root) > 0 or root[0] != 1
        for stage, rows, chunk in self._chunks():
            if uneven:
                chunk *= root[rows]
            self._products[stage] += chunk @ chunk.T
            self._sums[stage] += chunk @ root[rows]
        self._gram, self._means = self._gram_of(np.ones(len(self._lengths), dtype=bool))

    def fit(self, targets: Array) -> LinearModel:
        """With (targets, rows), the last sets the penalties for all, so that fits add up."""
        return self._fit(targets)[0]

    def fit_each(self, targets: Array) -> LinearModel:
        """Each of (targets, rows) with its own penalties, on the stages where it is not zero."""
        intercepts, coefficients, _ = self._fit_each(targets)
        return LinearModel(intercepts, coefficients)

    def penalties(self, targets: Array) -> Array:
        """(targets, columns): the penalties of `fit_each`, on the columns' own scale."""
        return self._fit_each(targets)[2]

    def left_out(self, target: Array, cluster: Array) -> Array:
        """Each row's prediction from slopes fitted without its cluster.

        The intercept keeps the row: a left-out mean is an exact function of the row's target.
        """
        model, penalty = self._fit(target)
        columns, root = np.vstack(self._blocks), np.sqrt(self._weights)
        whitened = self._gram.whitened(columns - self._means[:, None], penalty) * root
        errors = _left_out_errors(whitened, root * (target - model(columns)), cluster)
        return np.where(root > 0, target - errors / root.clip(1e-300), model(columns))

    def _fit(self, targets: Array) -> tuple[LinearModel, Array]:
        level = targets @ self._weights / self._gram.count
        centred = targets - np.asarray(level)[..., None]
        moments = self._moments(centred)
        last, moment = (centred, moments) if targets.ndim == 1 else (centred[-1], moments[:, -1])
        penalty = self._penalty(self._gram, moment, last)
        coefficients = self._gram.solve(moments, penalty).T
        return LinearModel(level - coefficients @ self._means, coefficients), penalty

    def _fit_each(self, targets: Array) -> list[Array]:
        """Intercepts, coefficients and penalties. No target is fitted twice."""
        keys = [target.tobytes() for target in targets]
        if new := {
            key: row for key, row in zip(keys, targets, strict=True) if key not in self._fits
        }:
            self._fits.update(zip(new, self._new_fits(np.array([*new.values()])), strict=True))
        return [np.array(part) for part in zip(*(self._fits[key] for key in keys), strict=True)]

    def _new_fits(self, targets: Array) -> Iterator[tuple[float, Array, Array]]:
        used = np.logical_or.reduceat(targets != 0, self._starts, axis=1)
        rows = np.repeat(used, self._lengths, axis=1)
        levels = targets @ self._weights / (rows @ self._weights).clip(1e-300)
        centred = targets - levels[:, None] * rows
        for i, moment in enumerate(self._moments(centred).T):
            coefficients, penalties = np.zeros(len(moment)), np.full(len(moment), np.inf)
            gram, means = self._gram, self._means
            if used[i].any():
                gram, means = (gram, means) if used[i].all() else self._gram_of(used[i])
                penalty = self._penalty(gram, moment, centred[i])
                coefficients = gram.solve(moment, penalty)
                penalties[gram.live] = penalty * gram.spread**2
            yield levels[i] - coefficients @ means, coefficients, penalties

    def _gram_of(self, stages: Array) -> tuple[Gram, Array]:
        """The cross-products of some stages' rows, and the columns' means there."""
        count = float(np.add.reduceat(self._weights, self._starts) @ stages)
        products, sums = np.tensordot(stages, self._products, 1), stages @ self._sums
        gram = Gram.of(products - np.outer(sums, sums) / count, self._groups, count)
        return gram, self._origin + sums / count

    def _moments(self, centred: Array) -> Array:
        weighted = (centred * self._weights).T
        size = np.abs(weighted).max(axis=0).clip(1e-300)  # float32 has a short range
        weighted = (weighted / size).astype(self._precision)
        parts = [chunk @ weighted[rows] for _, rows, chunk in self._chunks()]
        return size * np.sum(parts, axis=0, dtype=float)

    def _penalty(self, gram: Gram, moment: Array, centred: Array) -> Array:
        light = np.isin(gram.groups, self._undersmoothed)
        ceiling = np.where(light, 1 + _CROWDING_PENALTY * (light.sum() / gram.count) ** 2, np.inf)
        total = float(centred**2 @ self._weights)
        penalty = np.minimum(gram.penalties(moment, total), ceiling)
        return gram.pruned(penalty, moment, total, self._doubted)

    def _chunks(self) -> Iterator[tuple[int, slice, Array]]:
        """All columns for a few rows at a time, which keeps the work in the processor's cache."""
        for stage, (first, length) in enumerate(zip(self._starts, self._lengths, strict=True)):
            for start in range(first, first + length, _CHUNK):
                rows = slice(start, min(start + _CHUNK, first + length))
                chunk = np.concatenate([b[:, rows] for b in self._blocks], dtype=self._precision)
                chunk -= self._origin[:, None]  # near the mean, so that centring loses no digits
                yield stage, rows, chunk


def _left_out_errors(whitened: Array, errors: Array, cluster: Array) -> Array:
    """`(I - H) ^ -1 errors` within each cluster, where `H` is its block of the hat matrix."""
    order = np.argsort(cluster, stable=True)
    _, starts, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
    inflated = errors.astype(float)
    for size in np.unique(sizes) if len(whitened) else ():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        own = whitened.T[rows]  # (clusters, size, columns)
        if size == 1:
            inflated[rows] /= 1 - np.einsum("cik,cik->ci", own, own).clip(0, _MOST_LEVERAGE)
            continue
        axes, lengths, _ = np.linalg.svd(own, full_matrices=False)
        leverage = (lengths**2).clip(0, _MOST_LEVERAGE)
        along = np.einsum("cik,ci->ck", axes, errors[rows]) * leverage / (1 - leverage)
        inflated[rows] += np.einsum("cik,ck->ci", axes, along)
    return inflated
