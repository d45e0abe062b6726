"""How rows are split for cross-fitting."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynmpe.core.rows import assign_folds
from dynmpe.core.trajectories import Array, Trajectories


class Split(NamedTuple):
    """One fold of one repeat of the cross-fitting."""

    repeat: int
    fold: int


@dataclass(frozen=True, eq=False)
class Splits:
    """`folds` is (repeats, units). Units that share one of the `groups` are never parted."""

    folds: Array
    groups: Array

    @classmethod
    def by_cluster(cls, data: Trajectories, folds: int, repeats: int, seed: int) -> "Splits":
        # A stream of its own: users often simulate their data from default_rng(seed).
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xF01D,)))
        drawn = [assign_folds(data.groups, folds, rng) for _ in range(repeats)]
        return cls(np.array(drawn, dtype=np.int32), data.groups)

    def all(self) -> list[Split]:
        return [Split(*pair) for pair in np.ndindex(len(self.folds), int(self.folds.max()) + 1)]

    def training(self, split: Split) -> Array:
        return np.flatnonzero(self.folds[split.repeat] != split.fold)

    def held_out(self, split: Split) -> Array:
        return np.flatnonzero(self.folds[split.repeat] == split.fold)
