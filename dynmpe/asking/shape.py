"""What the shape of a log says about how to lay it out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.data.events.bins import suggested_every
from dynmpe.data.grid import LEAST_PERIODS_TO_POOL
from dynmpe.data.pooled import PooledPanel

_MOSTLY = 0.5  # of the steps: with more gaps than that, the periods are no calendar
_LEAST_EVENTS = 10  # fewer may all fall on last rows by chance


@dataclass(frozen=True, eq=False)
class Shape:
    """Read off a pooled panel, which takes any entry, exit and gaps."""

    panel: PooledPanel

    @cached_property
    def length(self) -> int:
        """The periods that the series of a typical row spans, its gaps included."""
        calendar = self.panel.calendar
        spans = (calendar.tick - calendar.tick[calendar.first])[self._is_last] + 1
        return int(np.median(spans[calendar.unit]))

    @property
    def is_long(self) -> bool:
        return self.length >= LEAST_PERIODS_TO_POOL

    @cached_property
    def everyone_stays(self) -> bool:
        """Whether all units are there in the last period, so that none can have ended."""
        period = self.panel.calendar.period
        return bool((period[self._is_last] == period.max()).all())

    @cached_property
    def gap_share(self) -> float:
        """The share of the steps from a row to its unit's next that skip a period."""
        before, units = self.panel.calendar.unbroken[0], len(self.panel)
        return int(np.count_nonzero(before == 0) - units) / max(len(before) - units, 1)

    def require_calendar(self) -> None:
        """Rows at scattered times are events or visits, and only the user knows which."""
        if self.gap_share <= _MOSTLY:
            return
        calendar = self.panel.calendar
        times = pd.Series(calendar.periods.labels[calendar.period])
        every = suggested_every(times.name, times, calendar.unit)
        text = (
            f"The rows are not one period apart: {self.gap_share:.0%} of them follow a gap in "
            f'{times.name!r}. If each is simply the next decision, pass gaps="close".'
        )
        ways: list[dict[str, Any]] = [{"gaps": "close"}]
        if every != "period":
            text += f' If they are events, such as sales, gather them with every="{every}".'
            ways.append({"every": every})
        text += " To use only the rows that are one period apart, pass pooled=True."
        raise DataError(text, *ways, {"pooled": True}, code="gaps")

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
