"""How far an estimate moves when its models are trained on a quarter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.plan import Plan
from dynmpe.engine.splits import Quartered
from dynmpe.results.inference import Sample
from dynmpe.workers.parallel import Workers

_ROUNDS = (0,), (1,), (2, 3, 4)  # the quarters that are fitted together
_MARGIN = 2.0  # standard errors of the move so far


def no_move(unless_under: float = 0.0) -> None:
    """`Fit.move` where it is not to be had."""


@dataclass(frozen=True, eq=False)
class Quarters:
    """`scores` are the units' under `plan`, in the panel's order."""

    plan: Plan
    splits: Quartered
    workers_for: Callable[[Plan], Workers]
    scores: Array
    sample: Sample
    _fitted: dict[tuple[int, ...], Array] = field(default_factory=dict)  # several checks may ask

    def move(self, unless_under: float = 0.0) -> tuple[float, float] | None:
        """As `Fit.move`."""
        parts = np.zeros_like(self.scores)
        for turns in _ROUNDS:
            try:
                if turns not in self._fitted:
                    self._fitted[turns] = self._fit(turns)
            except DataError:  # a quarter lacks what some stage needs
                return None
            parts += self._fitted[turns]
            mean = self.sample.mean(parts * len(self.splits.turns) / (turns[-1] + 1))
            move = float(mean.values[0]), float(mean.std_errors[0])
            if turns is not _ROUNDS[-1] and abs(move[0]) + _MARGIN * move[1] < unless_under:
                return None
        return move

    def _fit(self, turns: tuple[int, ...]) -> Array:
        """The part of each unit's move that comes from these quarters."""
        splits = replace(self.splits, turns=turns)
        small = replace(self.plan, splits=splits, observe=None)
        if small.data.later is not None:  # the total is all that is compared
            small = replace(small, settings=replace(small.settings, lags=1))
        scored = np.concatenate([small.data.positions[splits.held_out(s)] for s in splits.all()])
        shares = np.bincount(scored, minlength=len(self.scores)) / splits.scores_a_unit
        return cross_fit(small, self.workers_for(small)).by_stage.sum(axis=1) - shares * self.scores
