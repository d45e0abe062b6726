"""Where each row of a pooled panel stands: in which unit's series, and when."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.data.periods import Periods
from dynmpe.files.dates import is_even

MAX_PERIODS = 1_000_000

_DAY = 86_400e6  # dates stand on their line in microseconds
_CYCLES = {"year": 365.25 * _DAY, "week": 7 * _DAY, "day": _DAY}


@dataclass(frozen=True, eq=False)
class Calendar:
    """Rows in order of unit and period.

    Attributes:
        periods: The distinct periods, named by the time column.
        unit, period: Each row's codes.
        tick: Its place in time. A unit's consecutive periods have consecutive ticks.
    """

    periods: Periods
    unit: Array
    period: Array
    tick: Array

    @classmethod
    def of(cls, periods: Periods, unit: Array, period: Array, close_gaps: bool) -> "Calendar":
        if len(periods.labels) > MAX_PERIODS:
            raise DataError(
                f"There are {len(periods.labels):,} periods, over the limit of {MAX_PERIODS:,} for "
                "a pooled panel. Group the rows into longer periods."
            )
        tick = np.arange(len(unit)) if close_gaps else _ticks(periods.positions)[period]
        return cls(periods, unit, period, tick)

    def take(self, rows: Array) -> "Calendar":
        return replace(self, unit=self.unit[rows], period=self.period[rows], tick=self.tick[rows])

    @cached_property
    def first(self) -> Array:
        """The first row of each row's unit."""
        return _start_of_run(np.diff(self.unit, prepend=-1) != 0)

    @cached_property
    def unbroken(self) -> tuple[Array, Array]:
        """How many periods before each row, and after it, its unit has without a gap."""
        rows = np.arange(len(self.unit))
        starts = (rows == self.first) | (np.diff(self.tick, prepend=0) != 1)
        before, run = rows - _start_of_run(starts), np.cumsum(starts) - 1
        return before, np.bincount(run)[run] - 1 - before

    def earlier(self, rows: Array, lag: int) -> Array:
        """The row `lag` periods before each. Failing that the last before it, or else the first."""
        key = self.unit.astype(np.int64) * (self.tick.max() + 1) + self.tick
        return np.maximum(np.searchsorted(key, key[rows] - lag, "right") - 1, self.first[rows])

    def trend_and_seasons(self) -> Iterator[dict[str, Array]]:
        """Groups of smooth functions of time, with a value for each period."""
        labels, positions = self.periods.labels, self.periods.positions.astype(float)
        yield {"(trend)": (positions - positions.mean()) / (positions.std() or 1)}
        step = np.median(np.diff(positions))
        for name, length in _CYCLES.items() if step >= 1e6 else ():
            if 2.5 * step < length < np.ptp(positions) / 1.5 and not np.array_equal(
                labels, positions
            ):
                angle = 2 * np.pi * positions / length
                yield {
                    f"(sine of the {name})": np.sin(angle),
                    f"(cosine of the {name})": np.cos(angle),
                }

    def labels(self, units: pd.Index) -> pd.MultiIndex:
        """Each row's unit and period, as the user calls them."""
        levels = [units.get_level_values(level)[self.unit] for level in range(units.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, self.periods.labels[self.period]])


def _ticks(positions: Array) -> Array:
    """Whole steps of the usual length, so that a period which nobody logged leaves a gap."""
    if is_even(positions):
        return np.arange(len(positions))
    steps = np.diff(positions)
    usual = np.quantile(steps, 0.25, method="lower")
    return np.r_[0, np.cumsum(np.rint(steps / usual).clip(1, 1000))].astype(np.int64)


def _start_of_run(starts: Array) -> Array:
    return np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
