"""The quick way through a long text file whose rows all have the same number of cells.

pandas parses the columns that start as plain numbers. Its numbers forget how they were spelled,
so the bytes are looked at too, and a column that holds 007 or both 1.1 and 1.10 is read again as
text. The table is the one that splitting every cell would give.
"""

import io
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.files.conversion import as_numbers
from dynmpe.files.numerals import parse_numbers
from dynmpe.files.tables import distinct

_NEWLINE, _QUOTE, _ZERO = b'\n"0'
_EMPTY = ["", "NA", "NaN", "nan", "NULL", "null", "N/A", "#N/A", "\\N"]
_POWERS = 10 ** np.arange(1, 16)
_CHUNK = 2**18  # bytes that stay in the processor's cache
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def read_regular(
    data: bytes, separator: str, sample: pd.DataFrame, decimal: str | None, skip: Collection[int]
) -> pd.DataFrame | None:
    """The rows from the first of `sample` on, or None if they are not regular.

    Columns are numbers where that is sure, and text otherwise and at the positions in `skip`.
    """
    start, width = 0, sample.shape[1]
    for _ in range(sample.index[0] - 1):
        start = data.index(b"\n", start) + 1
    if separator == " " or not separator.isascii() or data.count(b'"', 0, start) % 2:
        return None
    end = len(data)
    while data[end - 1] == _NEWLINE:
        end -= 1
    body = np.frombuffer(data, np.uint8)[start:end]
    if (bounds := _cell_bounds(body, ord(separator), width, data.find(b'"', start) >= 0)) is None:
        return None
    mark = "," if decimal == "," and separator != "," else "."
    kinds = {i: _kind(sample[i], mark, decimal) for i in range(width) if i not in skip}
    numeric = [i for i, kind in kinds.items() if kind]

    def read(columns: list[int], numbers: list[int]) -> pd.DataFrame:
        (stream := io.BytesIO(data)).seek(start)
        with warnings.catch_warnings(action="ignore"):  # about columns of mixed types
            return pd.read_csv(
                stream,
                sep=separator,
                decimal=mark,
                header=None,
                names=range(width),
                usecols=columns,
                nrows=len(bounds) // width,
                dtype={i: str for i in columns if i not in numbers},
                na_values=dict.fromkeys(numbers, _EMPTY),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT,
            )

    table = read(list(range(width)), numeric)
    if [cell.strip() for cell in sample.iloc[0]] != _first_row(body, bounds, width):
        return None
    doubtful = []
    for i in numeric:
        spans = bounds[i:-1:width] + 1, bounds[i + 1 :: width]
        if table[i].dtype.kind not in "if" or not (
            _are_plain_integers(*spans, table[i].to_numpy())
            if kinds[i] == "whole"
            else _are_plain_fractions(body, *spans, table[i].to_numpy(), ord(mark))
        ):
            doubtful.append(i)
    if doubtful:
        table[doubtful] = read(doubtful, [])
    return table.set_axis(pd.RangeIndex(sample.index[0], sample.index[0] + len(table)))


def _first_row(body: Array, bounds: Array, width: int) -> list[str]:
    """To confirm that no line break in a quoted title has put the lines out of step."""
    cells = (body[bounds[i] + 1 : bounds[i + 1]].tobytes().decode() for i in range(width))
    return [cell.removeprefix('"').removesuffix('"').replace('""', '"').strip() for cell in cells]


def _kind(sample: pd.Series, mark: str, decimal: str | None) -> str | None:
    """For a column that starts as plain numbers, "whole" or "fraction"."""
    filled = sample[~sample.isin(_EMPTY)]
    if not filled.str.fullmatch(rf"-?\d+(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?").all():
        return None
    cells = distinct("", filled)[1]
    if as_numbers(cells, decimal) is None:
        return None
    if filled.str.fullmatch(r"-?\d+").all():
        return "whole"
    return "fraction" if decimal in (mark, None) or parse_numbers(cells).decimal == mark else None


def _cell_bounds(body: Array, separator: int, width: int, quoted: bool) -> Array | None:
    """The position before each cell and after the last, if every line has `width` cells."""
    parts, lines, inside = [np.array([-1])], 0, False
    for start in range(0, len(body), _CHUNK):
        chunk = body[start : start + _CHUNK]
        ends = chunk == _NEWLINE
        lines += np.count_nonzero(ends)
        ends |= chunk == separator
        if not quoted:
            parts.append(np.flatnonzero(ends) + start)
            continue
        found = np.flatnonzero(ends | (chunk == _QUOTE)) + start
        quotes = body[found] == _QUOTE
        within = np.logical_xor.accumulate(quotes) ^ inside
        # A quote opens at the start of a cell and closes at its end, or else it is doubled.
        beside = (found[quotes] + np.where(within[quotes], -1, 1)).clip(0, len(body) - 1)
        if not np.isin(body[beside], (separator, _NEWLINE, _QUOTE)).all():
            return None
        parts.append(found[~quotes & ~within])
        inside = bool(within[-1]) if len(within) else inside
    bounds = np.concatenate([*parts, [len(body)]])
    if inside or len(bounds) - 1 != (lines + 1) * width:
        return None
    return bounds if (body[bounds[width:-1:width]] == _NEWLINE).all() else None


def _are_plain_integers(starts: Array, ends: Array, values: Array) -> bool:
    """Whether each cell is as long as its number's digits, which 007 and 1.000 are not."""
    size = np.abs(values)
    if (size >= _POWERS[-1]).any() or (values.dtype.kind == "f" and (values % 1 > 0).any()):
        return False
    digits = np.searchsorted(_POWERS, size, side="right") + 1 + (values < 0)
    return bool(((ends - starts == digits) | np.isnan(values)).all())


def _are_plain_fractions(body: Array, starts: Array, ends: Array, values: Array, mark: int) -> bool:
    """Whether equal numbers are spelled alike, as 1.1 and 1.10 are not."""
    padded = np.flatnonzero(body[ends - 1] == _ZERO)
    padded = padded[np.abs(values[padded]) > 1e-4]  # as in 1e-10
    padded = padded[values[padded] != np.rint(values[padded])]
    if len(padded) == 0:
        return True
    cell = body[starts[padded[0]] : ends[padded[0]]].tobytes()
    decimals = len(cell) - cell.find(mark)
    if ((body[ends - decimals] == mark) | np.isnan(values)).all():
        return True
    lengths = pd.Series(ends - starts).groupby(values)
    return bool((lengths.min() == lengths.max()).all())
