"""The encoding of a text file."""

import codecs
import re
from pathlib import Path

from dynmpe.core.errors import DataError, OptionError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030"]


def decode(file: Path, encoding: str | None) -> tuple[bytes, str | None]:
    """The file's text as UTF-8 with plain line ends, and any code page that was guessed."""
    data = file.read_bytes()
    if encoding is None and _is_clean(bare := data.removeprefix(codecs.BOM_UTF8)):
        return _plain_line_ends(bare), None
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
    return _plain_line_ends(text.encode(errors="replace")), guess


def _is_clean(data: bytes) -> bool:
    return data.isascii() and b"\x00" not in data and not data.endswith(b"\x1a")


def _plain_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    if b"\r" not in (windows := data.replace(b"\r\n", b"\n")):
        return windows
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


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
