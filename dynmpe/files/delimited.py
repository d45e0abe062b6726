"""Delimited text: its separator, its cells, and rows whose cells have slipped."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array

_SEPARATORS = "\t;|,"
_SAMPLE_ROWS = 200
_COMMENTS = re.compile(rb"(?:# [^\t;|,\n]*\n)+")
_MOST_CELLS_A_BYTE = 50  # past it, one very wide row would pad the table out of memory


def find_separator(
    name: str, data: bytes, separator: str | None, header_row: int | None
) -> tuple[bytes, str]:
    """The text, with a cell in its header for each column, and the separator."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', data):
        separator, data = separator or declared[1].decode(), data[declared.end() - 1 :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\n\r'):
        raise OptionError(f"separator must be one character, such as ';'; got {separator!r}.")
    if not data or data.isspace():
        raise DataError(f"{name} is empty.")
    separator = separator or _likeliest_separator(data, header_row)
    if _has_row_names(data, separator):
        data = b'""' + separator.encode() + data
    return data, separator


def split(
    name: str, data: bytes, separator: str, rows: int | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Every cell of the first `rows` rows as text, and how many each row has. Rows count from 1."""
    try:
        widths = np.fromiter(map(len, islice(_rows(data, separator), rows)), dtype=int)
        if widths.max() * len(widths) > _MOST_CELLS_A_BYTE * len(data):
            raise ValueError(f"row {widths.argmax() + 1} has {widths.max():,} cells")
        cells = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(max(widths.max(), 1)),
            nrows=rows,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
        cells.index = pd.RangeIndex(1, len(cells) + 1)
        counted = pd.Series(widths, index=pd.RangeIndex(1, len(widths) + 1))
    except (ValueError, csv.Error) as error:
        raise DataError(
            f"Cannot split {name} into columns at {separator!r}: {str(error).strip()}. Look for "
            "a stray quote or separator there, or name the separator with "
            "separator=.",
            "separator",
        ) from None
    if b'"' in data:
        _refuse_swallowed_rows(name, cells, separator, int(np.median(widths[widths > 0])))
    return cells, counted.reindex(cells.index, fill_value=0)


def check_widths(name: str, body: pd.DataFrame, widths: Array, named: int, separator: str) -> None:
    """Refuse or point out rows of data that have more or fewer cells than the `named` columns."""
    rows = body.index.to_numpy()
    if (spills := (body.iloc[:, named:].map(str.strip) != "").any(axis=1).to_numpy()).any():
        raise DataError(
            f"{name} has more cells than column names in rows {listed(rows[spills])}. Quote "
            "values that hold the separator, or set separator= or header_row=.",
            "separator",
            "header_row",
        )
    short = widths < named
    # A program that leaves out a row's last empty cells does so in every row.
    if short.any() and (body.iloc[:, named - 1].to_numpy()[~short] == "").any():
        raise DataError(
            f"{name} has fewer cells than column names in rows {listed(rows[short])}, so their "
            "values may stand in the wrong columns. Look for a lost separator or a stray quote."
        )
    odd = short | (
        (widths != np.bincount(widths).argmax()) & (separator != " " and not short.any())
    )
    if odd.any():
        text = (
            f"{name} has {'fewer cells than column names' if short.any() else 'unequal rows'} in "
            f"rows {listed(rows[odd])}. Their cells are taken to fill the first columns. If a "
            "separator was lost or added in the middle, the values after it are in the wrong "
            "columns: give every row a cell for each column."
        )
        warn(Finding("ragged-rows", text))


def _refuse_swallowed_rows(name: str, cells: pd.DataFrame, separator: str, width: int) -> None:
    """Two stray quotes make one cell of everything between them, whole rows included.

    If they stand in different columns, the row has the wrong width, and `check_widths` tells.
    """
    for position, (_, column) in enumerate(cells.items()):
        for row, cell in column[column.str.contains("\n", regex=False)].items():
            first, *whole, last = (line.count(separator) for line in cell.split("\n"))
            ends_its_row = position + first == width - 1 and first + last > 0
            if (
                ends_its_row
                and last == position
                and all(count in (0, width - 1) for count in whole)
            ):
                raise DataError(
                    f"{name} has a stray quote in row {row}, which makes one cell of several "
                    f"rows ({listed([cell])}). Remove it, or double it inside a quoted cell."
                )


def _rows(data: bytes, separator: str) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))  # pandas has no limit
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _first_rows(data: bytes, separator: str) -> list[list[str]]:
    return list(islice(_rows(data, separator), _SAMPLE_ROWS))


def _has_row_names(data: bytes, separator: str) -> bool:
    """R's `write.table` starts each row with its name, and gives that column no header."""
    header, *rows = [row for row in _first_rows(data, separator) if row] or [[]]
    if not rows or data.startswith(b"\n") or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    quoted = re.match(rb'"[^\n]*"\n"', data) is not None
    counted = separator in " \t" and all(map(str.isdecimal, names))
    return (quoted or counted) and len(set(names)) == len(names) and any(row[-1] for row in rows)


def _likeliest_separator(data: bytes, header_row: int | None) -> str:
    """The one that splits the most lines into equally many cells.

    `csv.Sniffer` takes decimal commas for separators, and fails on title rows.
    """

    comments = _COMMENTS.match(data)  # their spaces must not outvote the header's separator
    skipped = header_row - 1 if header_row else comments[0].count(b"\n") if comments else 0

    def agreement(separator: str) -> int:
        rows = _first_rows(data, separator)[skipped:]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        names = len(widths) == 2 and _has_row_names(data, separator)
        return max(widths.values(), default=0) + names

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    unsplit_header = scores[best] < 2 or best.encode() not in data[: data.find(b"\n")]
    return " " if unsplit_header and agreement(" ") > scores[best] else best
