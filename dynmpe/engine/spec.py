"""What is to be estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import DropoutLearner, KnownLaw, NuisanceLearner
from dynmpe.core.rows import Rows
from dynmpe.core.settings import Settings
from dynmpe.core.traits import on_atoms
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine import checked
from dynmpe.engine.splits import Split, Splits

if TYPE_CHECKING:
    from dynmpe.engine.stage import HeldOut


@dataclass(frozen=True, eq=False)
class FitSpec:
    """One cross-fitting.

    Attributes:
        data: In canonical order.
        settings: With the kernel as an object.
        weight_learner: None to use the exact weights of `policy` instead.
        policy: The known law of the action, if any.
        observe: Called where each stage is fitted, for whatever else needs the fitted functions.
        share: Under 1 while `splits` leaves out several folds, to prepare for all of them.
        later_doses: (lags, units) of a pooled panel, for a learner that fits many targets at once.
    """

    data: Trajectories
    settings: Settings
    splits: Splits
    outcome_learner: NuisanceLearner
    weight_learner: NuisanceLearner | None
    dropout_learner: DropoutLearner
    policy: Callable[[History], KnownLaw] | None
    observe: Callable[["FitSpec", "HeldOut"], Any] | None
    share: float = 1.0
    later_doses: Array | None = None

    @property
    def lags(self) -> int:
        """How many lags get an effect of their own."""
        return min(self.settings.lags, len(self.data.stages) + len(self.data.ahead))

    def reach(self, stage: int | None = None) -> int:
        """The last lag whose outcome counts in the return from `stage`, by default the first."""
        data, limit = self.data, self.settings.max_lag
        remaining = data.horizon - (stage or data.stages[0]) + len(data.ahead)
        return remaining if limit is None else min(remaining, limit)

    def history(self, data: Trajectories, stage: int, units: Array) -> History:
        memory = self.settings.history
        return History(data, stage, units, None if memory == "full" else memory)

    def deciding(self, stage: int, among: Array) -> Array:
        """Those of some units that are at risk and on no atom. The others' scores are zero."""
        units, kernel = self.data.at_risk(stage, among), self.settings.kernel
        seen = History(self.data, stage, units), self.data.action(stage, units)
        atoms = checked.call("kernel", kernel, on_atoms, kernel, *seen) if len(units) else None
        return units if atoms is None else units[~atoms]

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
            share=self.share,
        )
