"""The order of the periods in a time column, and whether any are wholly missing."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.files.dates import MONTH_AND_YEAR, is_even, parse_dates
from dynmpe.files.numerals import NOT_AVAILABLE, parse_numbers
from dynmpe.files.tables import distinct, reading_note

_CYCLES = (
    "january february march april may june july august september october november december",
    "monday tuesday wednesday thursday friday saturday sunday",
)
_NUMBER = r"(?:(?<!\S)-)?\d+(?:\.\d+)?"


class Periods(NamedTuple):
    """The distinct periods in order, and where each stands on a line."""

    labels: pd.Index
    positions: Array


def order_periods(name: str, column: pd.Series) -> tuple[Array, Periods]:
    """The rank of each row's period (-1 if it is empty), and the periods."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        codes, labels = column.cat.codes.to_numpy(), column.dtype.categories
        used = np.unique(codes[codes >= 0])
        codes, labels = np.where(codes < 0, -1, np.searchsorted(used, codes)), labels[used]
        positions = _declared_order(labels)
    else:
        codes, labels = distinct(name, column)
        if labels.inferred_type == "string":
            named = ~labels.str.lower().isin(NOT_AVAILABLE)
            codes, labels = (
                np.append(np.where(named, named.cumsum() - 1, -1), -1)[codes],
                labels[named],
            )
        positions = _positions(name, labels, column)
    positions, first, rank = np.unique(positions, return_index=True, return_inverse=True)
    return np.append(rank, -1)[codes], Periods(labels[first], positions)


def warn_if_uneven(name: str, periods: Periods, count: int | None) -> None:
    """Warn where the first `count` periods skip one that no unit has a row for."""
    positions = periods.positions[:count]
    if not is_even(positions):
        widest = int(np.diff(positions).argmax())
        before, after = (listed(periods.labels[[i]]) for i in (widest, widest + 1))
        text = (
            f"The periods in {name!r} are unevenly spaced, with a gap from {before} to {after}. "
            "They are taken as consecutive stages. If actions in between went unlogged, the "
            'history is incomplete: stop before the gap with horizon=. If not, pass gaps="close".'
        )
        warn(Finding("uneven-periods", text, advice=["horizon", {"gaps": "close"}]))


def _declared_order(labels: pd.Index) -> Array:
    """An ordered category's order, unless it is only the alphabet's ("week 10", "week 2")."""
    if labels.inferred_type == "string" and labels.is_monotonic_increasing:
        numbered = _from_numbering(labels.str.lower())
        if numbered is not None and len(set(numbered)) == len(labels):
            return numbered
    return np.arange(len(labels))


def _positions(name: str, labels: pd.Index, column: pd.Series) -> Array:
    if len(labels) < 2:
        return np.zeros(len(labels))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype.kind == "M" or labels.inferred_type in ("date", "datetime"):
        return _from_dates(pd.to_datetime(labels.tolist(), utc=True).tz_localize(None))
    if labels.dtype.kind == "m":
        return pd.to_timedelta(labels.to_numpy()).total_seconds().to_numpy()
    if columns.is_numeric(labels):
        return _from_numbers(name, np.array(labels.tolist()), column)
    text = labels.map(str).str.normalize("NFKC").str.replace(r"\s+", " ", regex=True)
    parsed = parse_numbers(labels, reading_note(column, "decimal"))
    monthly = text.str.fullmatch(MONTH_AND_YEAR).all() or text.str.fullmatch(r"\d{4}\.\d+").all()
    dates = None
    if monthly or parsed.unreadable.any():
        dates = parse_dates(name, text, reading_note(column, "dayfirst"))
    if dates is not None:
        return _from_dates(dates)
    if np.isfinite(parsed.values).all():
        return _from_numbers(name, parsed.values, column)
    for read in (_from_numbering, lambda names: _from_cycle(name, names)):
        if (positions := read(text.str.lower())) is not None:
            return positions
    odd = labels[parsed.unreadable] if parsed.unreadable.mean() < 0.5 else labels
    raise DataError(
        f"Cannot tell the order of the periods in {name!r} ({listed(odd)}). Use numbers, dates "
        "such as 2024-01-31, text such as 'week 2', or an ordered pandas Categorical."
    )


def _from_dates(dates: pd.DatetimeIndex) -> Array:
    """Microseconds, or working days for a daily log that skips weekends."""
    ticks = dates.to_numpy(dtype="datetime64[us]")
    days = ticks.astype("datetime64[D]")
    if len(set(days)) == len(set(ticks)) and np.is_busday(days).all():
        working = np.busday_count(days.min(), days)
        if not is_even(ticks.astype(np.int64)):
            return working
    return ticks.astype(np.int64)


def _from_numbers(name: str, numbers: Array, column: pd.Series) -> Array:
    """The numbers, unless they spell dates (20240131) or a year and its part (202401)."""
    if not np.isfinite(numbers).all():
        raise DataError(f"The time column {name!r} holds an infinite value. Correct it.")
    numbers = numbers + 0
    if is_even(numbers) or (numbers % 1).any() or numbers.min() < 0:
        return numbers
    text = pd.Index([str(int(number)) for number in numbers])
    if text.str.fullmatch(r"(?:19|20)\d\d(?:\d|[0-5]\d)").all():
        return _through_years(
            text.str[:4].astype(int).to_numpy(), text.str[4:].astype(int).to_numpy()
        )
    dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    if text.str.fullmatch(r"(?:19|20)\d{6}").all() and not dates.hasnans:
        return _from_dates(dates)
    if text.str.fullmatch(r"[0-3]?\d[0-3]\d(?:19|20)\d\d").all():
        spelled = text.str.replace(r"^(\d\d?)(\d\d)(\d{4})$", r"\1/\2/\3", regex=True)
        if (read := parse_dates(name, spelled, reading_note(column, "dayfirst"))) is not None:
            return _from_dates(read)
    return numbers


def _from_numbering(text: pd.Index) -> Array | None:
    """The same words around numbers: "week 2", "2024-W05", "Q1 2024", "09:30"."""
    frames = {re.sub(rf"{_NUMBER}(?:st|nd|rd|th)?", "#", cell).replace(" ", "") for cell in text}
    frames = {re.sub(r"(?<=[a-z]{3})s\b", "", frame) for frame in frames}
    if len(frames) > 1 or "#" not in (frame := frames.pop()):
        return None
    fields = np.array([re.findall(_NUMBER, cell) for cell in text], dtype=float).T
    if frame in ("#:#", "#:#:#"):
        return 60.0 ** -np.arange(len(fields)) @ fields
    is_year = (fields.min(axis=1) >= 1900) & (fields.max(axis=1) < 2200)
    moving = np.ptp(fields, axis=1) > 0
    if len(fields) == 3 and is_year[0]:
        parts = dict(zip(("year", "month", "day"), fields, strict=True))
        if not (dates := pd.to_datetime(pd.DataFrame(parts), errors="coerce")).hasnans:
            return _from_dates(pd.DatetimeIndex(dates))
    if moving.sum() == 1:
        return fields[moving][0] * (-1 if re.search("ago|before", frame) else 1)
    if moving.sum() == 2 and (moving & is_year).sum() == 1:
        return _through_years(fields[moving & is_year][0], fields[moving & ~is_year][0])
    return None


def _through_years(years: Array, parts: Array) -> Array:
    """Count months, weeks or quarters on from one year into the next."""
    last = pd.Series(parts).groupby(years).max()
    lengths = last.reindex(np.arange(years.min(), years.max() + 1), fill_value=parts.max())
    before = lengths.cumsum() - lengths
    return before.loc[years].to_numpy() + parts


def _from_cycle(name: str, text: pd.Index) -> Array | None:
    """Names of months or weekdays, starting after the longest stretch that is not there."""
    for cycle in map(str.split, _CYCLES):
        spellings = {word[:n]: i for i, word in enumerate(cycle) for n in (3, 4, None)}
        places = np.array([spellings.get(cell.rstrip("."), -1) for cell in text])
        if (places < 0).any():
            continue
        present = np.unique(places)
        skipped = np.diff(present, prepend=present[-1] - len(cycle))
        start = present[skipped.argmax()]
        if len(present) > 2 and (skipped == skipped.max()).sum() > 1:
            doubt = (
                f"The periods in {name!r} do not say where they start, and are taken to start in "
                f"{cycle[start].title()}. To set the order, use dates or an ordered Categorical."
            )
            warn(Finding("period-order", doubt))
        return (places - start) % len(cycle)
    return None
