"""What is to be estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import KnownLaw, NuisanceLearner
from dynmpe.core.rows import Rows
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine.splits import Split, Splits

if TYPE_CHECKING:
    from dynmpe.engine.censoring import DropoutLearner
    from dynmpe.engine.stage import HeldOut


@dataclass(frozen=True, eq=False)
class Plan:
    """One estimation.

    Attributes:
        data: In canonical order.
        settings: With the kernel as an object.
        weight_learner: None to use the exact weights of `policy` instead.
        policy: The known law of the action, if any.
        observe: Called where each stage is fitted, for whatever else needs the fitted functions.
    """

    data: Trajectories
    settings: Settings
    splits: Splits
    outcome_learner: NuisanceLearner
    weight_learner: NuisanceLearner | None
    dropout_learner: "DropoutLearner"
    policy: Callable[[History], KnownLaw] | None
    observe: Callable[["Plan", "HeldOut"], Any]

    @property
    def lags(self) -> int:
        """How many lags get an effect of their own."""
        return min(self.settings.lags, self.data.horizon)

    def reach(self, stage: int) -> int:
        """The last lag whose outcome counts in the return from `stage`."""
        remaining, limit = self.data.horizon - stage, self.settings.max_lag
        return remaining if limit is None else min(remaining, limit)

    def history(self, data: Trajectories, stage: int, units: Array) -> History:
        memory = self.settings.history
        return History(data, stage, units, None if memory == "full" else memory)

    def rows(
        self, data: Trajectories, split: Split, stage: int, units: Array, targets: Array
    ) -> Rows:
        """Training rows. `targets` has the same-period outcome first and the return last."""
        entropy = np.random.SeedSequence([self.settings.seed, *split, stage])
        return Rows(
            history=self.history(data, stage, units),
            action=data.action(stage, units),
            target=targets[-1].copy(),
            outcome=targets[0].copy(),
            sample_weight=data.weights[units],
            cluster=self.splits.groups[units],
            kernel=self.settings.kernel,
            seed=int(entropy.generate_state(1)[0] >> 1),
        )
