"""The part of a variable that the units of a period share, by alternating projections."""

from dataclasses import dataclass

import numpy as np

from dynmpe.core.trajectories import Array, Trajectories

_SMALL_PERIOD = 40  # units: with more, what `recentred` mends is under a tenth of an error
_ROUNDS = 6  # of alternating means; a balanced panel needs one
# A variable scales with its unit if the units' levels differ by over this factor in a typical
# pair, and its spread grows faster than the root of its level, as that of pure counts does.
_UNEQUAL, _SCALING_POWER = 1.5, 0.45


@dataclass(frozen=True, eq=False)
class PeriodMeans:
    """Codes from 0 for each decision's `unit`, and for its `period` or that within its group."""

    unit: Array
    period: Array
    weights: Array

    @classmethod
    def of(cls, data: Trajectories) -> "PeriodMeans":
        assert data.cells is not None
        return cls(data.cells[0], data.cells[1], data.weights)

    def shared(self, values: Array) -> Array:
        """Each decision's part of what its period shares, with mean zero over a unit's periods.

        A busy week adds to a small store's sales less than to a large one's, so a variable that
        scales with its unit shares in proportion.
        """
        level, effect = self._mean(values, self.unit), np.zeros(len(values))
        scale = level if self._scales(values, level) else np.ones(len(values))
        # Small counts are noisy for their size, so a larger unit has somewhat more say.
        say = np.sqrt(np.minimum(scale, np.median(scale))) * (scale > 0)
        relative = np.divide(values, scale, out=np.zeros(len(values)), where=scale > 0)
        balanced = len(values) == (self.unit.max() + 1) * (self.period.max() + 1)
        for _ in range(1 if balanced and np.ptp(self.weights) == 0 else _ROUNDS):
            own = self._mean(relative - effect, self.unit)
            effect = self._mean(relative - own, self.period, say)
        return scale * effect

    def _mean(self, values: Array, codes: Array, say: Array | float = 1.0) -> Array:
        weights = self.weights * say
        return (np.bincount(codes, weights * values) / np.bincount(codes, weights).clip(1e-300))[
            codes
        ]

    def _scales(self, values: Array, level: Array) -> bool:
        if values.min() < 0 or np.isin(values, (0, 1)).all():
            return False
        first = np.unique(self.unit, return_index=True)[1]
        level, variance = level[first], self._mean((values - level) ** 2, self.unit)[first]
        varies = variance > 1e-12 * level**2
        if varies.sum() < 3 or np.std(logs := np.log(level[varies])) < np.log(_UNEQUAL) / 2:
            return False
        return bool(np.polyfit(logs, np.log(variance[varies]) / 2, 1)[0] > _SCALING_POWER)


def recentred(data: Trajectories, training: Array, targets: Array) -> Array:
    """Targets for training, whose period means are zero among the training units themselves.

    Otherwise those means mirror the held-out units' noise, which a model would learn.
    """
    if data.cells is None or data.units >= _SMALL_PERIOD * (data.cells[1].max() + 1):
        return targets
    unit, period = (np.unique(codes, return_inverse=True)[1] for codes in data.cells[:, training])
    means = PeriodMeans(unit, period, data.weights[training])
    centred = np.array([target - means.shared(target) for target in targets])
    return centred.clip(targets.min()) if targets.min() >= 0 else centred
