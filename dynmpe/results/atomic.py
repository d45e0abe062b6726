"""Writing a file whole or not at all, and never over a file of another kind."""

import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from dynmpe.core.errors import OptionError

PathLike: TypeAlias = str | os.PathLike[str]

_OTHER_FORMATS = (
    r"\.(pdf|docx?|odt|rtf|pptx?|xlsx?|ods|csv|tsv|txt|md|rst|tex|jsonl?|xml|ya?ml|ipynb|py|r|png"
    r"|jpe?g|gif|svg|eps|tiff?|webp|zip|gz|parquet|feather|dta|sav|pkl|dynmpe)"
)
_REPORT = rb'<!doctype html>\n<html lang="en">.*"Content-Security-Policy".*<body>\s*<main>'


def check_result_path(path: PathLike) -> None:
    """Refuse to save a result over anything but an earlier result or curve."""
    if (start := _start_of(path)) and not _is_result(path, start):
        raise _not_ours(path, "a saved result", ".dynmpe")


def check_report_path(path: PathLike) -> None:
    """Refuse a name that promises another format, or a file that is not an earlier report."""
    if re.fullmatch(_OTHER_FORMATS, suffix := Path(path).suffix.lower()):
        raise OptionError(
            f"A report is an HTML page, so its name cannot end in {suffix}. Use "
            f"{str(Path(path).with_suffix('.html'))!r}; a browser can print it as PDF."
        )
    if (start := _start_of(path)) and not re.match(_REPORT, start, re.DOTALL):
        raise _not_ours(path, "a report of dynmpe", ".html")


def _start_of(path: PathLike) -> bytes:
    if not (file := Path(path).expanduser()).is_file():
        return b""
    with file.open("rb") as stream:
        return stream.read(2**16)


def _is_result(path: PathLike, start: bytes) -> bool:
    """As dynmpe wrote it, even if cut short, or packed again by another program."""
    if re.match(rb"PK\x03\x04.{26}(?:arrays/0\.npy|slope\.dynmpe)", start, re.DOTALL):
        return True
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            manifest = archive.open("manifest.json").read(2**20)
            return re.search(rb'"dynmpe-(?:result|curve)"', manifest) is not None
    except (zipfile.BadZipFile, KeyError, RuntimeError):
        return False


def _not_ours(path: PathLike, kind: str, suffix: str) -> OptionError:
    return OptionError(
        f"{str(path)!r} exists and is not {kind}, so it is left as it is. Choose a new name "
        f"ending in {suffix}, or delete that file first."
    )


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content becomes `path` once the block ends without an error."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise OptionError(f"Cannot write to {str(path)!r}: give the name of a file.")
    draft = target.with_name(f".dynmpe-{uuid.uuid4().hex}.tmp")
    try:
        stream = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
