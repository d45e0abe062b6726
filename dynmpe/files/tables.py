"""A table's columns by the names that users type, and their distinct cells."""

import difflib
from collections.abc import Hashable, Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array

_NO_WIDTH = "\xad\u200b\u200e\u200f\u2060\ufeff"
_ODD_SPACES = "\t\n\r\xa0\u2000-\u200a\u202f\u3000"


def reading_note(source: pd.Series | pd.DataFrame, key: str) -> Any:
    """What `read_table` was told or found out about the file behind a table or column."""
    return source.attrs.get("dynmpe", {}).get(key)


def is_categorical(column: pd.Series | pd.Index) -> bool:
    return str(column.dtype).startswith(("category", "dictionary<"))


def is_filled(cells: pd.Series) -> Array:
    """Which cells hold more than spaces."""
    filled = cells.notna().to_numpy(dtype=bool)
    if cells.dtype.kind in "if":
        return filled
    return filled & (cells.astype(str).str.strip() != "").to_numpy(dtype=bool)


def distinct(name: str, column: pd.Series) -> tuple[Array, pd.Index]:
    """A code for each cell (-1 if empty) and the distinct values, without stray spaces."""
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(f"The column {name!r} must hold one plain value in each cell.") from None
    if is_categorical(cells):
        cells = pd.Index(cells.tolist())
    if cells.inferred_type == "string":
        is_ascii = not cells.str.contains(r"[^\x00-\x7f]").any()
        tidy = (cells if is_ascii else cells.str.normalize("NFC")).str.strip()
        if tidy.equals(cells) and not (cells == "").any():
            return codes, cells
        cells = tidy
    elif cells.dtype == object:
        cells = pd.Index([normalize("NFC", c).strip() if isinstance(c, str) else c for c in cells])
    else:
        return codes, cells
    merged, cells = pd.factorize(cells.where(cells != ""))
    return np.append(merged, -1)[codes], cells


def as_seen(text: pd.Index) -> pd.Index:
    """Text without the characters that cannot be seen, and with each run of spaces as one."""
    if text.str.contains(f"[{_NO_WIDTH}{_ODD_SPACES}]|  ").any():
        text = text.str.replace(f"[{_NO_WIDTH}]", "", regex=True)
        text = text.str.replace(f"[ {_ODD_SPACES}]+", " ", regex=True)
    return text.str.strip()


def name_list(given: Any) -> list[Hashable]:
    """One name, several or None as a list."""
    if given is None:
        return []
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def matching_columns(frame: pd.DataFrame, name: Hashable) -> list[int]:
    """The positions of the columns called `name`: exactly, or else up to spaces and case."""
    exact = [i for i, header in enumerate(frame.columns) if header == name]
    return exact or [i for i, header in enumerate(frame.columns) if _fold(header) == _fold(name)]


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The one column called `name`, which the option `role` asked for."""
    if not isinstance(name, Hashable):
        raise OptionError(f"{role}= takes the name of a column, got a {type(name).__name__}.")
    found = matching_columns(frame, name)
    if not found:
        headers = {_fold(header): header for header in frame.columns}
        close = difflib.get_close_matches(_fold(name), headers, n=1)
        hint = f" Did you mean {headers[close[0]]!r}?" if close else ""
        if encoding := reading_note(frame, "guessed_encoding"):
            hint += f" The file was read as {encoding}; if that garbles it, set encoding=."
        raise DataError(
            f"The column {name!r}, given as {role}, is not in the table.{hint} "
            f"The columns are {listed(frame.columns, 30)}.",
            "encoding",
        )
    column = frame.iloc[:, found[0]]
    if not all(column.equals(frame.iloc[:, other]) for other in found[1:]):
        raise DataError(
            f"{len(found)} different columns are called {name!r}, which was given as {role}. "
            "Rename all but one."
        )
    if (files := (reading_note(frame, "lacking") or {}).get(column.name)) and column.hasnans:
        raise lacking_column(name, role, files)
    return column


def lacking_column(name: Hashable, role: str, files: str) -> DataError:
    """The refusal of a column that some files of a folder do not have."""
    return DataError(
        f"The column {name!r}, given as {role}, is not in the files {files}. Add it to them, or "
        "take them out of the folder.",
        code="files-differ",
    )


def _fold(name: Hashable) -> str:
    text = normalize("NFKC", str(name)).replace("\ufeff", "")
    return " ".join(text.split()).casefold()


def check_choice(option: str, given: object, allowed: tuple[object, ...]) -> None:
    """Refuse an option that is none of the allowed values."""
    if not (isinstance(given, str | int | np.bool_ | None) and given in allowed):
        raise OptionError(f"{option} must be one of {list(allowed)}; got {given!r}.")
