"""The cells of a sheet in an Excel or OpenDocument workbook, as its reader sees them."""

import html
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.trajectories import Array
from dynmpe.files.cells import find_header
from dynmpe.files.typed import reading

Merged: TypeAlias = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of the first and of the last cell in a merged range."""

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ERROR = r'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]+)</v>'
_UNCALCULATED = r'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>/]*><f>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>'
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
                    merged = list(_open_document_ranges(archive.read("content.xml"), name))
                elif "xl/workbook.xml" in archive.namelist():
                    _restore_errors(cells, _sheet_xml(archive, name))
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


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    (sheet,) = (each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
    (key,) = (value for attribute, value in sheet.items() if attribute.endswith("}id"))
    (target,) = (link.attrib["Target"] for link in links if link.get("Id") == key)
    path = target[1:] if target.startswith("/") else f"xl/{target}"
    return archive.read(path).decode(errors="replace") if path in archive.namelist() else ""


def _restore_errors(cells: Array, xml: str) -> None:
    """Put back #DIV/0! and formulas that have no value yet, which would pass for empty cells."""
    for pattern, prefix, hint in ((_ERROR, "", 't="e"'), (_UNCALCULATED, "=", "<f>")):
        for letters, number, text in re.findall(pattern, xml) if hint in xml else ():
            column = sum(26**i * (ord(c) - ord("A") + 1) for i, c in enumerate(letters[::-1]))
            if int(number) <= cells.shape[0] and column <= cells.shape[1]:
                cells[int(number) - 1, column - 1] = prefix + html.unescape(text)


def _open_document_ranges(content: bytes, name: str) -> Iterator[Merged]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table") if b"spanned" in content else ()
    for table in (each for each in tables if each.get(f"{_TABLE}name") == name):
        top = 0
        for row in table.iter(f"{_TABLE}table-row"):
            left = 0
            for cell in row:
                down, across = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if down * across > 1:
                    yield (top, left), (top + down - 1, left + across - 1)
                left += count(cell, "columns-repeated")
            top += count(row, "rows-repeated")
