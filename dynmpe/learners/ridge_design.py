"""From columns of features to the ridge regressions of any number of targets on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from dynmpe.learners.ridge import Array, Gram, LinearModel, effective

_CROWDING_PENALTY = 4000.0  # 10 at twenty rows a column, and 250 at four
_CHUNK = 1024
_ROUNDING = _CHUNK  # machine epsilons, in a sum over a chunk
_MOST_LEVERAGE = 0.95


class Design:
    """(columns, rows) features: one array, or for each of some stages a list of blocks of them.

    The groups in `undersmoothed` are shrunk less than would predict best, as far as there are
    rows to pay for it, and `doubted` columns are left out unless the evidence is clear.
    `redundancy` rows count as one. If all blocks are float32, so are the products within a
    chunk of rows, at twice the speed.
    """

    def __init__(
        self,
        columns: Array | Sequence[Sequence[Array]],
        groups: Array,
        weights: Array,
        undersmoothed: Sequence[int] = (),
        redundancy: float = 1.0,
        doubted: Array | int = 0,
    ) -> None:
        self._stages = [[columns]] if isinstance(columns, np.ndarray) else columns
        self._groups, self._undersmoothed = groups, undersmoothed
        self._doubted = np.broadcast_to(doubted, len(groups))
        self._weights = effective(weights) / redundancy
        self._lengths = np.array([blocks[0].shape[1] for blocks in self._stages])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._precision = np.result_type(np.float32, *self._stages[0])
        self._fits: dict[bytes, tuple[float, Array, Array]] = {}
        root = np.sqrt(self._weights).astype(self._precision)
        self._products: dict[int, Array] = {}
        self._sums = np.zeros((len(self._lengths), len(groups)))
        stride = max(1, len(weights) // 100)
        sample = np.hstack([np.vstack([b[:, ::stride] for b in own]) for own in self._stages])
        self._origin = sample.mean(axis=1).astype(self._precision)
        uneven = np.ptp(root) > 0 or root[0] != 1
        for stage, rows, blocks in self._chunks():
            chunk = np.concatenate(blocks, dtype=self._precision)
            chunk -= self._origin[:, None]  # near the mean, so that centring loses no digits
            if uneven:
                chunk *= root[rows]
            products, before = chunk @ chunk.T, self._products.get(stage)
            self._products[stage] = products if before is None else before + products.astype(float)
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
        columns, root = np.hstack([*map(np.vstack, self._stages)]), np.sqrt(self._weights)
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
        products, sums = np.zeros((len(self._groups),) * 2), stages @ self._sums
        for stage in np.flatnonzero(stages).tolist():
            products += self._products[stage]
        centred = products - np.outer(sums, sums) / count
        # A column that is constant in these stages is left with rounding errors, and not with zero.
        rounding = _ROUNDING * np.finfo(self._precision).eps * products.diagonal()
        np.einsum("ii->i", centred)[centred.diagonal() < rounding] = 0
        gram = Gram.of(centred, self._groups, count)
        return gram, self._origin + sums / count

    def _moments(self, centred: Array) -> Array:
        weighted = (np.atleast_2d(centred) * self._weights).T
        size = np.abs(weighted).max(axis=0).clip(1e-300)  # float32 has a short range
        weighted = (weighted / size).astype(self._precision)
        parts = [
            np.vstack([block @ weighted[rows] for block in blocks])
            for _, rows, blocks in self._chunks()
        ]
        shift = np.outer(self._origin, weighted.sum(axis=0, dtype=float))
        moments = size * (np.sum(parts, axis=0, dtype=float) - shift)
        return moments.reshape(len(self._groups), *centred.shape[:-1])

    def _penalty(self, gram: Gram, moment: Array, centred: Array) -> Array:
        light = np.isin(gram.groups, self._undersmoothed)
        ceiling = np.where(light, 1 + _CROWDING_PENALTY * (light.sum() / gram.count) ** 2, np.inf)
        total = float(centred**2 @ self._weights)
        penalty = np.minimum(gram.penalties(moment, total), ceiling)
        return gram.pruned(penalty, moment, total, self._doubted)

    def _chunks(self) -> Iterator[tuple[int, slice, list[Array]]]:
        """All columns for a few rows at a time, which keeps the work in the processor's cache."""
        for stage, blocks in enumerate(self._stages):
            for start in range(0, self._lengths[stage], _CHUNK):
                own = [block[:, start : start + _CHUNK] for block in blocks]
                first = self._starts[stage] + start
                yield stage, slice(first, first + own[0].shape[1]), own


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
