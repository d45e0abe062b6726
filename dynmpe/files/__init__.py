"""Tables from CSV, TSV, Parquet, Excel, Stata, SPSS and SAS files. It knows nothing of panels."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.files import binary, delimited
from dynmpe.files.cells import convert_columns, cut_table
from dynmpe.files.numerals import UNKNOWN
from dynmpe.files.tables import check_choice, find_column, name_list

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
    """Read a CSV, TSV, Parquet, Excel or Stata file. What is left as None is detected.

    A column becomes numeric if all of it reads as numbers in one way. Any other stays text, and
    is an error only when a panel needs numbers from it.

    Args:
        path: The file, or a folder of Parquet files.
        encoding: The encoding of a text file, such as "cp1250".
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
    file, notes = Path(path).expanduser(), {"decimal": decimal, "dayfirst": dayfirst}
    try:
        kind = binary.kind_of(file)
        if sheet is not None and kind != "excel":
            raise OptionError(
                f"sheet= is for Excel workbooks, and {file.name} is not one.", "sheet"
            )
        if kind == "text":
            text, notes["guessed_encoding"] = delimited.decode(file, encoding)
            cells, separator = delimited.split(file.name, text, separator, header_row)
            table = cut_table(file.name, cells, header_row, is_text=True)
        elif kind == "excel":
            table = cut_table(file.name, binary.read_sheet(file, sheet), header_row, is_text=False)
        else:
            table = binary.read_typed(file, kind)
    except OSError as error:
        raise DataError(f"Cannot read the file {str(path)!r}: {error.strerror or error}.") from None
    table.attrs["dynmpe"] = notes
    categories = {find_column(table, n, "categorical").name for n in name_list(categorical)}
    if kind in ("text", "excel"):
        default = UNKNOWN if separator == ";" else None
        table, notes["decimal"] = convert_columns(table, decimal, default, categories)
    table = table.astype(dict.fromkeys(categories, "category"))
    table.attrs["dynmpe"] = notes
    return table
