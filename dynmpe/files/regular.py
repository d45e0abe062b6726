"""The quick way through a long text file whose rows all have the same number of cells.

pandas parses the columns that start as plain numbers. Its numbers forget how they were spelled,
so the bytes are looked at too, and a column that holds 007 or both 1.1 and 1.10 is read again as
text. The table is the one that splitting every cell would give.
"""

import io
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dynmpe.core.trajectories import Array
from dynmpe.files.dates import PART_AND_YEAR, YEAR_AND_PART
from dynmpe.files.numerals import parse_numbers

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
    if (cells := _cell_bounds(body, ord(separator), width, data.find(b'"', start) >= 0)) is None:
        return None
    bounds, last_bytes = cells
    mark = "," if decimal == "," and separator != "," else "."
    kinds = {i: _kind(sample[i], mark, decimal) for i in range(width) if i not in skip}
    numeric = [i for i, kind in kinds.items() if kind in ("whole", "fraction")]
    # Both of these make pandas slower, so they are asked for only where they may be needed.
    inferred = [i for i, kind in kinds.items() if kind]
    padded = b" " in data and f"{separator} ".encode() in data

    def read(columns: list[int], numbers: list[int], inferred: list[int]) -> pd.DataFrame:
        (stream := io.BytesIO(data)).seek(start)
        options: dict[str, Any] = {"na_values": dict.fromkeys(numbers, _EMPTY), **_EXACT}
        with warnings.catch_warnings(action="ignore"):  # about columns of mixed types
            return pd.read_csv(
                stream,
                sep=separator,
                decimal=mark,
                header=None,
                names=range(width),
                usecols=columns,
                nrows=len(bounds) // width,
                dtype={i: str for i in columns if i not in inferred},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=padded,
                **options,
            )

    table = read(list(range(width)), numeric, inferred)
    if [cell.strip() for cell in sample.iloc[0]] != _first_row(body, bounds, width):
        return None
    doubtful = [i for i in inferred if i not in numeric and infer_dtype(table[i]) != "string"]
    for i in numeric:
        spans = bounds[i:-1:width], bounds[i + 1 :: width]
        if table[i].dtype.kind not in "if" or not (
            _are_plain_integers(*spans, table[i].to_numpy())
            if kinds[i] == "whole"
            else _are_plain_fractions(
                body, *spans, last_bytes[i::width], table[i].to_numpy(), ord(mark)
            )
        ):
            doubtful.append(i)
    if doubtful:
        table[doubtful] = read(doubtful, [], [])
    return table.set_axis(pd.RangeIndex(sample.index[0], sample.index[0] + len(table)))


def _first_row(body: Array, bounds: Array, width: int) -> list[str]:
    """To confirm that no line break in a quoted title has put the lines out of step."""
    cells = (body[bounds[i] + 1 : bounds[i + 1]].tobytes().decode() for i in range(width))
    return [cell.removeprefix('"').removesuffix('"').replace('""', '"').strip() for cell in cells]


def _kind(sample: pd.Series, mark: str, decimal: str | None) -> str | None:
    """How the column starts: "whole" or "fraction" for plain numbers, "words", or else None."""
    cells = [cell for cell in sample.tolist() if cell not in _EMPTY]

    def all_are(pattern: str) -> bool:
        return all(map(re.compile(pattern).fullmatch, cells))

    if all_are(r"-?(?:0|[1-9]\d{0,14})"):
        return "whole"
    if not all_are(rf"-?(?:0|[1-9]\d*)(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?"):
        return "words" if re.search(r"[^\d\s.,]", cells[0].lstrip("+-")) else None
    if all_are(PART_AND_YEAR) or all_are(YEAR_AND_PART) or all_are(r"-?\d+"):
        return None
    is_sure = decimal == mark or (decimal is None and mark == ".")
    return "fraction" if is_sure or parse_numbers(pd.Index(cells)).decimal == mark else None


def _cell_bounds(
    body: Array, separator: int, width: int, quoted: bool
) -> tuple[Array, Array] | None:
    """The position before each cell and after the last, and the last byte of each cell.

    It is None unless every line has `width` cells.
    """
    position = np.int32 if len(body) < 2**31 else np.int64
    parts, last_bytes, lines, inside = [np.array([-1])], [], 0, False
    for start in range(0, len(body), _CHUNK):
        chunk = body[start : start + _CHUNK]
        ends = chunk == _NEWLINE
        lines += int(np.count_nonzero(ends))
        ends |= chunk == separator
        found = np.flatnonzero(ends | (chunk == _QUOTE) if quoted else ends) + start
        if quoted:
            quotes = body[found] == _QUOTE
            within = np.logical_xor.accumulate(quotes) ^ inside
            # A quote opens at the start of a cell and closes at its end, or else it is doubled.
            beside = (found[quotes] + np.where(within[quotes], -1, 1)).clip(0, len(body) - 1)
            if not np.isin(body[beside], (separator, _NEWLINE, _QUOTE)).all():
                return None
            found = found[~quotes & ~within]
            inside = bool(within[-1]) if len(within) else inside
        parts.append(found.astype(position))
        last_bytes.append(body.take(found - 1))  # now, while the chunk is in the cache
    bounds: Array = np.concatenate([*parts, [len(body)]], dtype=position)
    if inside or len(bounds) - 1 != (lines + 1) * width:
        return None
    if (body[bounds[width:-1:width]] != _NEWLINE).any():
        return None
    return bounds, np.concatenate([*last_bytes, body[-1:]])


def _are_plain_integers(before: Array, ends: Array, values: Array) -> bool:
    """Whether each cell is as long as its number's digits, which 007 and 1.000 are not."""
    size = np.abs(values)
    largest = np.fmax.reduce(size)
    if largest >= 1e15 or (values.dtype.kind == "f" and (size > np.floor(size)).any()):
        return False
    digits = 1 + (values < 0).view(np.int8)
    for power in _POWERS[largest >= _POWERS]:
        digits += size >= power
    return bool(((ends - before == digits + 1) | np.isnan(values)).all())


def _are_plain_fractions(
    body: Array, before: Array, ends: Array, last: Array, values: Array, mark: int
) -> bool:
    """Whether equal numbers are spelled alike, as 1.1 and 1.10 are not."""
    size = np.abs(values)
    is_whole = size == np.floor(size)
    whole = np.flatnonzero(is_whole & (size > 0))
    if (body[before[whole] + 1] == _ZERO).any() or (size[whole] >= 1e15).any():
        return False
    padded = np.flatnonzero((last == _ZERO) & ~is_whole)
    padded = padded[size[padded] > 1e-4]  # the zero of 1e-10 is none to spare
    if len(padded) == 0:
        return True
    cell = body[before[padded[0]] + 1 : ends[padded[0]]].tobytes()
    decimals = len(cell) - cell.find(mark)
    if ((body[ends - decimals] == mark) | np.isnan(values)).all():
        return True
    lengths = pd.Series(ends - before).groupby(values)
    return bool((lengths.min() == lengths.max()).all())
