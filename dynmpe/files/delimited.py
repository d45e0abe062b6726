"""Text files: their encoding, their separator and their cells."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from dynmpe.core.errors import DataError, OptionError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030"]
_SEPARATORS = "\t;|,"
_SAMPLE_ROWS = 200


def decode(file: Path, encoding: str | None) -> tuple[str, str | None]:
    """The file's text, and its code page if that had to be guessed."""
    data = file.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, zlib.error):
            raise DataError(f"{file.name} is a damaged gzip file.") from None
    declared = encoding or _unicode_form(data)
    try:
        text, guess = data.decode(declared or "utf-8"), None
    except LookupError:
        raise OptionError(f"{encoding!r} is not a known encoding.") from None
    except UnicodeError as error:
        if declared:
            raise DataError(
                f"{file.name} is not {declared} text ({error}). Set encoding=.", "encoding"
            ) from None
        text, guess = _legacy(data)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if 100 * text.count("\x00") < len(text) and not re.search("[\x01-\x08]", text[:10_000]):
        text = text.replace("\x00", "")  # padding from a fixed-width export
    if "\x00" in text:
        raise DataError(
            f"{file.name} is not a CSV, TSV, Parquet, Excel or Stata file. If it is text, name "
            "its encoding with encoding=.",
            "encoding",
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


def _unicode_form(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or else by the zeros between the digits."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > max(len(data[:4000]) // 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes) -> tuple[str, str]:
    """Text that is not valid UTF-8: UTF-8 with a few stray Western bytes, or a code page."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 2 * len(stray.findall(text)) >= len(re.findall(r"[^\x00-\x7f]", text)):
        encoding = _code_page(data)
        return data.decode(encoding), encoding
    western = stray.sub(lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text)
    return western, "utf-8"


def _code_page(data: bytes) -> str:
    """Western for lone accented letters; otherwise whatever the words suggest."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[A-Za-z]*[\x80-\xff][@-{\x80-\xff]*", data[:1_000_000])
    sample = b" ".join(dict.fromkeys(words))
    candidates = ["cp1252"]
    if re.search(rb"[\x80-\xff]{3}", sample):
        matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
        candidates = [match.encoding for match in matches] + candidates
    for encoding in candidates:
        try:
            data.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    return "latin-1"


def split(
    name: str, text: str, separator: str | None, header_row: int | None
) -> tuple[pd.DataFrame, str]:
    """Every cell as text, with a row for each line, and the separator."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\n\r'):
        raise OptionError(f"separator must be one character, such as ';'; got {separator!r}.")
    if not text.strip():
        raise DataError(f"{name} is empty.")
    try:
        separator = separator or _separator(text, header_row)
        width = max(map(len, _first_rows(text, separator)), default=1)
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (ValueError, csv.Error) as error:
        raise DataError(
            f"Cannot split {name} into columns at {separator!r}: {str(error).strip()}. Look for "
            "a stray quote or separator there, or name the separator with "
            "separator=.",
            "separator",
        ) from None
    return cells, separator


def _first_rows(text: str, separator: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text[:5_000_000]), delimiter=separator, skipinitialspace=True)
    return list(islice(rows, _SAMPLE_ROWS))


def _separator(text: str, header_row: int | None) -> str:
    """The one that splits the most lines into equally many cells.

    `csv.Sniffer` takes decimal commas for separators, and fails on title rows.
    """

    def agreement(separator: str) -> int:
        try:
            rows = _first_rows(text, separator)[(header_row or 1) - 1 :]
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return " " if scores[best] < 2 and agreement(" ") > scores[best] else best
