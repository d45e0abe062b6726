"""Periods that are spelled with numbers: 202401, 51.2024, "Q3-23", "T-2" or "1:00 PM".

A spelling may have several readings. Each says where every period would stand on a line.
"""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.files.dates import YEAR, full_year, is_even, on_a_line

_NUMBER = r"(?:(?<!\S)-)?\d+(?:\.\d+)?"
_COUNTDOWN = (
    r"(?<![a-z])(?:ago|before|prior|earlier|lag|minus|left|remaining|until|countdown"
    r"|(?:day|week|month|year|hour)s?[ _](?:to|out))(?![a-z])"
)
# From the longest to the shortest, with how many of each make a year.
_UNITS = {
    "years?|yr|fy|cy|y": 1,
    "half|semester|h|s": 2,
    "quarter|qtr|q": 4,
    "months?|mo|m": 12,
    "weeks?|wk|kw|cw|w": 52,
    "days?|d": 365,
}
_COMPACT = {
    4: {"%y%m": "year, month", "%m%y": "month, year", "%m%d": "month, day", "%d%m": "day, month"},
    6: {"%y%m%d": "year, month, day", "%d%m%y": "day, month, year", "%m%d%y": "month, day, year"},
}
_CYCLES = ((1, 12), (1, 52), (1, 53), (0, 52), (0, 23), (1, 365), (1, 366))


class Reading(NamedTuple):
    """Where the periods stand if they are read as `meaning` says."""

    positions: Array
    meaning: str


def from_numbers(numbers: Array) -> list[Reading]:
    """The readings of numbers that deserve a thought, the likeliest first."""
    plain = Reading(numbers, "plain numbers")
    if numbers.min() < 0 or numbers.max() >= 1e8:
        return [plain]
    if (numbers % 1).any():
        return _from_fractions(numbers) or [plain]
    numbers = numbers.astype(np.int64)
    if len(numbers) > 2 and is_even(numbers):
        return [plain]
    text = pd.Index(numbers.astype(str))
    if text.str.fullmatch(rf"{YEAR}(?:\d|[0-5]\d)").all():
        years, parts = (piece.astype(int).to_numpy() for piece in (text.str[:4], text.str[4:]))
        least = 12 if numbers.max() > 1e5 else 2
        return [Reading(through_years(years, parts, least=least), "year, part of the year")]
    if text.str.fullmatch(rf"(?:[1-4]?\d|5[0-3]){YEAR}").all():
        return [Reading(through_years(numbers % 10_000, numbers // 10_000), "part, year")]
    if len(numbers) == 2:
        return [plain]
    readings = list(_compact_dates(text))
    if steady := [reading for reading in readings if is_even(reading.positions)]:
        return [*steady, plain]
    return [plain, *(readings if numbers.max() > 9999 else ()), *_wrapped(numbers)]


def as_countdown(name: str, numbers: Array) -> list[Reading]:
    """The other reading of a column called "days_before" or the like."""
    is_hinted = re.search(_COUNTDOWN, name.lower()) and 0 <= numbers.min() <= numbers.max() < 1900
    return [Reading(-numbers.astype(float), "a countdown")] if is_hinted else []


def _from_fractions(numbers: Array) -> list[Reading]:
    """51.2024 and 2024.01, once a program has taken them for decimals."""
    whole = np.floor(numbers).astype(np.int64)
    for scale in (10, 100, 10_000):
        after = np.rint((numbers - whole) * scale).astype(np.int64)
        years, parts = (after, whole) if scale == 10_000 else (whole, after)
        exact = np.allclose(whole + after / scale, numbers, rtol=0, atol=1e-9)
        if exact and _are_years(years) and parts.min() >= 1 and parts.max() <= 53:
            positions = through_years(years, parts)
            if scale == 10_000 or (is_even(positions) and not is_even(numbers)):
                return [Reading(positions, "year and part of the year")]
    return []


def _compact_dates(text: pd.Index) -> Iterator[Reading]:
    for width, forms in _COMPACT.items():
        if text.str.len().isin((width - 1, width)).all():
            for form, meaning in forms.items():
                dates = pd.to_datetime(text.str.zfill(width), format=form, errors="coerce")
                if not dates.hasnans and (dates.strftime(form) == text.str.zfill(width)).all():
                    yield Reading(on_a_line(dates), meaning)


def _wrapped(numbers: Array) -> Iterator[Reading]:
    """Weeks 51, 52, 1, 2: the two ends of a cycle, with nothing between them."""
    if (numbers.min(), numbers.max()) in _CYCLES:
        ordered = np.unique(numbers)
        start = ordered[np.diff(ordered).argmax() + 1]
        positions = (numbers - start) % (np.ptp(numbers) + 1)
        if is_even(positions) and np.diff(ordered).max() > 2 and len(numbers) > 3:
            yield Reading(positions, f"a count that starts again after {numbers.max()}")


def from_text(text: pd.Index) -> list[Reading]:
    """The readings of the same words around numbers, in lower case; none if there is no order."""
    if (hours := _clock(text)) is not None:
        return [Reading(hours, "times of day")]
    if relative := _relative(text):
        return relative
    text = text.str.replace(rf"(\d)\.({YEAR})\b", r"\1/\2", regex=True)
    text = text.str.replace(rf"\b({YEAR})\.(\d)", r"\1/\2", regex=True)
    frames = {re.sub(rf"{_NUMBER}(?:st|nd|rd|th)?", "#", cell) for cell in text}
    frames = {re.sub(r"(?<=[a-z]{3})s\b| ", "", frame) for frame in frames}
    if len(frames) > 1 or "#" not in (frame := frames.pop()):
        return []
    fields = np.array([re.findall(_NUMBER, cell) for cell in text], dtype=float).T
    if frame in ("#:#", "#:#:#"):
        return [Reading(60.0 ** -np.arange(len(fields)) @ fields, "times of day")]
    if len(fields) == 3 and _are_years(fields[0]):
        parts = dict(zip(("year", "month", "day"), fields, strict=True))
        if not (dates := pd.to_datetime(pd.DataFrame(parts), errors="coerce")).hasnans:
            return [Reading(on_a_line(pd.DatetimeIndex(dates)), "dates")]
    moving = np.flatnonzero(np.ptp(fields, axis=1) > 0)
    if len(moving) == 1:
        if re.search(_COUNTDOWN, text[0]):
            return [Reading(-fields[moving[0]], "a countdown")]
        return from_numbers(fields[moving[0]])
    if len(moving) == 2 and not (fields % 1).any():
        units = _units(frame)
        iso = frame == "#-w#"
        return _from_pairs(fields[moving].astype(np.int64), [units[i] for i in moving], iso)
    return []


def _clock(text: pd.Index) -> Array | None:
    pattern = r"(\d\d?)(?:[:.](\d\d))?(?::(\d\d))? ?([ap])\.?m\.?"
    if not text.str.fullmatch(pattern).all():
        return None
    parts = text.str.extract(pattern)
    hours, minutes, seconds = parts[[0, 1, 2]].astype(float).fillna(0).to_numpy().T
    return hours % 12 + 12 * (parts[3] == "p").to_numpy(dtype=bool) + minutes / 60 + seconds / 3600


def _relative(text: pd.Index) -> list[Reading]:
    """T-2, T-1, T, T+1. Where every period has the dash, it may also be only a hyphen."""
    pattern = r"([a-z]+)[ _]?([+-]?) ?(\d*)"
    if not text.str.fullmatch(pattern).all():
        return []
    word, sign, digits = (column for _, column in text.str.extract(pattern).fillna("").items())
    if word.nunique() > 1 or (sign == "").all():
        return []
    numbers, dashed = digits.replace("", "0").astype(float).to_numpy(), (sign == "-").to_numpy()
    signed = Reading(np.where(dashed, -numbers, numbers), "a countdown")
    if not dashed.all():
        return [signed]
    if word[0] not in ("t", "d"):
        return []
    counted = Reading(numbers, "counting up")
    return [signed, counted] if numbers.min() == 0 else [counted, signed]


def _units(frame: str) -> list[int | None]:
    """For each number in a frame such as "q#-#", how many of its unit make a year, if it says."""
    words = [piece.strip("-/_.,'\u2019") for piece in frame.split("#")]
    words = words[1:] if words[0] == "" and frame in ("#q#", "#h#") else words[:-1]
    named = (
        (count for names, count in _UNITS.items() if re.fullmatch(names, word)) for word in words
    )
    return [next(counts, None) for counts in named]


def _from_pairs(fields: Array, units: list[int | None], iso: bool) -> list[Reading]:
    """Two numbers that both change: a year or the like, and a part of it."""
    first, second = fields
    if ((second - first) % 100 == 1).all() and (_are_years(first) or second.max() > 12):
        return [Reading(first if _are_years(first) else full_year(first), "seasons")]
    named = [unit for unit in units if unit is not None]
    for major, minor in ((0, 1), (1, 0)):
        if _are_years(fields[major]) and not _are_years(fields[minor]):
            per_year = units[minor] or (named[0] if len(named) == 1 else None)
            return [Reading(through_years(fields[major], fields[minor], per_year, iso), "years")]
    if len(set(named)) == 2:
        major = named.index(min(named))
        whole, parts = fields[major], fields[1 - major]
        if min(named) == 1:
            return [Reading(through_years(whole, parts, max(named)), "years")]
        return [Reading(whole * (np.ptp(parts) + 1) + parts, "parts of longer periods")]
    if fields.max() > 99:
        return []
    readings = [
        Reading(through_years(full_year(years), parts, max(named, default=None)), meaning)
        for years, parts, meaning in ((second, first, "part, year"), (first, second, "year, part"))
        if parts.max() <= (max(named) + (max(named) == 52) if named else 53)
    ]
    if len(readings) == 1 and named:
        return readings
    return [reading for reading in readings if is_even(reading.positions) and len(first) > 2]


def _are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= 1900 and numbers.max() < 2200)


def through_years(
    years: Array, parts: Array, per_year: int | None = None, iso: bool = False, least: int = 2
) -> Array:
    """Count months, weeks or quarters on from one year into the next.

    A year is as long as the calendar makes it, so that a missing December leaves a gap.
    """
    most = int(parts.max())
    if per_year is None or per_year == 1:
        usual = (count for count in (2, 4, 12, 52, 365) if count >= max(most - most // 53, least))
        per_year = most if most in (13, 24, 26) else next(usual, most)
    seen = pd.Series(parts).groupby(years)
    every = np.arange(years.min(), years.max() + 1)
    lengths = np.maximum(seen.max().reindex(every, fill_value=0).to_numpy(), per_year)
    if iso:
        lengths = np.maximum(lengths, [date(year, 12, 28).isocalendar().week for year in every])
    has_zero = (seen.min().reindex(every) == 0).to_numpy()
    if parts.min() == 0 and most == per_year - 1:
        lengths = lengths - 1
    starts = np.cumsum(lengths + has_zero) - lengths
    return starts[years - years.min()] + parts
