"""Text that names a date, in any of the usual spellings."""

import re
import warnings

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array

MONTH_AND_YEAR = r"(0?[1-9]|1[0-2])[./-]((?:19|20)\d\d)"

_YEAR_LAST = re.compile(r"(?:[^\W\d]+,? )?(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b\.?,?(.*)")
_HAS_YEAR = r".*\b\d{4}(?:\b|T).*|\d\d?[ -]?[A-Za-z]{3,9}[ -]?\d\d(?:\d\d)?\b.*"
_MONTH_NAME = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"


def parse_dates(name: str, text: pd.Index, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """The dates that the text names, or None if some of it names none."""
    text = text.str.replace(f"^{MONTH_AND_YEAR}$", r"\2-\1-01", regex=True)
    text = text.str.replace(r"^((?:19|20)\d\d)[./-](0?[1-9]|1[0-2])$", r"\1-\2-01", regex=True)
    if text.str.fullmatch(r"[A-Za-z]{3}-\d\d").all():
        # A spreadsheet's "Jan-24", unless the number is a day.
        months = pd.to_datetime(text, format="%b-%y", errors="coerce")
        return months if not months.hasnans and is_even(_ticks(months)) else None
    if any(map(_YEAR_LAST.fullmatch, text)):
        return _day_or_month_first(name, text, dayfirst)
    return _spelled_out(text)


def is_even(positions: Array) -> bool:
    """Whether points are evenly spaced, give or take the lengths of months and clock changes."""
    steps = np.diff(np.unique(positions))
    return len(steps) == 0 or bool(steps.max() <= 1.25 * steps.min())


def _ticks(dates: pd.DatetimeIndex) -> Array:
    return dates.to_numpy(dtype="datetime64[us]").astype(np.int64)


def _spelled_out(text: pd.Index) -> pd.DatetimeIndex | None:
    """Dates that start with the year or name the month, and so read only one way."""
    year_first = text.str.match(r"\d{4}[./-](?:0?[1-9]|1[0-2])[./-]\d")
    named = text.str.contains(_MONTH_NAME) & text.str.fullmatch(_HAS_YEAR)
    if not (year_first | named).all():
        return None
    with warnings.catch_warnings(action="ignore"):  # about names of time zones
        dates = pd.to_datetime(text, format="mixed", utc=True, errors="coerce")
    return None if dates.hasnans else dates.tz_localize(None)


def _read_as(text: pd.Index, order: str) -> pd.DatetimeIndex | None:
    """The dates if their three numbers come in this order, such as "dmy"."""

    def year_first(cell: str) -> str:
        if (match := _YEAR_LAST.fullmatch(cell)) is None:
            return cell
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
        century = "" if len(part["y"]) == 4 else "19" if part["y"] >= "69" else "20"
        return f"{century}{part['y']}-{part['m']}-{part['d']}{match[5]}"

    return _spelled_out(text.map(year_first))


def _day_or_month_first(name: str, text: pd.Index, dayfirst: bool | None) -> pd.DatetimeIndex:
    orders = {None: ("dmy", "mdy"), True: ("dmy",), False: ("mdy",)}[dayfirst]
    readings = [dates for order in orders if (dates := _read_as(text, order)) is not None]
    even = [dates for dates in readings if is_even(_ticks(dates))]
    year_first = None if even or dayfirst is not None else _read_as(text, "ymd")
    if not readings or (year_first is not None and is_even(_ticks(year_first))):
        given = "" if dayfirst is None else f" with the {'day' if dayfirst else 'month'} first"
        raise DataError(
            f"The dates in {name!r} ({listed(text, 3)}) do not all read in one order of day, month "
            f"and year{given}. Write them as 2024-01-31."
        )
    ranks = [pd.factorize(dates, sort=True)[0] for dates in readings]
    if np.array_equal(ranks[0], ranks[-1]):
        return (even or readings)[0]
    if text.str.match(r"\d+\.").all() and is_even(_ticks(readings[0])):
        return readings[0]  # dates with dots put the day first
    raise DataError(
        f"The dates in {name!r} are ambiguous: {listed(text[ranks[0] != ranks[1]], 3)} may have "
        "the day or the month first, and the order of the periods depends on it. Say which with "
        "dayfirst=True or dayfirst=False when reading, or write them as 2024-01-31.",
        {"dayfirst": True},
        {"dayfirst": False},
    )
