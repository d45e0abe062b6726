"""Standard errors when scores depend on one another both within a unit and within a period."""

from collections.abc import Callable

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.inference.estimates import Estimates
from dynmpe.inference.jackknife import NORMAL_FROM, Sample

MIN_CLUSTERS, MIN_BLOCKS = 10, 4  # fewer leave a variance with hardly any degrees of freedom


def time_blocks(periods: Array) -> Array:
    """Runs of about the cube root of the periods, so that most neighbours share a run."""
    rank = np.unique(periods, return_inverse=True)[1]
    count = int(rank.max()) + 1
    return rank * (count // max(1, int(np.cbrt(count)))) // count


def sample_of(weights: Array, clusters: Array, periods: Array) -> Sample:
    """Two-way clustering (Cameron, Gelbach and Miller). A way with too few clusters is left out."""
    blocks = time_blocks(periods)
    if blocks.max() + 1 < MIN_BLOCKS:
        return Sample(weights, clusters)
    if len(np.unique(clusters)) < MIN_CLUSTERS:
        return Sample(weights, blocks)
    return TwoWay(weights, clusters, blocks)


class TwoWay(Sample):
    """The jackknife by unit, plus that by block of time, less that by both.

    The sum is never less than either way alone, and its degrees of freedom are Satterthwaite's.
    """

    def __init__(self, weights: Array, clusters: Array, blocks: Array) -> None:
        super().__init__(weights, clusters)
        cells = clusters.astype(np.int64) * (blocks.max() + 1) + blocks
        self.ways = [Sample(weights, codes) for codes in (clusters, blocks, cells)]

    def mean(self, scores: Array) -> Estimates:
        return self._combined(lambda way: way.mean(scores))

    def group_means(self, scores: Array, groups: Array) -> Estimates:
        return self._combined(lambda way: way.group_means(scores, groups))

    def regression(self, scores: Array, basis: Array, to_terms: Array) -> Estimates:
        return self._combined(lambda way: way.regression(scores, basis, to_terms))

    def _combined(self, estimate: Callable[[Sample], Estimates]) -> Estimates:
        units, times, cells = map(estimate, self.ways)
        by_unit, by_time, by_both = (np.diag(way.covariance) for way in (units, times, cells))
        # One unit's own effect needs no spread between units. One period's effect has no error.
        by_unit = np.where(np.isnan(by_unit), 0, by_unit)
        variance = np.maximum(by_unit + np.maximum(by_time - by_both, 0), by_time)
        shape = np.nan_to_num(units.covariance) + np.nan_to_num(times.covariance - cells.covariance)
        values, axes = np.linalg.eigh(shape)
        shape = (axes * values.clip(0)) @ axes.T if values.min() < 0 else shape
        # What the floors add goes on the diagonal, where it cannot overstate a correlation.
        scale = np.sqrt(np.minimum(1, _share(variance, np.diag(shape))))
        covariance = shape * np.outer(scale, scale)
        np.fill_diagonal(covariance, variance)
        own = _share(by_unit, variance)
        with np.errstate(divide="ignore"):
            freedom = 1 / (own**2 / units.freedom + (1 - own) ** 2 / times.freedom)
        freedom = np.where(freedom > NORMAL_FROM, np.inf, freedom)
        return Estimates(units.values, covariance, freedom).without_errors(np.isnan(variance))


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.ones(len(part)), where=whole > 0)
