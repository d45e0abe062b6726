"""What calamine does not tell of a sheet, from the XML of an .xlsx or .ods file.

It reads #DIV/0! as an empty cell, and a formula that was never calculated as empty or as zero.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

Place: TypeAlias = tuple[int, int]
"""A row and a column, counted from 0."""
Merged: TypeAlias = tuple[Place, Place]
"""The first and the last cell of a merged range."""

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_ERROR_OR_FORMULA = rb"""\st\s*=\s*["']e["']|[<:]f[\s>/]"""
_TO_BE_CALCULATED = rb"""(?:fullCalcOnLoad|forceFullCalc)\s*=\s*["'](?:1|true)"""
_ERROR = r"#[A-Z/0]+[!?]|#N/A|Err:\d+"
_MANY_FORMULAS = 10  # that are all zero, with no other on the sheet: nothing calculated them


def excel_faults(archive: zipfile.ZipFile, name: str) -> dict[Place, str]:
    """The text of each error, and of each formula that has no result yet."""
    book = archive.read("xl/workbook.xml")
    xml = _sheet_part(archive, book, name)
    faults: dict[Place, str] = {}
    zeros: dict[Place, str] = {}
    calculated: set[int] = set()  # columns
    for place, cell in _excel_cells(xml) if re.search(_ERROR_OR_FORMULA, xml) else ():
        value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
        if cell.get("t") == "e":
            faults[place] = value or "#VALUE!"
        elif formula is None:
            continue
        elif not value and cell.get("t") not in ("str", "inlineStr"):
            faults[place] = f"={formula or '...'}"
        elif value in ("0", "0.0") and cell.get("t") != "b":
            zeros[place] = f"={formula or '...'}"
        elif value:
            calculated.add(place[1])
    # A writer that cannot calculate stores 0, and asks Excel to do so when it opens the file.
    asks = re.search(_TO_BE_CALCULATED, book) or re.search(_TO_BE_CALCULATED, xml)
    if asks or (len(zeros) >= _MANY_FORMULAS and not calculated):
        faults |= {place: text for place, text in zeros.items() if place[1] not in calculated}
    return faults


def open_document_faults(content: bytes, name: str) -> tuple[dict[Place, str], list[Merged]]:
    """As `excel_faults`, and the merged ranges."""
    faults, merged = {}, []
    is_plain = b"spanned" not in content and b"formula" not in content
    for (top, left), cell in () if is_plain else _open_document_cells(content, name):
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if down * across > 1:
            merged.append(((top, left), (top + down - 1, left + across - 1)))
        if (formula := cell.get(f"{_TABLE}formula")) is not None:
            shown = "".join(cell.itertext()).strip()
            stored = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_OFFICE}value")
            if re.fullmatch(_ERROR, shown):
                faults[top, left] = shown if shown[0] == "#" else "#VALUE!"
            elif len(cell) == 0 and stored in ((None, None), ("float", None), ("float", "0")):
                faults[top, left] = "=" + formula.partition("=")[2]
    return faults, merged


def _sheet_part(archive: zipfile.ZipFile, book: bytes, name: str) -> bytes:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    (sheet,) = (each for each in sheets if each.get("name") == name)
    (key,) = (value for attribute, value in sheet.items() if attribute.endswith("}id"))
    (target,) = (link.attrib["Target"] for link in links if link.get("Id") == key)
    path = target[1:] if target.startswith("/") else f"xl/{target}"
    parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
    return archive.read(parts[path.lower()]) if path.lower() in parts else b""


def _excel_cells(xml: bytes) -> Iterator[tuple[Place, Element]]:
    """A row or a cell that does not give its address follows the one before it."""
    top = -1
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        top, left = int(row.get("r", top + 2)) - 1, -1
        for cell in row:
            if address := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper()):
                letters = enumerate(reversed(address[1]))
                top, left = int(address[2]) - 1, sum(26**i * (ord(c) - 64) for i, c in letters) - 2
            yield (top, left := left + 1), cell
        row.clear()


def _open_document_cells(content: bytes, name: str) -> Iterator[tuple[Place, Element]]:
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    for table in (each for each in tables if each.get(f"{_TABLE}name") == name):
        top = 0
        for row in table.iter(f"{_TABLE}table-row"):
            left = 0
            for cell in row:
                yield (top, left), cell
                left += _count(cell, "columns-repeated")
            top += _count(row, "rows-repeated")


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
