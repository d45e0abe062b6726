"""How far an estimate moves when its models are trained on a quarter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.plan import Plan
from dynmpe.engine.splits import Quartered
from dynmpe.results.inference import Sample
from dynmpe.workers.parallel import Workers

_MARGIN = 2.0  # standard errors of the first quarter's move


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

    def move(self, unless_under: float = 0.0) -> tuple[float, float] | None:
        """As `Fit.move`."""
        try:
            first = self.sample.mean(len(self.splits.turns) * self._first)
            if abs(first.values[0]) + _MARGIN * first.std_errors[0] < unless_under:
                return None
            mean = self.sample.mean(self._first + self._others)
        except DataError:  # a quarter lacks what some stage needs
            return None
        return float(mean.values[0]), float(mean.std_errors[0])

    @cached_property
    def _first(self) -> Array:
        return self._moves(self.splits.turns[:1])

    @cached_property
    def _others(self) -> Array:
        return self._moves(self.splits.turns[1:])

    def _moves(self, turns: tuple[int, ...]) -> Array:
        """The part of each unit's move that comes from these quarters."""
        splits = replace(self.splits, turns=turns)
        small = replace(self.plan, splits=splits, observe=None)
        if small.data.later is not None:  # the total is all that is compared
            small = replace(small, settings=replace(small.settings, lags=1))
        scored = np.concatenate([small.data.positions[splits.held_out(s)] for s in splits.all()])
        shares = np.bincount(scored, minlength=len(self.scores)) / splits.scores_a_unit
        return cross_fit(small, self.workers_for(small)).by_stage.sum(axis=1) - shares * self.scores
