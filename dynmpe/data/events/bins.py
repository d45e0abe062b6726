"""The day, week, month, quarter or year in which each event falls."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data.calendar import MAX_PERIODS
from dynmpe.data.periods import order_periods
from dynmpe.data.tables import refuse_empty_cells
from dynmpe.files.stamps import local_times

DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.25}
CHOICES = (*DAYS, "period")

_FREQUENCIES = {"day": "D", "week": "W-SUN", "month": "M", "quarter": "Q", "year": "Y"}
_NEGLIGIBLE_PART = 0.02  # of a period; under one day of a month
_ROWS_A_PERIOD = 5  # at this rate, under 1% of a unit's periods are empty by chance
_FEWEST_PERIODS = 4  # which leaves two once the ends are cut


class Bins(NamedTuple):
    """Consecutive periods, and the one that each row falls in.

    Attributes:
        labels: A cell of the time column for each period.
        codes: Each row's position in `labels`.
        times: A number for each row that puts those of one period in order.
        complete: The positions of the periods that the log covers in full.
        how: The periods in words.
    """

    labels: pd.Series
    codes: Array
    times: Array
    complete: range
    how: str


def bins_of(name: Hashable, column: pd.Series, every: str) -> Bins:
    """With `every="period"`, the periods are the values that the time column already has."""
    if every == "period":
        codes, logged = order_periods(str(name), column)
        refuse_empty_cells("time", name, codes < 0)
        rows = np.zeros(len(logged.labels), dtype=int)
        rows[codes] = np.arange(len(codes))
        return Bins(column.take(rows), codes, codes, range(len(rows)), f"value of {name}")
    if (found := local_times(str(name), column)) is None:
        raise DataError(
            f'every="{every}" needs dates, such as 2024-01-31 09:00, but {name!r} holds '
            f"{listed(column.dropna()[:3]) or 'nothing'}. If its values are the periods already, "
            'pass every="period".',
            {"every": every},
            {"every": "period"},
        )
    times, zone = found
    refuse_empty_cells("time", name, np.isnat(times))
    # The calendar is worked out for the few distinct hours, and not for every row.
    codes, slots, hours = _hours(times.view(np.int64))
    moments = pd.DatetimeIndex((3600 * hours).astype("datetime64[s]"))
    own = moments.to_period(_FREQUENCIES[every])
    periods, how = _span(name, own, every)
    places = periods.get_indexer(own)
    if len(used := np.unique(places)) >= _FEWEST_PERIODS and np.diff(used).min() > 1:
        raise DataError(
            f'No two {every}s in a row have a time in {name!r}, so every="{every}" would fill the '
            'log with empty periods. Choose a longer one, or every="period" for the times as they '
            "are.",
            {"every": every},
            {"every": "period"},
        )
    labels = pd.Series(periods.to_timestamp())
    how += f" (times {zone})" if zone else ""
    of_slot = np.zeros(slots.max() + 1, dtype=np.intp)
    of_slot[slots] = places
    return Bins(labels, of_slot[codes], times.view(np.int64), _complete(moments, own, periods), how)


def suggested_every(name: Hashable, column: pd.Series, unit: Array) -> str:
    """The shortest period in which a unit usually has rows, as a value of `every=`."""
    try:
        found = local_times(str(name), column)
    except DataError:
        found = None
    if found is None or np.isnat(found[0]).any():
        return "period"
    days = found[0].view(np.int64) / 86_400
    if len(steps := np.diff(np.unique(days))) == 0 or steps.min() >= DAYS["week"] - 1:
        return "period"
    spans = pd.Series(days).groupby(unit).agg(["min", "max"])
    rate = len(days) / (spans["max"] - spans["min"] + 1).sum()
    possible = [each for each in DAYS if np.ptp(days) + 1 >= _FEWEST_PERIODS * DAYS[each]]
    busy = (each for each in possible if rate * DAYS[each] >= _ROWS_A_PERIOD)
    return next(busy, possible[-1] if possible else "day")


def _hours(seconds: Array) -> tuple[Array, Array, Array]:
    """A code for each row's hour, the codes in use, and their hours. Counting beats hashing."""
    codes = seconds // 3600
    if codes.max() - (first := codes.min()) > len(codes):
        codes, hours = pd.factorize(codes)
        return codes, np.arange(len(hours)), hours
    codes -= first
    used = np.flatnonzero(np.bincount(codes))
    return codes, used, used + first


def _span(name: Hashable, own: pd.PeriodIndex, every: str) -> tuple[pd.PeriodIndex, str]:
    """All periods from the first to the last, and what they are called."""
    first, last = own.min(), own.max()
    if last.ordinal - first.ordinal >= MAX_PERIODS:
        raise DataError(
            f"The times in {name!r} run from {first} to {last}, over the limit of "
            f"{MAX_PERIODS:,} periods. Correct the dates that are wrong."
        )
    periods = pd.period_range(first, last)
    # A weekend without rows may be chance. Two and more, with none at all, are closing days.
    if every == "day" and own.day_of_week.max() < 5 and (periods.day_of_week > 4).sum() > 2:
        return periods[periods.day_of_week < 5], "working day"
    return periods, "week, from Monday" if every == "week" else every


def _complete(moments: pd.DatetimeIndex, own: pd.PeriodIndex, periods: pd.PeriodIndex) -> range:
    """Without a first period whose rows start later in it than usual, or a last that stop earlier.

    The other periods say what is usual, which allows for opening hours, weekends and weekly dates.
    """
    start, end = (pd.DatetimeIndex(each.to_timestamp()) for each in (own, own + 1))
    parts = pd.Series((moments - start) / (end - start)).groupby(start)
    leads, tails = parts.min().to_numpy(), 1 - parts.max().to_numpy()[::-1]

    def is_cut(silences: Array) -> bool:
        usual = np.quantile(silences[1:], 0.9, method="higher") if len(silences) > 1 else 1
        return bool(silences[0] > usual + _NEGLIGIBLE_PART)

    return range(int(is_cut(leads)), len(periods) - is_cut(tails))
