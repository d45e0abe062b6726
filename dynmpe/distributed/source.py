"""The user's table or folder as a Dask DataFrame."""

import os
from collections.abc import Hashable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.files.folders import Layout, Part, survey

_UNIT = "__dynmpe_unit__"


def open_table(source: Any) -> tuple[Any, dict[Any, str]]:
    """A Dask DataFrame whose index holds nothing, and the files that lack each column."""
    if not all(map(find_spec, ("dask", "distributed", "pyarrow"))):
        raise OptionError(
            'Reading data in blocks needs Dask: pip install "dask[dataframe,distributed]".'
        )
    import dask.dataframe as dd

    if isinstance(source, str | os.PathLike):
        if not (path := Path(source).expanduser()).exists():
            return _open_address(source), {}
        layout, parts = survey(path)
        meta = dd.utils.clear_known_categories(layout.read())
        return dd.from_map(_read, parts, layout=layout, meta=meta), layout.lacking
    if not isinstance(source, dd.DataFrame):
        raise DataError(
            "PartitionedPanel takes a Dask DataFrame or a folder of Parquet files, got "
            f"{type(source).__name__}. For a table that fits in memory use Panel.from_long."
        )
    name = source.index.name
    return source.reset_index(drop=name is None or name in source.columns), {}


def _read(part: Part, layout: Layout, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Dask passes the `columns` that it needs, so that no others are read."""
    return layout.read(part, columns=columns)


def _open_address(source: Any) -> Any:
    """A pattern or a remote store, which only Dask can list."""
    import dask.dataframe as dd

    try:
        # Dask's own search for categories fails on folders that are split by one.
        frame = dd.read_parquet(
            os.path.expanduser(source),
            index=False,
            categories=[],
            ignore_metadata_file=True,
            parquet_file_extension=(".parq", ".parquet", ".pq", ".parquet.gzip", ".parquet.snappy"),
        )
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read Parquet files from {source}: {error}") from None
    if frame.columns.empty:
        raise DataError(f"There are no Parquet files in {source}.")
    return frame


def with_unit_key(frame: Any, names: list[Hashable]) -> tuple[Any, Hashable]:
    """The frame, and one column of it that tells the units apart."""
    if len(names) == 1:
        return frame, names[0]
    return frame.map_partitions(_add_key, names, meta=_add_key(frame._meta, names)), _UNIT


def _add_key(part: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    def spelled(name: Hashable) -> pd.Series:
        codes, labels = pd.factorize(part[name], use_na_sentinel=False)
        # A partition with an empty cell holds 7.0 where the others hold 7.
        texts = [str(label).strip().removesuffix(".0") for label in labels]
        return pd.Series(pd.array(texts, dtype="string")[codes])

    first, *others = map(spelled, names)
    return part.assign(**{_UNIT: first.str.cat(pd.concat(others, axis=1), sep=", ").array})
