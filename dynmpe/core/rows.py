"""The training data that a learner gets."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.trajectories import Array

if TYPE_CHECKING:
    from dynmpe.core.protocols import PerturbationKernel


@dataclass(frozen=True, eq=False)
class Rows:
    """The training units of one fold at one stage, one row each.

    Attributes:
        history: What was known before the action.
        action: (rows,), or (rows, coordinates) for a vector action.
        target: What `fit_outcome` regresses on history and action: the return or a part of it.
        outcome: This stage's outcome alone, a less noisy hint at what drives the target.
        sample_weight: Positive sampling weights.
        cluster: An integer for each row; rows that share one must stay together in any split.
        kernel: The perturbation whose weights `fit_weight` learns.
        seed: The only source of randomness that a learner may use.
        share: Under 1 if `prepare` is given only so much of the training units: see `needed_share`.
    """

    history: History
    action: Array
    target: Array
    outcome: Array
    sample_weight: Array
    cluster: Array
    kernel: "PerturbationKernel"
    seed: int
    share: float = 1.0

    def __len__(self) -> int:
        return len(self.history)

    def stencil(self, step: float = DEFAULT_STEP) -> Stencil:
        """The backward operator at these rows; `step` is a share of the action's spread."""
        return self.kernel.backward(self.history, self.action, step * self.history.space.scale)

    def folds(self, count: int) -> Array:
        """A seeded fold number for each row, with clusters whole. One cluster gives one fold."""
        return assign_folds(self.cluster, count, np.random.default_rng(self.seed))

    def take(self, rows: Array) -> "Rows":
        """Some of these rows, chosen by index or by a Boolean mask."""
        names = ("action", "target", "outcome", "sample_weight", "cluster")
        arrays = {name: getattr(self, name)[rows] for name in names}
        return replace(self, history=self.history.take(rows), **arrays)


def assign_folds(cluster: Array, count: int, rng: np.random.Generator) -> Array:
    """Deal whole clusters at random into `count` folds of nearly equal numbers of clusters."""
    present = np.bincount(cluster) > 0
    folds = np.zeros(len(present), dtype=np.intp)
    folds[present] = rng.permutation(int(present.sum())) % count
    return folds[cluster]
