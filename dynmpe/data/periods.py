"""The order of the periods in a time column, the doubts about it, and periods wholly missing."""

from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns, numbering
from dynmpe.data.numbering import Reading
from dynmpe.files.dates import (
    MONTHS,
    PART_AND_YEAR,
    YEAR,
    YEAR_AND_PART,
    is_even,
    on_a_line,
    parse_dates,
)
from dynmpe.files.numerals import NOT_AVAILABLE, parse_numbers
from dynmpe.files.tables import distinct, reading_note

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CYCLES = (
    ({name: month - 1 for name, month in MONTHS.items()}, 12),
    ({name[:n]: day for day, name in enumerate(_WEEKDAYS) for n in (3, 4, 5, None)}, 7),
)
_SETTLE = "To set the order, write dates such as 2024-01-31, or use an ordered Categorical."
_FEWEST_STEPS = 4


class Periods(NamedTuple):
    """The distinct periods in order, and where each stands on a line."""

    labels: pd.Index
    positions: Array


def order_periods(name: str, column: pd.Series) -> tuple[Array, Periods]:
    """The rank of each row's period (-1 if it is empty), and the periods."""
    if _is_declared(column):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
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


def warn_if_rows_disagree(
    column: pd.Series, labels: pd.Index, row: Array, unit: Array, period: Array
) -> None:
    """Warn where the table lists every unit's periods in one order, which is not ours.

    `row`, `unit` and `period` describe the table's rows, sorted by unit and period. Rows that are
    shuffled, newest first or sorted as text say nothing against that order.
    """
    same_unit = unit[1:] == unit[:-1]
    forward = np.count_nonzero(same_unit & (row[1:] > row[:-1]))
    if forward in (0, same_unit.sum()) or _is_declared(column) or reading_note(column, "unordered"):
        return
    as_listed = period[np.lexsort((row, unit))]
    before, after = as_listed[:-1][same_unit], as_listed[1:][same_unit]
    steps = np.unique(before.astype(np.int64) * len(labels) + after)
    earlier, later = np.divmod(steps, len(labels))
    alphabet = pd.factorize(labels.map(str), sort=True)[0]
    if len(set(alphabet[later] > alphabet[earlier])) == 1:
        return
    usual = np.median(np.sign(after - before)) or 1
    turns = np.sign(after - before) != usual
    # Units repeat one another's steps, or else many run from our last period into our first.
    repeated = len(after) - len(steps) >= max(_FEWEST_STEPS, len(after) / 2)
    is_run = len(labels) > _FEWEST_STEPS + 2 and np.mean(after - before == usual) >= 0.7
    wraps = np.mean(np.abs(after - before)[turns] == len(labels) - 1) > 0.5
    widespread = turns.sum() > (unit[-1] + 1) / 4
    if (repeated and _in_one_order(earlier, later)) or (is_run and wraps and widespread):
        one, other = (listed(labels[[each[turns.argmax()]]]) for each in (before, after))
        text = (
            f"The table lists {other} right after {one} in {column.name!r}, against the order in "
            f"which the periods are taken: {_span(labels)}. A wrong order spoils every lag. If "
            f"this one is right, sort the rows by it. {_SETTLE}"
        )
        warn(Finding("period-order", text))


def _in_one_order(earlier: Array, later: Array) -> bool:
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for step in zip(later.tolist(), earlier.tolist(), strict=True):
        sorter.add(*step)
    try:
        sorter.prepare()
    except CycleError:
        return False
    return True


def _is_declared(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _span(labels: pd.Index) -> str:
    return f"from {listed(labels[:1])} to {listed(labels[-1:])}"


def _declared_order(labels: pd.Index) -> Array:
    """An ordered category's order, unless it is only the alphabet's ("week 10", "week 2")."""
    if labels.inferred_type == "string" and labels.is_monotonic_increasing:
        readings = numbering.from_text(labels.str.lower())
        if len(readings) == 1 and len(set(readings[0].positions)) == len(labels):
            return readings[0].positions
    return np.arange(len(labels))


def _positions(name: str, labels: pd.Index, column: pd.Series) -> Array:
    if len(labels) < 2:
        return np.zeros(len(labels))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return on_a_line(labels if labels.tz is None else labels.tz_convert(None))
    if labels.dtype.kind == "M" or labels.inferred_type in ("date", "datetime"):
        return on_a_line(pd.to_datetime(labels.tolist(), utc=True).tz_localize(None))
    if labels.dtype.kind == "m":
        return pd.to_timedelta(labels.to_numpy()).total_seconds().to_numpy()
    if columns.is_numeric(labels):
        readings = _from_numbers(name, np.array(labels.tolist()), column)
    else:
        readings = _from_text(name, labels, column)
    return _choose(name, labels, readings, not reading_note(column, "unordered"))


def _choose(name: str, labels: pd.Index, readings: list[Reading], by_rows: bool) -> Array:
    """The likeliest reading, or a steady one that the rows follow. Warns if the choice matters."""

    def is_followed(reading: Reading) -> bool:
        steps = np.diff(reading.positions)  # the labels come in the order of the rows
        return by_rows and bool((steps > 0).all()) and is_even(reading.positions)

    readings = sorted(readings, key=is_followed, reverse=True)
    order = np.argsort(readings[0].positions, kind="stable")
    for other in readings[1:]:
        if (np.diff(other.positions[order]) < 0).any():
            text = (
                f"The order of the periods in {name!r} is a guess. They are read as "
                f"{readings[0].meaning}, {_span(labels[order])}; as {other.meaning} they would run "
                f"{_span(labels[np.argsort(other.positions)])}. {_SETTLE}"
            )
            warn(Finding("period-order", text))
            break
    return readings[0].positions


def _from_text(name: str, labels: pd.Index, column: pd.Series) -> list[Reading]:
    text = labels.map(str).str.normalize("NFKC").str.replace(r"\s+", " ", regex=True)
    text = text.str.replace("\u2212", "-")
    if readings := _from_year_and_part(text):
        return readings
    if (dates := parse_dates(name, text, reading_note(column, "dayfirst"))) is not None:
        return [Reading(on_a_line(dates), "dates")]
    parsed = parse_numbers(labels, reading_note(column, "decimal"))
    if np.isfinite(parsed.values).all():
        return _from_numbers(name, parsed.values, column)
    if readings := numbering.from_text(text.str.lower()) or _from_cycle(text.str.lower()):
        return readings
    odd = labels[parsed.unreadable] if parsed.unreadable.mean() < 0.5 else labels
    raise DataError(
        f"Cannot tell the order of the periods in {name!r} ({listed(odd)}). Use numbers, dates "
        "such as 2024-01-31, text such as 'week 2', or an ordered pandas Categorical."
    )


def _from_year_and_part(text: pd.Index) -> list[Reading]:
    """01.2024, 51/2024 or 2024-3: months, weeks or quarters, unless they are fractions of years."""
    text = text.str.replace(f"^{PART_AND_YEAR}$", r"\2/\1", regex=True)
    if not text.str.fullmatch(YEAR_AND_PART).all():
        return []
    years, parts = (piece.astype(int).to_numpy() for piece in (text.str[:4], text.str[5:]))
    if text.str.contains(".", regex=False).all():
        decimals = text.astype(float).to_numpy()
        if len(set(decimals)) == len(text) > 2 and is_even(decimals):
            return [Reading(decimals, "years")]
    if ((years + 1) % 100 == parts).all():
        return [Reading(years, "seasons")]
    counted = numbering.through_years(years, parts)
    if (
        parts.min() < 1
        or parts.max() > 12
        or (parts.max() <= 4 and np.ptp(years) > 0 and is_even(counted))
    ):
        return [Reading(counted, "parts of years")]
    months = (12 * (years - 1970) + parts - 1).astype("datetime64[M]").astype("datetime64[us]")
    return [Reading(months.astype(np.int64), "months")]


def _from_numbers(name: str, numbers: Array, column: pd.Series) -> list[Reading]:
    """The numbers, unless they spell dates (20240131) or a year and its part (202401)."""
    if not np.isfinite(numbers).all():
        raise DataError(f"The time column {name!r} holds an infinite value. Correct it.")
    numbers = numbers + 0
    in_range = numbers.min() >= 1e6 and numbers.max() < 1e8 and not (numbers % 1).any()
    if in_range and (len(numbers) == 2 or not is_even(numbers)):
        text = pd.Index(numbers.astype(np.int64).astype(str))
        dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
        if text.str.fullmatch(rf"{YEAR}\d{{4}}").all() and not dates.hasnans:
            return [Reading(on_a_line(dates), "dates")]
        if text.str.fullmatch(rf"[0-3]?\d[0-3]\d{YEAR}").all():
            spelled = text.str.replace(r"^(\d\d?)(\d\d)(\d{4})$", r"\1/\2/\3", regex=True)
            if (read := parse_dates(name, spelled, reading_note(column, "dayfirst"))) is not None:
                return [Reading(on_a_line(read), "dates")]
    return numbering.from_numbers(numbers) + numbering.as_countdown(name, numbers)


def _from_cycle(text: pd.Index) -> list[Reading]:
    """Names of months or weekdays, starting after the longest stretch that is not there."""
    for spellings, length in _CYCLES:
        places = np.array([spellings.get(cell.rstrip("."), -1) for cell in text])
        if (places < 0).any():
            continue
        present = np.unique(places)
        skipped = np.diff(present, prepend=present[-1] - length)
        starts = present[skipped == skipped.max()][: None if len(present) > 2 else 1]
        return [
            Reading((places - start) % length, f"a cycle that starts with {first.title()}")
            for start in starts
            for first in text[places == start][:1]
        ]
    return []
