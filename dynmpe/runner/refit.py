"""How far an estimate moves when its models are trained on a quarter of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import SUBSAMPLES, Splits, SubsampleSplits
from dynmpe.inference.jackknife import Sample
from dynmpe.workers.parallel import Workers

_ROUNDS = (0,), (1,), (2,), tuple(range(3, SUBSAMPLES))  # the subsamples that are fitted together
# In standard errors of the move so far: how far four more subsamples may take it, and how far it
# must be over a size to need none.
_REACH, _PLAINLY = 1.5, 3.0
_LEAST_CLUSTERS, _LEAST_UNITS = 50, 300  # a subsample of fewer is too little to learn from
_PLENTY = 20_000  # units, past which one more score each is enough to measure a move


@dataclass(frozen=True, eq=False)
class SubsampleRefit:
    """`scores` are the units' under `spec`, in the panel's order."""

    spec: FitSpec
    workers_for: Callable[[FitSpec], Workers]
    scores: Array
    sample: Sample
    _fitted: dict[tuple[int, ...], Array] = field(default_factory=dict)  # several checks may ask

    def move(self, unless_under: float = 0.0, sign: float = 0.0) -> tuple[float, float] | None:
        """As `Fit.move`."""
        data, parts = self.spec.data, np.zeros_like(self.scores)
        fewest = min(len(data.at_risk(stage)) for stage in data.stages)
        too_few = data.groups.max() + 1 < _LEAST_CLUSTERS or fewest < _LEAST_UNITS
        if too_few or self.spec.splits.trains_apart:
            return None
        for turns in _ROUNDS:
            try:
                if turns not in self._fitted:
                    self._fitted[turns] = self._fit(turns)
            except DataError:  # a subsample lacks what some stage needs
                return None
            parts += self._fitted[turns]
            mean = self.sample.mean(parts * SUBSAMPLES / (turns[-1] + 1))
            move = float(mean.values[0]), float(mean.std_errors[0])
            size, noise, left = abs(move[0]), move[1], 1 - turns[-1] / (SUBSAMPLES - 1)
            if not (unless_under and left):
                continue
            if np.sign(sign) * move[0] - _PLAINLY * noise > unless_under:
                return move
            # Scoring fewer units than one subsample leaves out adds noise of its own.
            scored = min((turns[-1] + 1) * self._splits.scored / (SUBSAMPLES - 1), 1)
            # Such fits broke down, and differ from one another by far more than that error says.
            broken = noise * np.sqrt(scored) > self.sample.mean(self.scores).std_errors[0]
            if broken or size + _REACH * np.sqrt(left) * noise < unless_under:
                return None
        return move

    @cached_property
    def _splits(self) -> SubsampleSplits:
        data = self.spec.data
        folds = Splits.by_cluster(data, SUBSAMPLES, 1, self.spec.settings.seed).folds
        scored = SUBSAMPLES - 1 if data.units < _PLENTY else 1
        return SubsampleSplits(folds, self.spec.splits.groups, scored=scored)

    def _fit(self, turns: tuple[int, ...]) -> Array:
        """The part of each unit's move that comes from these subsamples."""
        splits = replace(self._splits, turns=turns)
        total = replace(self.spec.settings, lags=1)  # which is all that is compared
        small = replace(self.spec, settings=total, splits=splits, observe=None, later_doses=None)
        scored = np.concatenate([small.data.positions[splits.held_out(s)] for s in splits.all()])
        shares = np.bincount(scored, minlength=len(self.scores)) / splits.scores_a_unit
        return cross_fit(small, self.workers_for(small)).total - shares * self.scores
