"""Columns of any type as variables: numbers where they hold numbers, labels otherwise."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import MAX_ACTION_LEVELS, Array
from dynmpe.data import suspects
from dynmpe.data.grid import MAX_LEVELS, Variable
from dynmpe.files.dates import FULL_DATE, parse_dates
from dynmpe.files.numerals import NOT_AVAILABLE, Parsed, parse_numbers
from dynmpe.files.tables import as_seen, distinct, is_categorical, reading_note

Reader: TypeAlias = Callable[[str, pd.Series], Variable]

_ANSWERS = {"yes": "1", "y": "1", "t": "1", "no": "0", "n": "0", "f": "0"}
_MEASUREMENT = r"[^\w\s]?\s?-?\d[\d.,]*\s?[^\d\s]{0,8}"
_MOST_LABELS_WITH_UNITS = 12
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#{3,}|=.+"


def is_numeric(column: pd.Series | pd.Index) -> bool:
    """Whether the type is one of real numbers or truth values."""
    numeric = types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype)
    return numeric and column.dtype.kind != "c" and not is_categorical(column)


def identify(name: str, column: pd.Series) -> tuple[Array, pd.Index]:
    """`distinct`, with the values sorted. Mixed types count as text."""
    return _sorted(*distinct(name, column))


def _sorted(codes: Array, cells: pd.Index) -> tuple[Array, pd.Index]:
    if cells.inferred_type in ("mixed", "mixed-integer") and not isinstance(cells[0], tuple):
        cells = cells.map(str)
    if cells.is_monotonic_increasing and cells.is_unique:
        return codes, cells
    order, cells = pd.factorize(cells, sort=True)
    return np.append(order, -1)[codes], cells


def units(name: str, column: pd.Series) -> tuple[Array, pd.Index]:
    """`identify`, for a column that names the units. Names that look the same are one."""
    codes, labels = identify(name, column)
    if labels.inferred_type == "string" and not (seen := as_seen(labels)).equals(labels):
        same = pd.factorize(seen)[0]
        codes, labels = np.append(same, -1)[codes], labels[np.unique(same, return_index=True)[1]]
    suspects.warn_of_totals(name, labels)
    return codes, labels


def number(name: str, column: pd.Series) -> Variable:
    """A column that must be numeric. Yes and no count as 1 and 0, and labels as their codes."""
    if is_numeric(column):
        return _checked(name, column, column.to_numpy(dtype=float, na_value=np.nan))
    codes, cells = distinct(name, column)
    parsed = parse_numbers(cells, reading_note(column, "decimal"))
    if not parsed.unreadable.any():
        return _parsed(name, column, codes, cells, parsed)
    stored = (reading_note(column, "codes") or {}).get(column.name, {})
    for meant in (
        cells.map(lambda cell: _ANSWERS.get(str(cell).lower(), cell)),
        cells.map(lambda cell: stored.get(cell, cell)),
    ):
        if not (read := parse_numbers(meant)).unreadable.any():
            return _parsed(name, column, codes, cells, read)
    raise DataError(
        f"The column {name!r} must be numeric, but it holds "
        f"{suspects.located(column, codes, cells, parsed.unreadable)}. "
        + _correction(column, codes, cells, parsed.unreadable)
    )


def label(name: str, column: pd.Series) -> Variable:
    """A column whose values only name things."""
    return _labelled(name, *identify(name, column))


def _labelled(name: str, codes: Array, cells: pd.Index) -> Variable:
    return Variable(name, np.where(codes < 0, np.nan, codes), tuple(cells.tolist()))


def covariate(name: str, column: pd.Series) -> Variable:
    """Numbers, dates and durations (in days) as numbers; categories and other text as labels."""
    if is_categorical(column):
        return label(name, column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "Mm":
        return Variable(name, _days(column))
    return _number_or_label(name, column, is_covariate=True)


def action(name: str, column: pd.Series) -> Variable:
    """Numbers, or labels in sorted order or in that of an ordered category."""
    variable = _number_or_label(name, column)
    if variable.labels is None:
        return variable
    labels = [str(text) for text in variable.labels]
    order = labels
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        order = list(dict.fromkeys(str(text).strip() for text in column.dtype.categories))
    codes = {text: i for i, text in enumerate(t for t in order if t.lower() not in NOT_AVAILABLE)}
    recode = np.array([*(codes.get(text, np.nan) for text in labels), np.nan])
    return Variable(name, recode[np.nan_to_num(variable.values, nan=-1).astype(int)], (*codes,))


def flag(name: str, column: pd.Series) -> Variable:
    """True or false; an empty cell is false."""
    variable = number(name, column)
    if len(others := np.setdiff1d(np.nan_to_num(variable.values), (0, 1))):
        raise DataError(
            f"The column {name!r} must be true or false, but it holds {listed(others)}."
        )
    return variable


PER_UNIT: dict[str, Reader] = {"cluster": label, "weight": number, "ended": flag}


def as_given(column: pd.Series, variable: Variable, rows: Array) -> pd.Series:
    """A covariate's first stage, which stands at `rows`: in its own type, or as it was read."""
    if not types.is_string_dtype(column.dtype) or is_categorical(column):
        return column.iloc[rows].reset_index(drop=True)
    if variable.labels is None:
        return pd.Series(variable.values[0].copy())
    codes = np.nan_to_num(variable.values[0], nan=-1).astype(int)
    return pd.Series(np.array([*variable.labels, None], dtype=object)[codes])


def _days(column: pd.Series) -> Array:
    """Days since 1970 for dates, and the length in days for durations."""
    if column.dtype.kind == "M":
        dates = pd.to_datetime(column, utc=True).astype("datetime64[us, UTC]")
        column = dates - pd.Timestamp(0, tz="UTC")
    return column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan) / 86_400


def _written_dates(
    name: str, column: pd.Series, codes: Array, cells: pd.Index, written: Array
) -> Variable | None:
    """The days, if most of the `written` cells are dates."""
    text = cells.map(str)
    is_date = np.asarray(text.str.fullmatch(FULL_DATE), dtype=bool)
    if 2 * is_date.sum() <= written.sum():
        return None
    if (others := written & ~is_date).any():
        raise DataError(
            f"The column {name!r} holds dates, but also "
            f"{suspects.located(column, codes, cells, others)}. Correct those cells."
            + _or_categories(cells, MAX_LEVELS),
            "categorical",
        )
    dates = parse_dates(name, text[is_date], reading_note(column, "dayfirst"), exact=True)
    if dates is None:
        return None
    days = np.full(len(cells) + 1, np.nan)
    days[:-1][is_date] = _days(pd.Series(dates))
    return Variable(name, days[codes])


def _number_or_label(name: str, column: pd.Series, is_covariate: bool = False) -> Variable:
    if is_numeric(column):
        return number(name, column)
    codes, cells = distinct(name, column)
    parsed = parse_numbers(cells, reading_note(column, "decimal"))
    if is_categorical(column) and (parsed.unreadable.any() or parsed.nil.any()):
        return label(name, column)
    if not parsed.unreadable.any():
        return _parsed(name, column, codes, cells, parsed)
    numeric = ~np.isnan(parsed.values)
    written = parsed.unreadable | numeric
    if is_covariate and (days := _written_dates(name, column, codes, cells, written)):
        return days
    if len(cells) > _MOST_LABELS_WITH_UNITS:
        numeric |= np.asarray(cells.map(str).str.fullmatch(_MEASUREMENT))
    rows, text = np.bincount(codes[codes >= 0], minlength=len(cells)), parsed.unreadable & ~numeric
    errors = np.asarray(cells.map(str).str.fullmatch(_SPREADSHEET_ERROR), dtype=bool)
    mostly = numeric.sum() > text.sum() or rows[numeric].sum() > rows[text].sum()
    if mostly or not (text & ~errors).any():
        most = MAX_LEVELS if is_covariate else MAX_ACTION_LEVELS
        raise DataError(
            f"The column {name!r} looks numeric, but it holds "
            f"{suspects.located(column, codes, cells, parsed.unreadable)}. "
            f"{_correction(column, codes, cells, parsed.unreadable)}{_or_categories(cells, most)}",
            "categorical",
        )
    suspects.warn_of_similar(name, cells)
    return _labelled(name, *_sorted(codes, cells))


def _or_categories(cells: pd.Index, most: int) -> str:
    """The other way out, unless so many levels would be refused."""
    return (
        ' If the column really holds categories, say so with .astype("category"), or with '
        "categorical= when reading it."
    ) * (len(cells) <= most)


def _correction(column: pd.Series, codes: Array, cells: pd.Index, unreadable: Array) -> str:
    """What to do about cells that are not numbers. An empty cell might be refused in turn."""
    rows = column.index[np.append(unreadable, False)[codes]]
    if rows.tolist() == [0] and re.fullmatch(r"[^#=\d]+[23]?\W?", str(cells[unreadable][0])):
        return "If the first row holds units or descriptions, remove it. If not, write the number."
    if str(cells[unreadable][0]).startswith("="):
        return "Its formulas have no results yet: recalculate the workbook in Excel, and save it."
    return "Write plain numbers there."


def _parsed(
    name: str, column: pd.Series, codes: Array, cells: pd.Index, parsed: Parsed
) -> Variable:
    if parsed.ambiguous.any():
        raise DataError(
            f"The column {name!r} is ambiguous: in {listed(cells[parsed.ambiguous], 3)} the "
            "separator may mark decimals or thousands. Name the decimal mark when reading, "
            'with decimal="," or decimal=".", or convert the column to numbers.',
            {"decimal": ","},
            {"decimal": "."},
        )
    suspects.warn_of_spellings(name, column, codes, cells, parsed)
    return _checked(name, column, np.append(parsed.values, np.nan)[codes])


def _checked(name: str, column: pd.Series, values: Array) -> Variable:
    suspects.warn_of_codes(name, column, values)
    return Variable(name, values)
