"""What the shape of a log says about how to lay it out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.data.grid import LEAST_PERIODS_TO_POOL
from dynmpe.data.pooled import PooledPanel

_LEAST_EVENTS = 10  # fewer may all fall on last rows by chance


@dataclass(frozen=True, eq=False)
class Shape:
    """Read off a pooled panel, which takes any entry, exit and gaps."""

    panel: PooledPanel

    @cached_property
    def length(self) -> int:
        """The periods in the series of a typical row."""
        unit = self.panel.calendar.unit
        return int(np.median(np.bincount(unit)[unit]))

    @property
    def is_long(self) -> bool:
        return self.length >= LEAST_PERIODS_TO_POOL

    @cached_property
    def everyone_stays(self) -> bool:
        """Whether all units are there in the last period, so that none can have ended."""
        period = self.panel.calendar.period
        return bool((period[self._is_last] == period.max()).all())

    @property
    def has_gaps(self) -> bool:
        before, _ = self.panel.calendar.unbroken
        return bool(np.count_nonzero(before == 0) > len(self.panel))

    @property
    def outcome_comes_once(self) -> bool:
        """Whether each unit has one outcome: on all of its rows, or on its last after zeros."""
        outcome = self.panel.trajectories.outcomes[0]
        if np.ptp(outcome) == 0:
            return False
        at_the_end = (
            not outcome[~self._is_last].any() and np.count_nonzero(outcome) >= _LEAST_EVENTS
        )
        return bool(at_the_end or (outcome == outcome[self.panel.calendar.first]).all())

    @cached_property
    def _is_last(self) -> Array:
        return np.diff(self.panel.calendar.unit, append=-1) != 0
