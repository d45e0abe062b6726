"""What kind of file this is, once it is out of its gzip, bzip2, xz or zip wrapping."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed

_SIGNATURES = {
    rb"PAR1": "parquet",
    rb"ARROW1": "feather",
    rb"<stata_dta>": "stata",
    rb"\$FL[23]@": "spss",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
}
_SUFFIXES = {".dta": "stata", ".sav": "spss", ".sas7bdat": "sas"}
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".ods")
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_UNREAD = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar": "an archive. Unpack it first",
    rb"%PDF-": "a PDF. Export the table as CSV",
    rb"SQLite format": "a SQLite database. Export the table as CSV",
    rb"RD[AX][23]\n|X\n\x00\x00\x00": "an R data file. Write the table with write.csv",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Write the table as Parquet or CSV",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml|table)": "HTML or XML. Save it as CSV",
}
_MOST_WRAPPINGS = 3
_MOST_EXPANSION, _FREE_BYTES, _CHUNK = 200, 2**30, 2**20  # real tables pack far less well


@contextmanager
def unpacked(file: Path) -> Iterator[tuple[Path, str]]:
    """A plain file with the content, and its format by its first bytes: names are often wrong."""
    if file.is_dir():
        yield file, "folder"
        return
    with ExitStack() as stack:

        def scratch(name: str) -> Path:
            return Path(stack.enter_context(TemporaryDirectory())) / name

        if file.exists() and not file.is_file():  # a pipe can be read only once
            (copy := scratch(file.name)).write_bytes(file.read_bytes())
            file = copy
        limit = _FREE_BYTES + _MOST_EXPANSION * file.stat().st_size
        for _ in range(_MOST_WRAPPINGS):
            if (kind := _kind_of(file)) not in (*_STREAMS, "zip"):
                yield file, kind
                return
            with _opened(file, kind) as (name, packed), (inner := scratch(name)).open("wb") as out:
                while chunk := packed.read(_CHUNK):
                    if out.write(chunk) and out.tell() > limit:
                        raise DataError(f"{file.name} unpacks to too much. Unpack it first.")
            file = inner
        raise DataError(f"{file.name} is an archive within archives. Unpack it first.")


def _kind_of(file: Path) -> str:
    with file.open("rb") as stream:
        start = stream.read(512)
    marked = (kind for signature, kind in _SIGNATURES.items() if re.match(signature, start))
    kind = next(marked, _SUFFIXES.get(file.suffix.lower(), "text"))
    for signature, advice in _UNREAD.items():
        if kind == "text" and re.match(signature, start):
            raise DataError(f"{file.name} is {advice}.")
    return "workbook" if kind == "zip" and _is_workbook(file) else kind


def _is_workbook(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))
    except zipfile.BadZipFile:
        return file.suffix.lower() in _WORKBOOK_SUFFIXES


@contextmanager
def _opened(file: Path, kind: str) -> Iterator[tuple[str, IO[bytes]]]:
    """The name and the content of what is packed in the file."""
    try:
        if kind == "zip":
            with zipfile.ZipFile(file) as archive:
                member = _only_table(file.name, archive.namelist())
                with archive.open(member) as stream:
                    yield PurePosixPath(member).name, stream
        else:
            with _STREAMS[kind](file) as stream:
                yield re.sub(r"(?i)(?<=.)\.(gz|gzip|bz2|xz)$", "", file.name), stream
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.error, zlib.error) as error:
        raise DataError(
            f"Cannot unpack {file.name}: it is a damaged or protected {kind} file ({error})."
        ) from None


def _only_table(name: str, members: list[str]) -> str:
    """The one file in an archive, apart from what macOS adds and from notes about the data."""
    files = [m for m in members if not re.search(r"/$|(^|/)(\.|__MACOSX)|[\\:]", m)]
    notes = r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md|html?|docx?)$"
    tables = [member for member in files if not re.search(notes, member)]
    if len(tables) != 1:
        held = f"{len(tables)} files ({listed(tables)})" if tables else "no table"
        raise DataError(f"The zip file {name} holds {held}. Unpack it and name the one to read.")
    return tables[0]
