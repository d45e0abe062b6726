"""The cells of a sheet in an Excel or OpenDocument workbook, as its reader sees them."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.trajectories import Array
from dynmpe.files.cells import find_header
from dynmpe.files.sheet_xml import Merged, Place, excel_faults, open_document_faults
from dynmpe.files.typed import reading

_HEADING_ROWS = 20


def read_sheet(file: Path, sheet: str | int | None, header_row: int | None) -> pd.DataFrame:
    """Every cell of the chosen sheet, or of the only one that holds a table."""
    with (
        reading(file.name, "a workbook"),
        file.open("rb") as stream,
        pd.ExcelFile(stream, "calamine") as book,
    ):
        names = [str(name) for name in book.sheet_names]
        wanted = names if sheet is None else [_choose(file, names, sheet)]
        sheets = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
        tables = [name for name, cells in sheets.items() if min(cells.shape) > 1]
        if len(tables) > 1:
            raise DataError(
                f"{file.name} has a table on each of the sheets {tables}. Choose one, as in "
                f'sheet="{tables[0]}".',
                {"sheet": tables[0]},
            )
        name = (tables or wanted)[0]
        cells = sheets[name].to_numpy(dtype=object, copy=True)
        merged = list(book.book.get_sheet_by_name(name).merged_cell_ranges or ())
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                if "content.xml" in archive.namelist():
                    faults, merged = open_document_faults(archive.read("content.xml"), name)
                    cells = _with_faults(cells, faults)
                elif "xl/workbook.xml" in archive.namelist():
                    cells = _with_faults(cells, excel_faults(archive, name))
    _unmerge(file.name, cells, merged, header_row)
    return _numbered(cells)


def _choose(file: Path, names: list[str], sheet: str | int) -> str:
    known = {str(position): name for position, name in enumerate(names, start=1)}
    known |= {name.strip().casefold(): name for name in names}
    if (key := str(sheet).strip().casefold()) not in known:
        raise OptionError(f"{file.name} has no sheet {sheet!r}. Its sheets, from 1, are {names}.")
    return known[key]


def _numbered(cells: Array) -> pd.DataFrame:
    return pd.DataFrame(cells, index=pd.RangeIndex(1, len(cells) + 1), dtype=object)


def _unmerge(name: str, cells: Array, merged: list[Merged], header_row: int | None) -> None:
    """Give each cell of a merged range its value. Titles and notes stay one cell wide."""
    merged = [span for span in merged if np.less(span[0], cells.shape).all()]
    for (top, left), (bottom, _) in merged:
        cells[top : bottom + 1, left] = cells[top, left]
    if not (wide := [span for span in merged if span[1][1] > span[0][1]]):
        return
    _join_headings(cells, wide)
    header = find_header(name, _numbered(cells), header_row)
    for (top, left), (bottom, right) in wide:
        if top >= header and (cells[top] != "").sum() > 1 and left > 0:
            cells[top : bottom + 1, left : right + 1] = cells[top, left]


def _join_headings(cells: Array, wide: list[Merged]) -> None:
    """Make "price 1" and "price 2" of a heading over columns whose own names do not suffice."""
    top = min((first[0] for first, _ in wide if (cells[first[0]] != "").sum() > 1), default=-1)
    if not 0 <= top < min(_HEADING_ROWS, len(cells) - 2):
        return
    above = cells[: top + 1]
    if (
        not all(isinstance(cell, str) for cell in above.flat)
        or ((above[:-1] != "").sum(axis=1) > (above[-1] != "").sum()).any()
    ):
        return  # the range lies in the data
    names = [cell for cell in cells[top + 1] if cell != ""]
    if len(set(names)) == len(names) and all(isinstance(name, str) for name in names):
        return
    for (row, left), (_, right) in wide:
        if row == top:
            cells[top, left : right + 1] = cells[top, left]
    for column, parts in enumerate(cells[top : top + 2].T):
        cells[top + 1, column] = " ".join(dict.fromkeys(map(str, parts))).strip()
    cells[top] = ""
    if (cells[top + 2][cells[top + 1] != ""] == "").all():  # pandas names the index in a third row
        cells[top + 2] = np.where(cells[top + 1] == "", cells[top + 2], cells[top + 1])
        cells[top + 1] = ""


def _with_faults(cells: Array, faults: dict[Place, str]) -> Array:
    """The cells with errors and bare formulas put back, also in rows that hold nothing else."""
    if faults:
        missing = (np.max(list(faults), axis=0) + 1 - cells.shape).clip(min=0)
        cells = np.pad(cells, [(0, count) for count in missing], constant_values="")
        cells[tuple(np.transpose(list(faults)))] = list(faults.values())
    return cells
