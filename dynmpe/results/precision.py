"""How a standard error shrinks as a study grows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from dynmpe.core.trajectories import Array
from dynmpe.design.pooled import BLOCK_GROWTH
from dynmpe.engine.score import DIRECT
from dynmpe.inference.jackknife import NORMAL_FROM, Sample
from dynmpe.inference.twoway import TwoWay
from dynmpe.results.record import Record

MAX_SIZE = 10**9
_LEAST_FACTOR, _MOST_FACTOR, _MOST_HIDDEN = 0.25, 20, 1.4
_VARIANCE_Z = 2.0  # standard errors at which half of a variance component is believed
_POSITIVE_PART = 0.4  # the mean of that of a standard normal variable


@dataclass(frozen=True)
class Precision:
    """The variance of an estimate: a part that falls as the study grows, and one that lasts.

    A study's size is its units or, if pooled, its periods.

    Attributes:
        pilot: The pilot's size.
        sampling_variance: That part of the variance, at the pilot's size.
        freedom: Its degrees of freedom, at the pilot's size.
        growth: The power of the size with which those grow.
        lost: How much of any size gives no score: the periods at the ends of a pooled panel.
        between_unit_variance: The part due to lasting differences between a pooled panel's series.
        hidden: How much more may last than the pilot shows.
        series: How many series or clusters those are.
    """

    pilot: int
    sampling_variance: float
    freedom: float
    growth: float = 1.0
    lost: int = 0
    between_unit_variance: float = 0.0
    hidden: float = 0.0
    series: float = np.inf

    @classmethod
    def of(cls, record: Record, size: int) -> "Precision":
        """From the pilot's scores. Their plug-in part shows how the effect differs by series."""
        scores, sample = record.scores.total, record.sample
        sampling_variance, groups = sampling_variance_of(record, scores), _effective_groups(sample)
        growth, lost = record.design.study_scaling(record.settings, record.clusters)
        if not isinstance(sample, TwoWay):
            return cls(size, sampling_variance, groups - 1, growth, lost)

        by_series, _, by_cell = sample.ways
        guides = record.scores.others[DIRECT], record.scores.by_lag[:, 0]
        columns = np.column_stack([scores, *guides])
        apart, within = (way.mean(columns).covariance for way in (by_series, by_cell))
        freedom = float(sample.mean(scores).freedom[0])
        # More periods add degrees of freedom only where common shocks are what limits them.
        growth = BLOCK_GROWTH if apart[0, 0] < sampling_variance / 2 else 0.0
        between = _between_units(apart, within, groups)
        return cls(size, sampling_variance, freedom, growth, lost, *between, groups)

    def scaled(self, ratio: float) -> "Precision":
        """That of a design with `ratio` times the variance that falls. What lasts, stays."""
        return replace(self, sampling_variance=ratio * self.sampling_variance)

    def std_error(self, size: int) -> float:
        return (self.between_unit_variance + self.sampling_variance / self._factor(size)) ** 0.5

    def detectable(self, size: int, level: float, power: float) -> float:
        """The smallest effect whose interval at `level` leaves out zero with chance `power`."""
        quantiles = special.stdtrit(self._freedom(size), [(1 + level) / 2, power])
        return float(quantiles.sum()) * self.std_error(size)

    def size_for(self, effect: float, level: float, power: float) -> int | None:
        """The smallest study, from `smallest` on, that detects an effect; None if none does."""
        low, high = self.smallest - 1, MAX_SIZE
        if self.detectable(high, level, power) > effect:
            return None
        while high - low > 1:
            middle = (low + high) // 2
            enough = self.detectable(middle, level, power) <= effect
            low, high = (low, middle) if enough else (middle, high)
        return high

    @property
    def smallest(self) -> int:
        """The smallest study that the pilot can speak for."""
        return self.lost + int(np.ceil(_LEAST_FACTOR * (self.pilot - self.lost)))

    def supports(self, size: int) -> bool:
        """Whether the pilot can speak for a study of this size."""
        hidden = min(self.hidden, self.sampling_variance)
        lasting, falling = self.between_unit_variance + hidden, self.sampling_variance - hidden
        worst = replace(self, between_unit_variance=lasting, sampling_variance=falling)
        near = size >= self.smallest and self._factor(size) <= _MOST_FACTOR
        return near and worst.std_error(size) <= _MOST_HIDDEN * self.std_error(size)

    def _factor(self, size: int) -> float:
        """How many times the pilot's scores a study has."""
        return (size - self.lost) / (self.pilot - self.lost)

    def _freedom(self, size: int) -> float:
        freedom = (self.freedom + 1) * self._factor(size) ** self.growth - 1
        if self.between_unit_variance > self.sampling_variance / self._factor(size):
            freedom = min(freedom, self.series - 1)
        return np.inf if freedom > NORMAL_FROM else max(freedom, 1.0)


def sampling_variance_of(record: Record, scores: Array) -> float:
    """The part of the variance that more data would lower, averaged over columns of scores.

    A two-way error is noisy, since few blocks of time show what their units have in common. So
    that part is shrunk, but not below what the error's floor at zero adds on average.
    """
    ways = record.sample.ways[1:] if isinstance(record.sample, TwoWay) else [record.sample]
    *by_time, variance = (float(np.mean(way.mean(scores).std_errors ** 2)) for way in ways)
    if by_time:
        error = variance * np.sqrt(2 / (_effective_groups(ways[0]) - 1))
        variance += max(_shrunk(by_time[0] - variance, error), _POSITIVE_PART * error)
    return max(float(variance), 1e-300)


def roughness(record: Record) -> float:
    """The standard error of the pilot's standard error, as a share of it."""
    scores, sample = record.scores.total, record.sample
    mean = sample.mean(scores)
    squares = sample.totals(sample.shares * (scores - mean.values[0])) ** 2
    by_tails = np.sum((squares / (squares.sum() or 1) - 1 / len(squares)) ** 2) / 4
    return float(np.sqrt(max(by_tails, 1 / (2 * mean.freedom[0]))))


def _between_units(apart: Array, within: Array, series: float) -> tuple[float, float]:
    """The variance due to lasting differences, and how much more may hide in its error.

    The covariances, by series and by cell, are of the scores and then of guides to them. The
    scores show all such differences, but noisily. A guide with less noise shows its share sharply.
    """
    between, freedom = apart - within, max(series - 1, 1)
    errors = np.diag(within) * np.sqrt(2 / freedom)
    guided = [0.0]
    for j in np.flatnonzero(np.diag(between)[1:] > 2 * _VARIANCE_Z * errors[1:]) + 1:
        chance = within[0, 0] * apart[j, j] / freedom
        guided.append((between[0, j] ** 2 - chance) / between[j, j])
    lasting = max(guided) + _shrunk(between[0, 0] - max(guided), errors[0])
    return float(lasting), float(max(between[0, 0] - lasting, 0) + errors[0])


def _shrunk(value: float, error: float) -> float:
    """Little of a value that is within chance of zero, and nearly all of one far above."""
    return value / (1 + (_VARIANCE_Z * error / value) ** 2) if value > 0 else 0.0


def _effective_groups(sample: Sample) -> float:
    return float(1 / np.sum(sample.totals(sample.shares) ** 2))
