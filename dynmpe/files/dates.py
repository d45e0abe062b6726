"""Text that names a date, in any of the usual spellings."""

import re
import warnings

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import in_python, listed
from dynmpe.core.trajectories import Array

_EVEN_RATIO = 1.3  # of the longest step to the shortest; Stata's last week may have 9 days
YEAR = r"(?:19|20)\d\d"
PART_AND_YEAR = rf"([0-5]?\d)[./-]({YEAR})"
YEAR_AND_PART = rf"({YEAR})[./-]([0-5]?\d)"

# English first, then German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar jänner jän janvier janv enero ene gennaio gen janeiro januari",
    "february februar février févr fév fevrier febrero febbraio fevereiro fev februari",
    "march märz mär mrz maerz mars marzo março maart mrt",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag maio mei",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august août aout agosto ago augustus",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc decembre diciembre dic dicembre dezembro",
)
MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in (names[:3], *names.split())
}
_ZONES = {
    **dict.fromkeys(("UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AST": -4, "ADT": -3, "AKST": -9, "AKDT": -8, "HST": -10, "MSK": 3, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_ZONED = r"^(.*:\d\d(?:\.\d+)?(?: ?[AP]M)?) ([A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+)((?: \d{4})?)$"
_YEAR_LAST = re.compile(r"(?:[^\W\d]+,? )?(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b\.?,?(.*)")
_YEAR_FIRST = r"\d{4}[./-]\d\d?[./-]\d"
_HAS_YEAR = r".*\b\d{4}(?:\b|T).*|\d\d?[ -]?[A-Za-z]{3,9}[ -]?\d\d(?:\d\d)?\b.*"
_MONTH_NAME = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED_DAY = r"(?:\d\d?(?:st|nd|rd|th)?[ .-]*[^\d\s]{3,10}|[^\d\s]{3,10} \d\d?(?:st|nd|rd|th)?,? )"
_DAY = rf"\d{{1,4}}[./-]\d\d?[./-]\d{{2,4}}|{_NAMED_DAY}[ -]?\d{{4}}"
FULL_DATE = (
    rf"(?:[A-Za-z]{{3,9}},? )?(?:{YEAR}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-]{YEAR}"
    rf"|\d\d?/\d\d?/\d\d|\d\d[.-]\d\d[.-]\d\d|{_NAMED_DAY}[ -]?{YEAR}|\d\d?-[A-Za-z]{{3}}-\d\d)"
    r"(?:,?[ T:]\d\d?:\d\d.*)?"
)
"""A day, with or without a time. The version 1.2.10 is none."""


def parse_dates(
    name: str, text: pd.Index, dayfirst: bool | None, *, exact: bool = False
) -> pd.DatetimeIndex | None:
    """The dates that the text names, or None if it does not consist of dates.

    Unless they must be `exact`, any reading will do that leaves their order beyond doubt.
    """
    if (months := _months(text)) is not None:
        return months
    given = text
    text, hours = _without_zones(name, _first_days(text))
    if not text.str.match(_YEAR_FIRST).all() and any(map(_YEAR_LAST.fullmatch, text)):
        dates = _day_or_month_first(name, text, dayfirst, exact)
    else:
        dates = _spelled_out(text)
        if 2 * np.count_nonzero(dates.isna()) > len(dates):
            return None
        if dates.hasnans:
            raise _no_date(name, given[dates.isna()])
    return dates - pd.to_timedelta(hours, unit="h")


def is_even(positions: Array) -> bool:
    """Whether points are evenly spaced, give or take the lengths of months and clock changes."""
    steps = np.diff(np.unique(positions))
    return len(steps) == 0 or bool(steps.max() <= _EVEN_RATIO * steps.min())


def on_a_line(dates: pd.DatetimeIndex) -> Array:
    """Microseconds, or working days for a daily log that skips weekends."""
    moments = dates.to_numpy(dtype="datetime64[us]")
    ticks = moments.astype(np.int64)
    if is_even(ticks):
        return ticks
    # In UTC, a working day elsewhere may start on Sunday or end on Saturday.
    for hours in (0,) if (dates == dates.normalize()).all() else (0, 12, -12, 24):
        days = (moments + np.timedelta64(hours, "h")).astype("datetime64[D]")
        if np.is_busday(days).all() and len(np.unique(days)) == len(np.unique(ticks)):
            working = np.busday_count(days.min(), days)
            return working if np.diff(np.unique(working)).min() < 5 else ticks
    return ticks


def full_year(two_digits: Array) -> Array:
    return two_digits + np.where(two_digits < 69, 2000, 1900)


def _no_date(name: str, cells: pd.Index) -> DataError:
    return DataError(
        f"The column {name!r} holds dates, but also {listed(cells, 3)}, which is no date. "
        "Write it as 2024-01-31."
    )


def _months(text: pd.Index) -> pd.DatetimeIndex | None:
    """The name of a month with its year: "Jan-24", "NOV2023" or "2024 März"."""
    word, year, between = r"([^\W\d_]{3,10})", r"(\d{4}|\d\d)", r"\.?(?:[ ,'\u2019/_-]*| de )"
    found = []
    for cell in text:
        if match := re.fullmatch(word + between + year, cell):
            found.append((match[2], MONTHS.get(match[1].lower())))
        elif match := re.fullmatch(rf"{year}{between}{word}\.?", cell):
            found.append((match[1], MONTHS.get(match[2].lower())))
        if match is None or found[-1][1] is None:
            return None
    numbers, months = np.array(found, dtype=int).T
    count = 12 * (np.where(numbers < 100, full_year(numbers), numbers) - 1970) + months - 1
    if (numbers <= 31).all() and len(used := np.unique(count)) > 1:
        # "Jan-24" may as well be a day. It is a month if months fill their span better.
        as_months = len(used) / (np.ptp(used) / np.diff(used).min() + 1)
        as_days = len(used) / (np.ptp(30.5 * months + numbers) + 1)
        if as_months < max(0.5, as_days):
            return None
    return pd.DatetimeIndex(count.astype("datetime64[M]").astype("datetime64[us]"))


def _first_days(text: pd.Index) -> pd.Index:
    """The day on which each starts, of "2024-01-15/2024-01-21" or "Week of 15 Jan 2024"."""
    opening = r"(?i)^(?:(?:week|wk) (?:of|ending|starting|beginning|commencing)|w/[ce]):? "
    text = text.str.replace(opening, "", regex=True)
    until = " ?(?:[/\u2013-]|to|bis) ?"
    return text.str.replace(f"^({_DAY}){until}(?:{_DAY})$", r"\1", regex=True)


def _without_zones(name: str, text: pd.Index) -> tuple[pd.Index, Array]:
    """The text without names of time zones, and the hours by which each is ahead of UTC."""
    text = text.str.replace(r"(\d) ?(?:UTC|GMT)([+-]\d)", r"\1\2", regex=True)
    text = text.str.replace(r"([+-]\d\d:?\d\d) ?(?:\[.*\]|\(.*\)|[A-Z]{3,5})$", r"\1", regex=True)
    zoned = np.asarray(text.str.fullmatch(_ZONED))
    if not zoned.any():
        return text, np.zeros(len(text))
    zones = text.str.replace(_ZONED, r"\2", regex=True).where(zoned, "UTC")
    if (unknown := set(zones) - set(_ZONES)) and zones.nunique() > 1:
        raise DataError(
            f"The times in {name!r} are in several zones, of which {listed(sorted(unknown))} is "
            "not known. Write the offset instead, as in 2024-01-31 09:00+05:30."
        )
    hours = np.zeros(len(text)) if unknown else zones.map(_ZONES).to_numpy(dtype=float)
    return text.str.replace(_ZONED, r"\1\3", regex=True), hours


def _in_english(cell: str) -> str:
    def month(word: re.Match[str]) -> str:
        number = MONTHS.get(word[1].lower())
        return word[0] if number is None else f" {_MONTH_NAMES[number - 1][:3]} "

    cell = re.sub(r"(?<=\d)[.-]? ?(?:de )?([^\W\d_]{3,})\.?(?:-| de)?", month, cell)
    return " ".join(re.sub(r"^(\d+ \w+ +\d+):", r"\1 ", cell).split())  # SAS: 31JAN2024:09:00


def _spelled_out(text: pd.Index) -> pd.DatetimeIndex:
    """Dates that start with the year or name the month, and so read only one way; else NaT."""
    readable = np.asarray(text.str.match(r"\d{4}[./-](?:0?[1-9]|1[0-2])[./-]\d"))
    if not readable.all():
        text = text.map(_in_english)
        named = text.str.contains(_MONTH_NAME) & text.str.fullmatch(_HAS_YEAR)
        readable = readable | np.asarray(named)
    dates = np.full(len(text), np.datetime64("NaT"), dtype="datetime64[us]")
    for form in ("ISO8601", "mixed"):  # the second is far slower
        if (rest := readable & np.isnat(dates)).any():
            with warnings.catch_warnings(action="ignore"):  # about names of time zones
                read = pd.to_datetime(text[rest], format=form, utc=True, errors="coerce")
            dates[rest] = read.tz_localize(None).to_numpy(dtype="datetime64[us]")
    return pd.DatetimeIndex(dates)


def _read_as(text: pd.Index, order: str) -> pd.DatetimeIndex:
    """The dates if their three numbers come in this order, such as "dmy"."""

    def year_first(cell: str) -> str:
        if (match := _YEAR_LAST.fullmatch(cell)) is None:
            return cell
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
        if int(part["m"]) > 12 or len(part["d"]) > 2:
            return ""
        century = "" if len(part["y"]) == 4 else "19" if part["y"] >= "69" else "20"
        return f"{century}{part['y']}-{part['m']}-{part['d']}{match[5]}"

    return _spelled_out(text.map(year_first))


def _day_or_month_first(
    name: str, text: pd.Index, dayfirst: bool | None, exact: bool
) -> pd.DatetimeIndex:
    orders = {None: ("dmy", "mdy"), True: ("dmy",), False: ("mdy",)}[dayfirst]
    attempts = [_read_as(text, order) for order in orders]
    readings = [dates for dates in attempts if not dates.hasnans]
    even = [dates for dates in readings if is_even(on_a_line(dates))]
    if not readings or (dayfirst is None and not even and _may_start_with_year(text, readings)):
        never = np.logical_and.reduce([dates.isna() for dates in attempts])
        if dayfirst is None and 0 < never.mean() < 0.5:
            raise _no_date(name, text[never])
        odd = min((text[dates.isna()] for dates in attempts), key=len)
        given = "" if dayfirst is None else f" with the {'day' if dayfirst else 'month'} first"
        ways = [{"dayfirst": orders[i] == "dmy"} for i, d in enumerate(attempts) if not d.hasnans]
        options = " or ".join(map(in_python, ways))
        last = f" If the year is last, say so with {options}." if ways else ""
        raise DataError(
            f"The dates in {name!r} ({listed(odd if len(odd) else text, 3)}) do not all read in "
            f"one order of day, month and year{given}. Write them as 2024-01-31.{last}",
            *ways,
        )
    one, other = (
        dates if exact else pd.factorize(dates, sort=True)[0]
        for dates in (readings[0], readings[-1])
    )
    if np.array_equal(one, other):
        return (even or readings)[0]
    if text.str.match(r"\d+\.").all() and (exact or is_even(on_a_line(readings[0]))):
        return readings[0]  # dates with dots put the day first
    raise DataError(
        f"The dates in {name!r} are ambiguous: {listed(text[one != other], 3)} may have the day or "
        f"the month first{'' if exact else ', and the order of the periods depends on it'}. Say "
        "which with dayfirst=True or dayfirst=False when reading, or write them as 2024-01-31.",
        {"dayfirst": True},
        {"dayfirst": False},
    )


def _may_start_with_year(text: pd.Index, readings: list[pd.DatetimeIndex]) -> bool:
    """Whether 24/01/22 makes a closer and no less steady series as a day of 2024."""

    def steadiness(dates: pd.DatetimeIndex) -> float:
        steps = np.diff(np.unique(on_a_line(dates)))
        return float(np.mean(steps <= _EVEN_RATIO * steps.min())) if len(steps) else 1.0

    dates = _read_as(text, "ymd")
    return not dates.hasnans and all(
        dates.max() - dates.min() < other.max() - other.min()
        and steadiness(dates) >= steadiness(other)
        for other in readings
    )
