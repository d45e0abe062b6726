"""The types of a table's columns, and the decimal mark that they share."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from dynmpe.core.trajectories import Array
from dynmpe.files.dates import PART_AND_YEAR, YEAR_AND_PART
from dynmpe.files.numerals import UNKNOWN, parse_numbers, plain_numbers
from dynmpe.files.tables import distinct

SAMPLE_ROWS = 1_000

_LONG_FRACTION = r"-?\d+\.\d{5,}"
_GROUPED = r".*(?:\d[.,]\d{3}[.,]\d).*"
_MOST_CODES = 12  # distinct values; so few, repeated, may be labels such as 1.1 and 1.2
_ACCOUNTANTS_ZERO = " ?-   "


def shared_decimal(sample: pd.DataFrame, separator: str | None) -> str | None:
    """The decimal mark for columns that do not prove their own, as `parse_numbers` takes it.

    Only amounts have a say: 01.2024 and version 1.2 are written with a point in any country.
    """
    marks: dict[str, bool] = {}
    for _, column in sample.head(SAMPLE_ROWS).items():
        telling = r"\d,|\.\d+\." if "." in marks else r"\d[.,]"
        if not column.astype(str).str.contains(telling).any():
            continue
        cells = distinct("", column)[1]
        text = pd.Index([cell for cell in cells if isinstance(cell, str)], dtype=str)
        parsed = parse_numbers(text)
        if parsed.decimal is None or parsed.unreadable.any():
            continue
        grouped = bool(text.str.fullmatch(_GROUPED).any())
        repeats = len(cells) <= min(_MOST_CODES, min(len(column), SAMPLE_ROWS) / 2)
        is_code = repeats and text.str.fullmatch(r"\d+(?:[.,](?:\d|\d{3,}|1\d))?").all()
        is_date = text.str.fullmatch(r"[0-3]?\d\.[01]\d\.?|[0-2]?\d\.[03]0").all()
        if not (_are_labels(text, parsed.values) or is_date or (is_code and not grouped)):
            marks[parsed.decimal] = marks.get(parsed.decimal, False) or grouped
    if len(marks) != 1:
        return UNKNOWN if separator == ";" else None
    # Points may come from a program, and say nothing of a comma that a person typed.
    return "," if "," in marks else "." if marks["."] or separator == "," else None


def convert_columns(
    table: pd.DataFrame, decimal: str | None, skip: Collection[Hashable]
) -> pd.DataFrame:
    """Give each column its type, but for those named in `skip`."""
    converted = {
        position: _converted(str(name), column, decimal, name in skip)
        for position, (name, column) in enumerate(table.items())
    }
    return pd.DataFrame(converted, copy=False).set_axis(table.columns, axis=1)


def _converted(name: str, column: pd.Series, decimal: str | None, as_text: bool) -> pd.Series:
    if column.dtype.kind in "if":
        return column if column.dtype.kind == "i" else pd.Series(_narrowed(column.to_numpy()))
    head = column.head(20).astype(str)
    if is_string_dtype(column):
        column = column.infer_objects()
        is_measured = head.str.fullmatch(_LONG_FRACTION).mean() > 0.5
        if is_measured and not as_text and (values := plain_numbers(column)) is not None:
            return pd.Series(values)
        if as_text or parse_numbers(pd.Index(head.unique()), decimal).unreadable.any():
            text = column.str.strip()
            return text.mask(empty) if (empty := text == "").any() else text
        column = _with_accountants_zeros(column)
    codes, cells = distinct(name, column)
    values = None if as_text else _numbers(cells, decimal)
    cells = pd.Index(cells.tolist() if values is None else values)
    return pd.Series(cells).reindex(codes).reset_index(drop=True)


def _with_accountants_zeros(column: pd.Series) -> pd.Series:
    """A spreadsheet's accounting format writes zero as a dash and three spaces."""
    dashes = column.str.fullmatch(_ACCOUNTANTS_ZERO)
    is_aligned = dashes.any() and column.str.len().nunique() == 1
    return column if is_aligned or not dashes.any() else column.mask(dashes, "0")


def _numbers(cells: pd.Index, decimal: str | None) -> Array | None:
    """The cells as numbers, unless that is a guess or would lose what tells them apart."""
    if len(cells) == 0:
        return np.empty(0)
    if parse_numbers(cells[:20], decimal).unreadable.any():
        return None
    parsed = parse_numbers(cells, decimal)
    if parsed.unreadable.any() or np.isnan(parsed.values).all() or parsed.in_doubt:
        return None
    text = cells.astype(str)
    if text.str.fullmatch("true|false", flags=re.IGNORECASE).all():
        return parsed.values == 1
    return None if _are_labels(text, parsed.values) else _narrowed(parsed.values)


def _are_labels(text: pd.Index, values: Array) -> bool:
    """Whether the spelling matters: 007, 51.2024, or 1.1 next to 1.10."""
    if text.str.match(r"0\d|[+-]?\d{16,}$").any():
        return True
    if text.str.fullmatch(PART_AND_YEAR).all() or text.str.fullmatch(YEAR_AND_PART).all():
        return True
    fractions = np.asarray(text.str.contains(r"\.|\d[eE]")) & (np.abs(values) > 0)
    return pd.Index(values[fractions]).has_duplicates


def _narrowed(values: Array) -> Array:
    """Integers, if that is what all the values are."""
    for part in (values[:20], values):
        if not (np.abs(part) < 2**53).all() or (part != np.rint(part)).any():
            return values
    return values.astype(np.int64)
