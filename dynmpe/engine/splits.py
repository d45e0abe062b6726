"""How rows are split for cross-fitting."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynmpe.core.rows import assign_folds
from dynmpe.core.trajectories import Array, Trajectories

SUBSAMPLES = 5  # so that each is a quarter of what the default five folds train on
_RUNS = 4  # of training periods, which the two nuisances take in turn


class Split(NamedTuple):
    """One fold of one repeat of the cross-fitting."""

    repeat: int
    fold: int


@dataclass(frozen=True, eq=False)
class Splits:
    """`folds` is (repeats, units). Units that share one of the `groups` are never parted.

    With `periods`, a fold trains on no period within `margin` of those that it scores.
    """

    folds: Array
    groups: Array
    periods: Array | None = None
    margin: int = 0

    @classmethod
    def by_cluster(cls, data: Trajectories, folds: int, repeats: int, seed: int) -> "Splits":
        # A stream of its own: users often simulate their data from default_rng(seed).
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xF01D,)))
        drawn = [assign_folds(data.groups, folds, rng) for _ in range(repeats)]
        return cls(np.array(drawn, dtype=np.int32), data.groups)

    @classmethod
    def by_time(cls, periods: Array, folds: int, repeats: int, margin: int) -> "Splits":
        """Consecutive blocks of equally many periods, with edges that each repeat moves."""
        rank = np.unique(periods, return_inverse=True)[1]
        count, twice = int(rank.max()) + 1, 2 * repeats  # `training` swaps its halves in turn
        shifted = [(rank + index * count // (folds * twice)) % count for index in range(twice)]
        return cls((np.array(shifted) * folds // count).astype(np.int32), periods, periods, margin)

    def all(self) -> list[Split]:
        return [Split(*pair) for pair in np.ndindex(len(self.folds), int(self.folds.max()) + 1)]

    @property
    def trains_apart(self) -> bool:
        """Whether the two nuisances are fitted on different rows."""
        return self.periods is not None

    @property
    def trains_on_the_rest(self) -> bool:
        """Whether a fold trains on all the others."""
        return self.periods is None

    def training(self, split: Split, for_weight: bool = False) -> Array:
        """In one series, a later action's noise is in this period's return. Models that were both
        fitted on it would err together, so each takes half of the blocks.
        """
        folds = self.folds[split.repeat]
        if self.periods is None:
            return np.flatnonzero(folds != split.fold)
        near = self.periods[folds == split.fold, None] + np.arange(-self.margin, self.margin + 1)
        free = np.flatnonzero(~np.isin(self.periods, np.unique(near)))
        rank = np.unique(self.periods[free], return_inverse=True)[1]
        half = rank * _RUNS // (rank.max(initial=0) + 1) % 2
        return free[half == (for_weight + split.repeat) % 2]

    def held_out(self, split: Split) -> Array:
        return np.flatnonzero(self.folds[split.repeat] == split.fold)

    @property
    def scores_a_unit(self) -> int:
        """How many fits score each unit."""
        return len(self.folds)


@dataclass(frozen=True, eq=False)
class SubsampleSplits(Splits):
    """Each fold in `turns` trains alone, and scores the next `scored` folds."""

    scored: int = SUBSAMPLES - 1
    turns: tuple[int, ...] = tuple(range(SUBSAMPLES))

    def all(self) -> list[Split]:
        return [Split(0, fold) for fold in self.turns]

    @property
    def trains_on_the_rest(self) -> bool:
        return False

    def training(self, split: Split, for_weight: bool = False) -> Array:
        return np.flatnonzero(self.folds[0] == split.fold)

    def held_out(self, split: Split) -> Array:
        return np.flatnonzero((self.folds[0] - split.fold - 1) % SUBSAMPLES < self.scored)

    @property
    def scores_a_unit(self) -> int:
        return self.scored
