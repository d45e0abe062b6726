"""A column of timestamps, as the times that a local clock showed."""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.files.dates import YEAR, parse_dates
from dynmpe.files.numerals import NOT_AVAILABLE
from dynmpe.files.tables import distinct, reading_note

Coded: TypeAlias = tuple[Array, pd.Index]  # as `distinct` gives

_ISO = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d[^Mm]*"
_ZONE = r"(?: ?(?:Z|[+-]\d\d?(?::?\d\d)?|[A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+|\[.*\]|\(.*\)))"
_CLOCK = rf",?[ T:]+(\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)?( ?[AaPp][Mm])?{_ZONE}*"
_HOUR = r",?(?:[ T]+\d\d?|[ T]*):"  # what a clock has up to the first colon of its cell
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
        if (times := pd.DatetimeIndex(column)).tz is None:
            return times.to_numpy(dtype="datetime64[s]"), None
        return _on_the_clock(times), f"in the zone {times.tz}"
    if column.dtype.kind in "iuf":
        return _from_numbers(column.to_numpy(dtype=float, na_value=np.nan))
    return _from_text(name, column.astype("string"), reading_note(column, "dayfirst"))


def _on_the_clock(times: pd.DatetimeIndex) -> Array:
    """The zone's offset is looked up for each hour, and for each row only where it changes."""

    def exactly(some: pd.DatetimeIndex) -> Array:
        return some.tz_localize(None).to_numpy(dtype="datetime64[s]")

    seconds = times.tz_convert(None).to_numpy(dtype="datetime64[s]")
    hours = seconds.view(np.int64) // 3600
    first, last = hours.min(), hours.max()
    if times.hasnans or last - first > len(times):
        return exactly(times)
    marks = (3600 * np.arange(first, last + 2)).astype("datetime64[s]")
    offsets = exactly(pd.DatetimeIndex(marks, tz="UTC").tz_convert(times.tz)) - marks
    hours -= first
    local, changing = seconds + offsets[hours], (offsets[1:] != offsets[:-1])[hours]
    local[changing] = exactly(times[changing])
    return local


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
    (codes, cells), (clock_codes, clocks) = _split(name, text)
    named = ~cells.str.lower().isin(NOT_AVAILABLE) if len(cells) else np.zeros(0, dtype=bool)
    if not named.any():
        return None
    spelled = cells[named].str.replace(rf"^({YEAR})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if spelled.str.fullmatch(rf"{YEAR}-(?:0[1-9]|1[0-2])").all():
        spelled += "-01"
    if (dates := parse_dates(name, spelled, dayfirst, exact=True)) is None:
        return None
    times = _at(dates, np.append(np.where(named, named.cumsum() - 1, -1), -1))[codes]
    zoned = any(re.search(rf":\d\d[.,\d]*(?: ?[AP]M)?{_ZONE}", cell) for cell in text[:20].dropna())
    seconds = np.array(
        [*(_seconds_of_day(name, clock) for clock in clocks.tolist()), 0], "timedelta64[s]"
    )
    return times + seconds[clock_codes], "each in the zone written with it" if zoned else None


def _split(name: str, text: pd.Series) -> tuple[Coded, Coded]:
    """The days, and the times of day. Slicing is the quick way."""
    if all(part.str.fullmatch(_ISO).all() for part in (text.head(20), text)):
        return distinct(name, text.str.slice(0, 10)), distinct(name, text.str.slice(11, 19))
    if text.head(20).str.fullmatch(r"\d{8}T\d{6}.*").any():
        text = text.str.replace(r"T(\d\d)(\d\d)(\d\d)", r"T\1:\2:\3", regex=True)
    (day_codes, days), (clock_codes, clocks) = _cut_before_clock(text)
    if not days.str.contains(":").any() and clocks.str.fullmatch(f"(?:{_CLOCK})?").all():
        clocks = clocks.str.replace(f"^{_CLOCK}$", r"\1\2", regex=True)
        return _merged(name, day_codes, days), _merged(name, clock_codes, clocks)
    # More follows the clock, as the year does in "Mon Jan 1 09:00:00 2024".
    clocks = text.str.replace(rf"^.*?{_CLOCK}.*$|^.*$", r"\1\2", regex=True)
    return distinct(name, text.str.replace(_CLOCK, "", regex=True)), distinct(name, clocks)


def _cut_before_clock(text: pd.Series) -> tuple[tuple[Array, pd.Series], tuple[Array, pd.Series]]:
    """Codes and texts of each cell's two parts. Patterns see only the distinct pieces of a cut."""
    (head_codes, heads), (tail_codes, tails) = _cut_after_colon(text.fillna(""))
    hour_codes, hours = pd.factorize(heads.str.replace(rf"^.*?({_HOUR})$|^.*$", r"\1", regex=True))
    codes, pairs = pd.factorize((hour_codes * len(tails))[head_codes] + tail_codes)
    hour, tail = np.divmod(pairs, len(tails))
    clocks = pd.Series(hours.array.take(hour)) + pd.Series(tails.array.take(tail))
    return (head_codes, heads.str.replace(f"{_HOUR}$", "", regex=True)), (codes, clocks)


def _cut_after_colon(text: pd.Series) -> list[tuple[Array, pd.Series]]:
    """Codes and texts of each cell up to its first colon, if it has one, and of the rest."""
    ends = text.str.find(":").to_numpy(dtype=int) + 1
    codes, pieces = np.empty((2, len(text)), dtype=np.intp), (list[pd.Series](), list[pd.Series]())
    for end in np.flatnonzero(np.bincount(ends)).tolist():
        cells = pd.Series(text.array[rows := ends == end])
        spans = ((0, end), (end, None)) if end else ((0, None), (0, 0))
        for own, found, span in zip(codes, pieces, spans, strict=True):
            part, values = pd.factorize(cells.str.slice(*span))
            own[rows] = part + sum(map(len, found))
            found.append(pd.Series(values))
    return [(own, pd.concat(found)) for own, found in zip(codes, pieces, strict=True)]


def _merged(name: str, codes: Array, cells: pd.Series) -> Coded:
    same, values = distinct(name, cells)
    return same[codes], values


def _seconds_of_day(name: str, clock: str) -> int:
    hour, minute, second, *_ = [*map(int, re.findall(r"\d+", clock)), 0]
    if hour > 24 or minute > 59 or second > 60:
        raise DataError(f"The column {name!r} holds the time {listed([clock])}. Correct it.")
    if (half := clock[-2:].lower()) in ("am", "pm"):
        hour = hour % 12 + 12 * (half == "pm")
    return 3600 * hour + 60 * minute + min(second, 59)


def _at(dates: pd.DatetimeIndex, codes: Array) -> Array:
    return np.append(dates.to_numpy(dtype="datetime64[s]"), np.datetime64("NaT", "s"))[codes]
