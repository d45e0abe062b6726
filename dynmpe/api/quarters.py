"""How far an estimate moves when its models are trained on a quarter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.plan import Plan
from dynmpe.engine.splits import Quartered
from dynmpe.engine.stage import StageFit
from dynmpe.results.inference import Sample
from dynmpe.workers.parallel import Workers

_CHANCE = 0.15  # of the product's Cauchy-Schwarz bound: how far one quarter may be from all


def no_move(unless_under: float = 0.0) -> None:
    """`Fit.move` where it is not to be had."""


@dataclass(frozen=True, eq=False)
class Quarters:
    """`scores` are the units' under `plan`, in the panel's order, and `evidence` is its too."""

    plan: Plan
    splits: Quartered
    workers_for: Callable[[Plan], Workers]
    scores: Array
    evidence: Evidence
    sample: Sample

    def move(self, unless_under: float = 0.0) -> tuple[float, float] | None:
        """As `Fit.move`."""
        try:
            first, reach = self._first
            if reach < unless_under:
                return None
            mean = self.sample.mean(first + self._others - self.scores)
        except DataError:  # a quarter lacks what some stage needs
            return None
        return float(mean.values[0]), float(mean.std_errors[0])

    @cached_property
    def _first(self) -> tuple[Array, float]:
        """The first quarter's part of the scores, and the largest move that it allows."""
        reach = []
        scores = self._fit((0,), lambda fits, inflation: reach.append(self._reach(fits)))
        # Censoring has a third model, whose errors `_reach` does not see.
        return scores, np.inf if self.plan.data.censored.any() else reach[0]

    @cached_property
    def _others(self) -> Array:
        return self._fit(self.splits.turns[1:])

    def _fit(
        self,
        turns: tuple[int, ...],
        on_fold: Callable[[list[StageFit | None], Array], None] | None = None,
    ) -> Array:
        small = replace(self.plan, splits=replace(self.splits, turns=turns), observe=None)
        if small.data.later is not None:  # the total is all that is compared
            small = replace(small, settings=replace(small.settings, lags=1))
        return cross_fit(small, self.workers_for(small), on_fold).by_stage.sum(axis=1)

    def _reach(self, fits: list[StageFit | None]) -> float:
        """A bias is the mean product of the two models' errors, so their changes gauge a move."""
        weights, product, bound = self.plan.data.weights, 0.0, 0.0
        scored = weights[self.splits.held_out(self.splits.all()[0])].sum()
        for index, fit in enumerate(fits):
            if fit is not None:
                share = self.plan.settings.discount**index * weights[fit.units] / scored
                weight = fit.weight - self.evidence.weight[index, fit.units]
                residual = fit.residual[-1] - self.evidence.residual[index, fit.units]
                product += share @ (weight * residual)
                bound += np.sqrt((share @ weight**2) * (share @ residual**2))
        return float(abs(product) + _CHANCE * bound)
