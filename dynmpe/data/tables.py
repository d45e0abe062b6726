"""Any kind of table as a pandas DataFrame, and the mistakes in its roles."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.files import read_table
from dynmpe.files.tables import matching_columns


def as_frame(given: Any, deep: bool = True) -> pd.DataFrame:
    """A copy of the table, with its index's named levels as columns. A `deep` one is private."""
    if is_own := isinstance(given, str | os.PathLike):
        given = read_table(given)
    elif not isinstance(given, pd.DataFrame):
        given = _convert(given)
    if len(given) == 0:
        raise DataError("The table has no rows.")
    frame = given.copy(deep=deep and not is_own)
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


def refuse_shared_columns(frame: pd.DataFrame, named: Iterable[tuple[str, Hashable]]) -> None:
    """Refuse a column or an expression that is given in two roles."""
    claimed: dict[Hashable, str] = {}
    for role, name in named:
        found = matching_columns(frame, name)
        if (other := claimed.setdefault(frame.columns[found[0]] if found else name, role)) != role:
            raise DataError(
                f"The column {name!r} is given both as {other} and as {role}, so one would "
                "leak the other. Covariates are measured before the action, and earlier "
                "actions and outcomes enter the history by themselves."
            )


def refuse_empty_cells(role: str, name: Hashable, empty: Array) -> None:
    """Refuse rows that do not say which unit or period they belong to."""
    if empty.any():
        raise DataError(
            f"The {role} column {name!r} is empty in data rows "
            f"{listed(np.flatnonzero(empty) + 1)}: "
            "fill them in, or remove those rows. If an empty cell means the same as the one "
            "above, as merged cells leave it, fill the column down."
        )
