"""A column of timestamps, as the times that a local clock showed."""

import re

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.files.dates import YEAR, parse_dates
from dynmpe.files.numerals import NOT_AVAILABLE
from dynmpe.files.tables import distinct, reading_note

_ISO = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d[^Mm]*"
_ZONE = r"(?: ?(?:Z|[+-]\d\d?(?::?\d\d)?|[A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+|\[.*\]|\(.*\)))"
_CLOCK = rf",?[ T:]+(\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)?( ?[AaPp][Mm])?{_ZONE}*"
_SERIAL_DAYS = (32_874, 60_000)  # 1990 to 2064, as Excel counts
_UNIX_SECONDS = (5e8, 5e9)  # 1985 to 2128, in which no count of periods falls


def local_times(name: str, column: pd.Series) -> tuple[Array, str | None] | None:
    """Each row's time in whole seconds (NaT if empty), and how it is read. None for no dates.

    A zone or offset is dropped and not applied: a sale at 23:30 belongs to that day where it was.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(pd.Index(column.cat.categories).take(column.cat.codes, True, np.nan))
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        times = pd.DatetimeIndex(column)
        zone = None if times.tz is None else f"in the zone {times.tz}"
        return times.tz_localize(None).to_numpy(dtype="datetime64[s]"), zone
    if column.dtype.kind in "iuf":
        return _from_numbers(column.to_numpy(dtype=float, na_value=np.nan))
    return _from_text(name, column.astype("string"), reading_note(column, "dayfirst"))


def _from_numbers(numbers: Array) -> tuple[Array, str | None] | None:
    """Days written as 20240131, Unix time in seconds or milliseconds, or a spreadsheet's days."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    digits = pd.Series([f"{end:.0f}" for end in (low, *numbers[:100], high) if end == end])
    if digits.str.match(rf"{YEAR}(?:0[1-9]|1[0-2])[0-3]\d").all():
        if not (low >= 1e7 and high < 1e8):
            return None  # 2024013109 is an hour of 2024, and no Unix time
        codes, days = pd.factorize(numbers)
        dates = pd.to_datetime([f"{day:.0f}" for day in days], format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else (_at(dates, codes), None)
    for scale in (1, 1000):
        if _UNIX_SECONDS[0] * scale < low and high < _UNIX_SECONDS[1] * scale:
            return np.floor(numbers / scale).astype("datetime64[s]"), "taken as Unix time, in UTC"
    if _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
        seconds = np.rint(86_400 * numbers).astype("timedelta64[s]")
        return np.datetime64("1899-12-30") + seconds, "taken as a spreadsheet's day numbers"
    return None


def _from_text(
    name: str, text: pd.Series, dayfirst: bool | None
) -> tuple[Array, str | None] | None:
    """Days and times of day are parsed apart, as each has few distinct values."""
    days, clock_codes, clocks = _split(name, text)
    codes, cells = distinct(name, days)
    named = ~cells.str.lower().isin(NOT_AVAILABLE) if len(cells) else np.zeros(0, dtype=bool)
    if not named.any():
        return None
    spelled = cells[named].str.replace(rf"^({YEAR})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if spelled.str.fullmatch(rf"{YEAR}-(?:0[1-9]|1[0-2])").all():
        spelled += "-01"
    if (dates := parse_dates(name, spelled, dayfirst, exact=True)) is None:
        return None
    times = _at(dates, np.append(np.where(named, named.cumsum() - 1, -1), -1)[codes])
    zoned = any(re.search(rf":\d\d[.,\d]*(?: ?[AP]M)?{_ZONE}", cell) for cell in text[:20].dropna())
    seconds = np.array(
        [*(_seconds_of_day(name, clock) for clock in clocks.tolist()), 0], "timedelta64[s]"
    )
    return times + seconds[clock_codes], "each in the zone written with it" if zoned else None


def _split(name: str, text: pd.Series) -> tuple[pd.Series, Array, pd.Index]:
    """The text of each day, and codes of the distinct times of day. Slicing is the quick way."""
    if text.str.fullmatch(_ISO).all():
        return text.str.slice(0, 10), *distinct(name, text.str.slice(11, 19))
    if text.head(20).str.fullmatch(r"\d{8}T\d{6}.*").any():
        text = text.str.replace(r"T(\d\d)(\d\d)(\d\d)", r"T\1:\2:\3", regex=True)
    if (clock := re.search(f"{_CLOCK}$", str(text.iloc[0]))) and text.str.len().nunique() == 1:
        codes, ends = pd.factorize(text.str.slice(clock.start()))
        if ends.str.fullmatch(_CLOCK).all():
            clocks = ends.str.replace(_CLOCK, r"\1\2", regex=True)
            return text.str.slice(0, clock.start()), codes, clocks
    found = text.str.replace(rf"^.*?{_CLOCK}.*$|^.*$", r"\1\2", regex=True)
    return text.str.replace(_CLOCK, "", regex=True), *distinct(name, found)


def _seconds_of_day(name: str, clock: str) -> int:
    hour, minute, second, *_ = [*map(int, re.findall(r"\d+", clock)), 0]
    if hour > 24 or minute > 59 or second > 60:
        raise DataError(f"The column {name!r} holds the time {listed([clock])}. Correct it.")
    if (half := clock[-2:].lower()) in ("am", "pm"):
        hour = hour % 12 + 12 * (half == "pm")
    return 3600 * hour + 60 * minute + min(second, 59)


def _at(dates: pd.DatetimeIndex, codes: Array) -> Array:
    return np.append(dates.to_numpy(dtype="datetime64[s]"), np.datetime64("NaT", "s"))[codes]
