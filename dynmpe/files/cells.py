"""From a sheet of cells, indexed by their row numbers, to a header and the rows of data."""

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.files.numerals import parse_numbers
from dynmpe.files.tables import is_filled
from dynmpe.files.totals import without_totals

_SEARCHED_ROWS = 100  # for the header; no preamble is longer
_MOST_ROWS_OF_UNITS = 2  # a description and a unit


def find_header(name: str, cells: pd.DataFrame, header_row: int | None) -> int:
    """The number of the row that holds the column names."""
    cells = cells.loc[header_row:]
    cells = cells[~_blank_rows(cells)].head(_SEARCHED_ROWS)
    if len(cells) == 0:
        raise DataError(f"{name} has no header and no rows.")
    if header_row is not None:
        return int(cells.index[0])
    filled = np.array([is_filled(column) for _, column in cells.items()], dtype=bool).T
    start = _after_preamble(cells.index.to_numpy(), filled)
    return int(cells.index[start + _header(cells.iloc[start:], filled[start:])])


def data_rows(name: str, header: pd.Series, body: pd.DataFrame) -> pd.DataFrame:
    """The body without empty rows, repeated headers, rows of units, totals and footnotes."""
    if (unwanted := _blank_rows(body) | _rows_equal_to(body, header[is_filled(header)])).any():
        body = body[~unwanted]
    if len(body) == 0:
        raise DataError(f"{name} has no rows of data below a header.")
    return without_totals(name, _without_units(name, body))


def named(header: pd.Series, body: pd.DataFrame) -> pd.DataFrame:
    """The columns that have a name or a value, under their names."""
    has_name = is_filled(header)
    kept = [i for i, given in enumerate(has_name) if given or is_filled(body[i]).any()]
    names = [str(header[i]).strip() if has_name[i] else f"column {i + 1}" for i in kept]
    columns = body if len(kept) == len(header) else body[kept]
    return columns.set_axis(names, axis=1).reset_index(drop=True)


def _blank_rows(cells: pd.DataFrame) -> Array:
    return _rows_equal_to(cells, pd.Series("", index=cells.columns))


def _rows_equal_to(cells: pd.DataFrame, wanted: pd.Series) -> Array:
    """Which rows have the `wanted` value in each of its columns."""
    matches = np.ones(len(cells), dtype=bool)
    for position in sorted(wanted.index, key=lambda i: cells[i].dtype.kind not in "if"):
        column = cells[position] if matches.all() else cells[position][matches]
        same = ~is_filled(column) if wanted[position] == "" else column == wanted[position]
        matches[matches] = np.asarray(same, dtype=bool)
        if not matches.any():
            break
    return matches


def _after_preamble(rows: Array, filled: Array) -> int:
    """Skip narrow rows that an empty row sets apart from a wider table."""
    counts = filled.sum(axis=1)
    for start in np.flatnonzero(np.diff(rows) > 1) + 1:
        below = filled[start].nonzero()[0][-1]
        if counts[start] == counts.max() and not filled[:start, below].any():
            return int(start)
    return 0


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


def _without_units(name: str, body: pd.DataFrame) -> pd.DataFrame:
    """Skip rows such as "EUR, kg" that have only words over columns of numbers."""
    head, count = body.head(20).to_numpy(dtype=object), 0
    parsed = parse_numbers(pd.Index(head.ravel(), dtype=object))
    numbers = ~np.isnan(parsed.values).reshape(head.shape)
    words = parsed.unreadable.reshape(head.shape)
    while count < min(_MOST_ROWS_OF_UNITS, len(head) - 2) and not numbers[count].any():
        count += 1
    numeric = numbers[count:].any(axis=0) & ~words[count:].any(axis=0)
    units = head[:count][words[:count] & numeric]
    is_error = any(str(cell).startswith("#") and len(str(cell)) > 1 for cell in units)
    if count == 0 or is_error or not words[:count, numeric].any(axis=1).all() or numeric.sum() < 2:
        return body
    text = (
        f"{name}: left out row {listed(body.index[:count])}, which holds units or descriptions "
        f"({listed(units)}) where the rows below hold numbers."
    )
    warn(Finding("rows-left-out", text))
    return body.iloc[count:]
