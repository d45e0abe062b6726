"""What is to be estimated, and how the units are split."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import KnownLaw, NuisanceLearner, PerturbationKernel
from dynmpe.core.rows import Rows, assign_folds
from dynmpe.core.trajectories import Array, Trajectories

if TYPE_CHECKING:
    from dynmpe.engine.censoring import DropoutLearner


class Split(NamedTuple):
    """One fold of one repeat of the cross-fitting."""

    repeat: int
    fold: int


@dataclass(frozen=True, eq=False)
class Plan:
    """One estimation.

    Attributes:
        data: In canonical order.
        weight_learner: None to use the exact weights of `policy` instead.
        policy: The known law of the action, if any.
        lags: How many lags get an effect of their own.
        max_lag: The last lag that counts towards the return, or None for all.
        memory: How many past stages a history holds in full, or None for all.
        folds: (repeats, units), the fold in which each unit is scored.
    """

    data: Trajectories
    kernel: PerturbationKernel
    outcome_learner: NuisanceLearner
    weight_learner: NuisanceLearner | None
    dropout_learner: "DropoutLearner"
    policy: Callable[[History], KnownLaw] | None
    discount: float
    lags: int
    max_lag: int | None
    memory: int | None
    folds: Array
    seed: int

    @property
    def stages(self) -> range:
        return range(1, self.data.horizon + 1)

    @property
    def splits(self) -> list[Split]:
        count = int(self.folds.max()) + 1
        return [Split(repeat, fold) for repeat in range(len(self.folds)) for fold in range(count)]

    def training(self, split: Split) -> Array:
        return np.flatnonzero(self.folds[split.repeat] != split.fold)

    def held_out(self, split: Split) -> Array:
        return np.flatnonzero(self.folds[split.repeat] == split.fold)

    def reach(self, stage: int) -> int:
        """The last lag whose outcome counts in the return from `stage`."""
        remaining = self.data.horizon - stage
        return remaining if self.max_lag is None else min(remaining, self.max_lag)

    def rows(
        self, data: Trajectories, split: Split, stage: int, units: Array, targets: Array
    ) -> Rows:
        """Training rows. `targets` has the same-period outcome first and the return last."""
        return Rows(
            history=History(data, stage, units, self.memory),
            action=data.action(stage, units),
            target=targets[-1].copy(),
            outcome=targets[0].copy(),
            sample_weight=data.weights[units],
            cluster=units.copy() if data.clusters is None else data.clusters[units],
            kernel=self.kernel,
            seed=int(np.random.SeedSequence([self.seed, *split, stage]).generate_state(1)[0] >> 1),
        )


def draw_folds(data: Trajectories, folds: int, repeats: int, seed: int) -> Array:
    """(repeats, units) fold numbers, with clusters whole."""
    groups = np.arange(data.units) if data.clusters is None else data.clusters
    # A stream of its own: users often simulate their data from default_rng(seed).
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xF01D,)))
    return np.array([assign_folds(groups, folds, rng) for _ in range(repeats)], dtype=np.int32)
