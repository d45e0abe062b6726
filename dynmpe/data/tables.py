"""Any kind of table as a pandas DataFrame, and its columns by the names that users type."""

import difflib
import os
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.trajectories import Array
from dynmpe.data.columns import reading_note
from dynmpe.data.grid import some


def as_frame(given: Any) -> pd.DataFrame:
    """A private copy of the table, with the named levels of its index as columns."""
    if isinstance(given, str | os.PathLike):
        from dynmpe.data.files import read_table

        given = read_table(given)
    elif not isinstance(given, pd.DataFrame):
        given = _convert(given)
    if len(given) == 0:
        raise DataError("The table has no rows.")
    frame = given.copy()
    frame.index = pd.RangeIndex(len(frame))
    for level, name in enumerate(given.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = given.index.get_level_values(level).copy(deep=True)
    return frame


def _convert(given: Any) -> pd.DataFrame:
    if hasattr(given, "npartitions"):
        raise DataError("For a Dask DataFrame use dynmpe.PartitionedPanel, or .compute() it first.")
    if hasattr(given, "collect_schema"):
        return _from_polars(given.lazy().collect())
    if hasattr(given, "to_pandas"):
        return given.to_pandas()
    try:
        if isinstance(given, Mapping | list) or getattr(given, "dtype", np.dtype(int)).names:
            return pd.DataFrame(given)
    except ValueError as error:
        raise DataError(f"Cannot make a table of this {type(given).__name__}: {error}.") from None
    raise DataError(
        f"Expected a pandas or polars DataFrame or the path of a file, got {type(given).__name__}."
        " For arrays use Panel.from_arrays."
    )


def _from_polars(frame: Any) -> pd.DataFrame:
    try:
        return frame.to_pandas()
    except ImportError:  # polars converts through pyarrow, which is optional
        return pd.DataFrame(frame.to_dict(as_series=False))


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
            f"The columns are {some(frame.columns, 30)}."
        )
    column = frame.iloc[:, found[0]]
    if not all(column.equals(frame.iloc[:, other]) for other in found[1:]):
        raise DataError(
            f"{len(found)} different columns are called {name!r}, which was given as {role}. "
            "Rename all but one."
        )
    return column


def _fold(name: Hashable) -> str:
    text = unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "")
    return " ".join(text.split()).casefold()


def refuse_shared_columns(frame: pd.DataFrame, roles: Mapping[str, list[Hashable]]) -> None:
    """Refuse a column that is given in two of these roles."""
    claimed: dict[Hashable, str] = {}
    for role, names in roles.items():
        for name in names:
            if (other := claimed.setdefault(find_column(frame, name, role).name, role)) != role:
                raise DataError(
                    f"The column {name!r} is given both as {other} and as {role}, so one would "
                    "leak the other. Covariates are measured before the action, and earlier "
                    "actions and outcomes enter the history by themselves."
                )


def refuse_empty_cells(role: str, name: Hashable, empty: Array) -> None:
    """Refuse rows that do not say which unit or period they belong to."""
    if empty.any():
        raise DataError(
            f"The {role} column {name!r} is empty in data rows {some(np.flatnonzero(empty) + 1)}: "
            "fill them in, or remove those rows."
        )
