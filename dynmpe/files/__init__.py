"""Tables from text files, workbooks, Parquet and statistics packages. It knows no panels."""

import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.files import cells, delimited
from dynmpe.files.conversion import SAMPLE_ROWS, convert_columns, shared_decimal
from dynmpe.files.decoding import decode
from dynmpe.files.folders import read_folder
from dynmpe.files.packing import unpacked
from dynmpe.files.records import is_json, read_records
from dynmpe.files.regular import read_regular
from dynmpe.files.tables import check_choice, find_column, is_filled, matching_columns, name_list
from dynmpe.files.typed import read_typed
from dynmpe.files.workbooks import read_sheet

__all__ = ["read_table"]


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    categorical: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, JSON, Parquet, Excel, OpenDocument, Stata, SPSS or SAS file.

    It may be compressed, and what is left as None is detected. A column becomes numeric if all of
    it reads as numbers in one way. Any other stays text, and is an error only when a panel needs
    numbers from it.

    Args:
        path: The file, or a folder of Parquet files.
        encoding: The encoding of a text, Stata, SPSS or SAS file, such as "cp1250".
        separator: The character between the cells of a text file.
        decimal: "." or ",": whether 1,234 is over a thousand or just over one.
        dayfirst: Whether 01/02/2024 is in February.
        sheet: The name of a workbook's sheet, or its position counted from 1.
        header_row: The row that holds the column names, counted from 1.
        categorical: Columns whose values are categories even if they look like numbers.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read_table takes the path of a file, got a {type(path).__name__}.")
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("dayfirst", dayfirst, (None, True, False))
    if header_row is not None and not (isinstance(header_row, int) and header_row >= 1):
        raise OptionError(f"header_row is counted from 1; got {header_row!r}.")
    notes: dict[str, Any] = {"decimal": decimal, "dayfirst": dayfirst}
    names, untyped = name_list(categorical), False
    try:
        with unpacked(Path(path).expanduser()) as (file, kind):
            if sheet is not None and kind != "workbook":
                raise OptionError(
                    f"sheet= is for Excel workbooks, and {file.name} is not one.", "sheet"
                )
            if kind == "text":
                data, notes["guessed_encoding"] = decode(file, encoding)
                if untyped := not is_json(data):
                    table, notes["decimal"] = _read_text(
                        file.name, data, separator, header_row, decimal, names
                    )
                else:
                    table = read_records(file.name, data)
            elif untyped := kind == "workbook":
                table = _read_workbook(file, sheet, header_row)
                notes["decimal"] = decimal or shared_decimal(table, None)
            elif kind == "folder":
                table, notes["lacking"] = read_folder(file)
                notes["unordered"] = True
            else:
                table, notes["codes"] = read_typed(file, kind, encoding)
    except OSError as error:
        raise DataError(f"Cannot read the file {str(path)!r}: {error.strerror or error}.") from None
    table.attrs["dynmpe"] = notes
    categories = {find_column(table, name, "categorical").name for name in names}
    if untyped:
        table = convert_columns(table, notes["decimal"], categories)
    if categories:
        table = table.astype(dict.fromkeys(categories, "category"))
    table.attrs["dynmpe"] = notes
    return table


def _read_workbook(file: Path, sheet: str | int | None, header_row: int | None) -> pd.DataFrame:
    every = read_sheet(file, sheet, header_row)
    row = cells.find_header(file.name, every, header_row)
    header = every.iloc[row - 1]
    return cells.named(header, cells.data_rows(file.name, header, every.iloc[row:]))


def _read_text(
    name: str,
    data: bytes,
    separator: str | None,
    header_row: int | None,
    decimal: str | None,
    categorical: list[Hashable],
) -> tuple[pd.DataFrame, str | None]:
    """The table, with every column as text but the sure numbers, and its decimal mark."""
    data, separator = delimited.find_separator(name, data, separator, header_row)
    sampled = SAMPLE_ROWS + (header_row or 0)
    every, widths = delimited.split(name, data, separator, sampled)
    if len(every) == sampled:
        row = cells.find_header(name, every, header_row)
        header, sample = every.iloc[row - 1], every.iloc[row:]
        if len(sample) and (widths.iloc[row - 1 :] == len(header)).all() and is_filled(header)[-1]:
            mark = decimal or shared_decimal(sample, separator)
            titled = sample.set_axis(list(header), axis=1)
            skip = {i for given in categorical for i in matching_columns(titled, given)}
            if (body := read_regular(data, separator, sample, mark, skip)) is not None:
                return cells.named(header, cells.data_rows(name, header, body)), mark
        every, widths = delimited.split(name, data, separator)
    row = cells.find_header(name, every, header_row)
    header = every.iloc[row - 1]
    body = cells.data_rows(name, header, every.iloc[row:])
    named = int(np.flatnonzero(is_filled(header))[-1]) + 1
    delimited.check_widths(name, body, widths[body.index].to_numpy(), named, separator)
    return cells.named(header, body), decimal or shared_decimal(body, separator)
