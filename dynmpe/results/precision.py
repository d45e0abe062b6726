"""How a standard error shrinks as a study grows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from dynmpe.core.trajectories import Array
from dynmpe.results.inference import NORMAL_FROM, Sample
from dynmpe.results.record import Record
from dynmpe.results.twoway import MIN_BLOCKS, MIN_CLUSTERS, time_blocks

MAX_SIZE = 10**9
_LEAST_FACTOR, _MOST_FACTOR, _MOST_HIDDEN = 0.25, 20, 1.4
_CLEARLY = 2.0  # standard errors
_MOST_LASTING = 0.95  # of the variance
_BLOCK_GROWTH = 2 / 3  # the number of blocks of time goes with this power of the periods


@dataclass(frozen=True)
class Precision:
    """The variance of an estimate: a part that falls as the study grows, and one that lasts.

    A study's size is its units or, if pooled, its periods.

    Attributes:
        pilot: The pilot's size.
        falling: That part of the variance, at the pilot's size.
        freedom: Its degrees of freedom, at the pilot's size.
        growth: The power of the size with which those grow.
        lost: How much of any size gives no score: the periods at the ends of a pooled panel.
        lasting: The part due to lasting differences between a pooled panel's series.
        modelled: How much of that the outcome model holds.
        hidden: How much more may last than the pilot shows.
        series: How many series or clusters those are.
    """

    pilot: int
    falling: float
    freedom: float
    growth: float = 1.0
    lost: int = 0
    lasting: float = 0.0
    modelled: float = 0.0
    hidden: float = 0.0
    series: float = np.inf

    @classmethod
    def of(cls, record: Record, size: int, plug_in: Array) -> "Precision":
        """From the pilot's scores. Their `plug_in` part shows how the effect differs by series."""
        scores, weights = record.scores.by_stage.sum(axis=1), record.sample_weights
        mean = record.sample.mean(scores)
        variance, freedom = float(mean.covariance[0, 0]), float(mean.freedom[0])
        if record.periods is None or record.clusters is None:
            return cls(size, variance, _effective_groups(record.sample) - 1)
        lost, blocks = record.settings["max_lag"] + 1, time_blocks(record.periods)
        if blocks.max() + 1 >= MIN_BLOCKS and len(np.unique(record.clusters)) < MIN_CLUSTERS:
            return cls(size, variance, _effective_groups(record.sample) - 1, _BLOCK_GROWTH, lost)

        cells = record.clusters.astype(np.int64) * (blocks.max() + 1) + blocks
        by_series, by_cell = Sample(weights, record.clusters), Sample(weights, cells)
        columns = np.column_stack([scores, plug_in, record.scores.by_lag[:, 0]])
        apart, within = (way.mean(columns).covariance for way in (by_series, by_cell))
        series = _effective_groups(by_series)
        lasting, hidden = _lasting(apart, within, series)
        lasting = min(lasting, _MOST_LASTING * variance)
        modelled = float(np.clip(apart[1, 1] - within[1, 1], 0, lasting))
        # More periods add degrees of freedom only where common shocks are what limits them.
        growth = _BLOCK_GROWTH if apart[0, 0] < variance / 2 else 0.0
        falling = variance - lasting
        return cls(size, falling, freedom, growth, lost, lasting, modelled, hidden, series)

    def scaled(self, ratio: float) -> "Precision":
        """That of a design whose rehearsed scores have `ratio` times the variance.

        What lasts, stays. The part that the model misses fades from those scores with the weights.
        """
        kept = self.modelled + (self.lasting - self.modelled) * min(ratio, 1) ** 2
        falling = ratio * (self.falling + self.lasting) - kept
        return replace(self, falling=max(falling, ratio * self.falling / 2))

    def std_error(self, size: int) -> float:
        return float(np.sqrt(self.lasting + self.falling / self._factor(size)))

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
        hidden = min(self.hidden, self.falling)
        worst = replace(self, lasting=self.lasting + hidden, falling=self.falling - hidden)
        near = size >= self.smallest and self._factor(size) <= _MOST_FACTOR
        return near and worst.std_error(size) <= _MOST_HIDDEN * self.std_error(size)

    def _factor(self, size: int) -> float:
        """How many times the pilot's scores a study has."""
        return (size - self.lost) / (self.pilot - self.lost)

    def _freedom(self, size: int) -> float:
        freedom = (self.freedom + 1) * self._factor(size) ** self.growth - 1
        if self.lasting > self.falling / self._factor(size):
            freedom = min(freedom, self.series - 1)
        return np.inf if freedom > NORMAL_FROM else max(freedom, 1.0)


def roughness(record: Record) -> float:
    """The standard error of the pilot's standard error, as a share of it."""
    scores, sample = record.scores.by_stage.sum(axis=1), record.sample
    mean = sample.mean(scores)
    squares = _totals(sample, sample.shares * (scores - mean.values[0])) ** 2
    by_tails = np.sum((squares / (squares.sum() or 1) - 1 / len(squares)) ** 2) / 4
    return float(np.sqrt(max(by_tails, 1 / (2 * mean.freedom[0]))))


def _lasting(apart: Array, within: Array, series: float) -> tuple[float, float]:
    """The variance due to lasting differences, and how much more may hide in its error.

    The covariances, by series and by cell, are of the scores and then of guides to them. The
    scores show all such differences, but noisily. A guide with less noise shows its share sharply.
    """
    between, freedom = apart - within, max(series - 1, 1)
    errors = np.diag(within) * np.sqrt(2 / freedom)
    guided = [0.0]
    for j in np.flatnonzero(np.diag(between)[1:] > 2 * _CLEARLY * errors[1:]) + 1:
        chance = within[0, 0] * apart[j, j] / freedom
        guided.append((between[0, j] ** 2 - chance) / between[j, j])
    # The non-negative garrote: nothing within chance, and nearly all that lies far beyond.
    rest, limit = between[0, 0] - max(guided), _CLEARLY * errors[0]
    lasting = max(guided) + (rest - limit**2 / rest if rest > limit else 0)
    return float(lasting), float(max(between[0, 0] - lasting, 0) + errors[0])


def _totals(sample: Sample, values: Array) -> Array:
    return values if sample.clusters is None else np.bincount(sample.clusters, values)


def _effective_groups(sample: Sample) -> float:
    return float(1 / np.sum(_totals(sample, sample.shares) ** 2))
