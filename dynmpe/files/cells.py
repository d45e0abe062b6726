"""From a sheet of cells to a table: its header, its rows and the types of its columns."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.files.dates import MONTH_AND_YEAR
from dynmpe.files.numerals import parse_numbers, plain_numbers
from dynmpe.files.tables import distinct

_SEARCHED_ROWS = 100
_SAMPLE = 2_000
_LONG_FRACTION = r"-?\d+\.\d{5,}"
_SUMMARY = r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?"


def cut_table(
    name: str, cells: pd.DataFrame, header_row: int | None, *, is_text: bool
) -> pd.DataFrame:
    """The rows below the header, without empty rows, repeated headers, totals and footnotes."""
    filled = np.array([_is_filled(column) for _, column in cells.items()], dtype=bool).T
    rows = np.flatnonzero(filled.any(axis=1)) if filled.size else np.arange(0)
    if header_row is not None:
        rows = rows[rows >= header_row - 1]
    elif len(rows):
        rows = _without_preamble(rows, filled)
        rows = rows[_header(cells.iloc[rows[:_SEARCHED_ROWS]], filled[rows[:_SEARCHED_ROWS]]) :]
    if len(rows) == 0:
        raise DataError(f"{name} has no header and no rows.")
    header, rows = rows[0], rows[1:]
    repeats = rows
    for position in np.flatnonzero(filled[header]).tolist():
        column = cells.iloc[:, position]
        repeats = repeats[(column.iloc[repeats] == column.iloc[header]).to_numpy(dtype=bool)]
    rows = rows[~np.isin(rows, repeats)]
    if len(rows) == 0:
        raise DataError(f"{name} has no rows of data below a header.")
    rows = _without_footer(name, cells, filled, rows)
    last = np.flatnonzero(filled[header])[-1]
    if is_text and (spills := filled[rows, last + 1 :].any(axis=1)).any():
        raise DataError(
            f"{name} has more cells than column names in rows {listed(rows[spills] + 1)}. Quote "
            "values that hold the separator, or set separator= or header_row=.",
            "separator",
            "header_row",
        )
    kept = np.flatnonzero(filled[header] | filled[rows].any(axis=0))
    names = [
        str(cells.iloc[header].iloc[i]).strip() if filled[header, i] else f"column {i + 1}"
        for i in kept
    ]
    return cells.iloc[rows, kept].set_axis(names, axis=1).reset_index(drop=True)


def _is_filled(column: pd.Series) -> Array:
    return (column.notna() & (column.astype(str).str.strip() != "")).to_numpy(dtype=bool)


def _without_preamble(rows: Array, filled: Array) -> Array:
    """Skip narrow rows that an empty row sets apart from a wider table."""
    counts = filled[rows[:_SEARCHED_ROWS]].sum(axis=1)
    for start in np.flatnonzero(np.diff(rows[:_SEARCHED_ROWS]) > 1) + 1:
        below = filled[rows[start]].nonzero()[0][-1]
        if counts[start] == counts.max() and not filled[rows[:start], below].any():
            return rows[start:]
    return rows


def _header(cells: pd.DataFrame, filled: Array) -> int:
    """The fullest row above the first row of numbers; titles and notes have fewer cells."""
    counts = filled.sum(axis=1)
    first = cells.iloc[:, 0].astype(str).str.lstrip().str.startswith("#").to_numpy(dtype=bool)
    wide = np.flatnonzero((2 * counts > counts.max()) & ~(first & (counts < counts.max())))
    for rank, row in enumerate(wide):
        values = parse_numbers(pd.Index(cells.iloc[row].to_numpy()[filled[row]])).values
        if not np.isnan(values).all() and (rank > 0 or counts[row] == counts.max()):
            wide = wide[: max(rank, 1)]
            break
    else:
        wide = wide[:1]
    return int(wide[counts[wide].argmax()])


def _without_footer(name: str, cells: pd.DataFrame, filled: Array, rows: Array) -> Array:
    end = len(rows)
    while end > 1:
        texts = [str(cell).strip() for cell in cells.iloc[rows[end - 1]][filled[rows[end - 1]]]]
        is_note = len(texts) == 1 and filled[rows[0]].sum() > 2 and not re.match(r"-?\d", texts[0])
        above = cells.iloc[rows[: end - 1], filled[rows[end - 1]].argmax()]
        is_total = re.fullmatch(_SUMMARY, texts[0]) and (above == texts[0]).sum() == 0
        if not (is_note or is_total):
            break
        end -= 1
    if end < len(rows):
        text = f"{name}: left out the totals or notes in rows {listed(rows[end:] + 1)}."
        warn(Finding("rows-left-out", text))
    return rows[:end]


def convert_columns(
    table: pd.DataFrame, decimal: str | None, default: str | None, skip: Collection[Hashable]
) -> tuple[pd.DataFrame, str | None]:
    """Give each column its type. Also returns the decimal mark, on which columns agree."""
    if decimal is None:
        heads = (distinct(str(name), column.head(_SAMPLE))[1] for name, column in table.items())
        samples = map(parse_numbers, heads)
        proven = {parsed.decimal for parsed in samples if not parsed.unreadable.any()} - {None}
        decimal = proven.pop() if len(proven) == 1 else default
    converted = {}
    for position, (name, column) in enumerate(table.items()):
        is_measured = column.head(20).astype(str).str.fullmatch(_LONG_FRACTION).mean() > 0.5
        is_plain = is_measured and decimal == "." and name not in skip and is_string_dtype(column)
        if is_plain and (values := plain_numbers(column)) is not None:
            converted[position] = pd.Series(values)
            continue
        codes, cells = distinct(str(name), column)
        values = None if name in skip else _numbers(cells, decimal)
        cells = cells if values is None else pd.Index(values)
        converted[position] = pd.Series(cells).reindex(codes).reset_index(drop=True)
    return pd.DataFrame(converted).set_axis(table.columns, axis=1), decimal


def _numbers(cells: pd.Index, decimal: str | None) -> Array | None:
    """The cells as numbers, unless that is a guess or would lose what tells them apart."""
    if len(cells) == 0:
        return np.empty(0)
    if parse_numbers(cells[:20], decimal).unreadable.any():
        return None
    values, unreadable, ambiguous, _ = parse_numbers(cells, decimal)
    if unreadable.any() or ambiguous.any() or np.isnan(values).all():
        return None
    text = cells.astype(str)
    if text.str.match(r"0\d|\d{16,}$").any() or text.str.fullmatch(MONTH_AND_YEAR).all():
        return None
    if text.str.fullmatch("(?i)true|false").all():
        return values == 1
    if pd.Index(
        values[np.asarray(text.str.contains(r"\.|\d[eE]")) & (np.abs(values) > 0)]
    ).has_duplicates:
        return None  # 1.1 and 1.10 may be different ids
    whole = np.isfinite(values).all() and not (values % 1).any() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values
