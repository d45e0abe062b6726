"""Columns of any type as variables: numbers where they hold numbers, labels otherwise."""

from collections.abc import Callable
from typing import TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd
from pandas.api import types

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data.grid import Variable
from dynmpe.files.numerals import NOT_AVAILABLE, Parsed, parse_numbers
from dynmpe.files.tables import distinct, is_categorical, reading_note

Reader: TypeAlias = Callable[[str, pd.Series], Variable]

_ANSWERS = {"yes": "1", "y": "1", "t": "1", "no": "0", "n": "0", "f": "0"}
_MEASUREMENT = r"[^\w\s]?\s?-?\d[\d.,]*\s?[^\d\s]{0,8}"
_MOST_LABELS_WITH_UNITS = 12


def is_numeric(column: pd.Series | pd.Index) -> bool:
    """Whether the type is one of real numbers or truth values."""
    numeric = types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype)
    return numeric and column.dtype.kind != "c" and not is_categorical(column)


def identify(name: str, column: pd.Series) -> tuple[Array, pd.Index]:
    """`distinct`, with the values sorted. Mixed types count as text."""
    codes, cells = distinct(name, column)
    if cells.inferred_type in ("mixed", "mixed-integer") and not isinstance(cells[0], tuple):
        cells = cells.map(str)
    order, cells = pd.factorize(cells, sort=True)
    return np.append(order, -1)[codes], cells


def number(name: str, column: pd.Series) -> Variable:
    """A column that must be numeric. Yes and no count as 1 and 0."""
    if is_numeric(column):
        return Variable(name, column.to_numpy(dtype=float, na_value=np.nan))
    codes, cells = distinct(name, column)
    parsed = parse_numbers(cells, reading_note(column, "decimal"))
    if parsed.unreadable.any():
        answers = cells.map(lambda cell: _ANSWERS.get(str(cell).lower(), cell))
        if (answered := parse_numbers(answers)).unreadable.any():
            raise DataError(
                f"The column {name!r} must be numeric, but it holds "
                f"{listed(cells[parsed.unreadable])}. Correct those values or leave them empty."
            )
        parsed = answered
    return _parsed(name, codes, cells, parsed)


def label(name: str, column: pd.Series) -> Variable:
    """A column whose values only name things."""
    codes, cells = identify(name, column)
    return Variable(name, np.where(codes < 0, np.nan, codes), tuple(cells.tolist()))


def covariate(name: str, column: pd.Series) -> Variable:
    """Numbers, dates and durations (in days) as numbers; categories and other text as labels."""
    if is_categorical(column):
        return label(name, column)
    if (days := _days(column)) is not None:
        return Variable(name, days)
    return _number_or_label(name, column)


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


def _days(column: pd.Series) -> Array | None:
    """Days since 1970 for dates, the length in days for durations, and otherwise None."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    first = column.dropna().head(100)
    is_iso = types.is_string_dtype(column.dtype) and (
        len(first) > 0 and first.astype(str).str.match(r"\d{4}-\d\d-\d\d($|[ T]\d)").all()
    )
    if column.dtype.kind == "M" or is_iso:
        dates = pd.to_datetime(column, utc=True, errors="coerce", format="ISO8601")
        if dates.count() < column.count():
            return None
        column = dates.astype("datetime64[us, UTC]") - pd.Timestamp(0, tz="UTC")
    if column.dtype.kind != "m":
        return None
    return column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan) / 86_400


def _number_or_label(name: str, column: pd.Series) -> Variable:
    if is_numeric(column):
        return number(name, column)
    codes, cells = distinct(name, column)
    parsed = parse_numbers(cells, reading_note(column, "decimal"))
    if not parsed.unreadable.any():
        return _parsed(name, codes, cells, parsed)
    numeric = ~np.isnan(parsed.values)
    if len(cells) > _MOST_LABELS_WITH_UNITS:
        numeric |= np.asarray(cells.map(str).str.fullmatch(_MEASUREMENT))
    rows, text = np.bincount(codes[codes >= 0], minlength=len(cells)), parsed.unreadable & ~numeric
    mostly = numeric.sum() > text.sum() or rows[numeric].sum() > rows[text].sum()
    if mostly and not is_categorical(column):
        raise DataError(
            f"The column {name!r} looks numeric, but it holds {listed(cells[parsed.unreadable])}. "
            "Correct those values or leave them empty. If the column really holds categories, "
            'say so with .astype("category"), or with categorical= when reading it.',
            "categorical",
        )
    folded = cells.map(lambda cell: normalize("NFKC", str(cell)).casefold().rstrip("."))
    alike = cells[folded.duplicated(keep=False) & (folded.str.len() > 1)]
    if len(alike) and not is_categorical(column):
        doubt = (
            f"The column {name!r} has levels that differ only in spelling ({listed(alike)}). They "
            "are kept apart: if they mean the same, write them alike."
        )
        warn(Finding("similar-levels", doubt))
    return label(name, column)


def _parsed(name: str, codes: Array, cells: pd.Index, parsed: Parsed) -> Variable:
    if parsed.ambiguous.any():
        raise DataError(
            f"The column {name!r} is ambiguous: in {listed(cells[parsed.ambiguous], 3)} the "
            "separator may mark decimals or thousands. Name the decimal mark when reading, "
            'with decimal="," or decimal=".", or convert the column to numbers.',
            {"decimal": ","},
            {"decimal": "."},
        )
    return Variable(name, np.append(parsed.values, np.nan)[codes])
