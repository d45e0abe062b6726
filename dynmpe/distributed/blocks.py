"""Opens a table as a Dask DataFrame, and deals its rows into blocks of whole units and clusters."""

import math
import os
from collections.abc import Hashable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.files.folders import Layout, Part, survey
from dynmpe.files.tables import as_seen

_UNIT = "__dynmpe_unit__"
DEFAULT_BLOCK_UNITS = 100_000
# At best a block of m units leaves a bias of order 1/m, against a standard error of 1/sqrt(N).
WARN_BELOW, REFUSE_BELOW = 50, 5  # times sqrt(N)
_POOLED_ROWS = 200_000
_POOLED_UNITS = 50, 20  # the same two floors, so that a block's folds hold out many series
_BLOCK = "__dynmpe_block__"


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


def hash_labels(labels: pd.Series) -> Array:
    """A number for each label that is the same in every partition, whatever its type there."""
    codes, distinct = pd.factorize(labels)
    values = np.asarray(distinct)
    if values.dtype.kind in "iub":
        values = values.astype(np.int64)
    elif values.dtype.kind == "f":
        whole = (np.abs(values) < 2**63) & (values == np.floor(values))
        bits = values.astype(float).view(np.int64)
        values = np.where(whole, np.where(whole, values, 0).astype(np.int64), bits)
    else:
        values = as_seen(pd.Index(map(str, distinct), dtype=str)).to_numpy(dtype=object)
    return np.append(pd.util.hash_array(values), np.uint64(0))[codes]  # a missing label is -1


def count_units(frame: Any, unit: Hashable, group: Hashable, scheduler: Any) -> int:
    """The number of units, each of which must lie in one `group`."""
    keys = frame.map_partitions(_keys, unit, group, meta=_keys(frame._meta, unit, group))
    tallies = keys.shuffle("unit").map_partitions(_tally, meta=_tally(keys._meta))
    tally = tallies.compute(scheduler=scheduler)
    if len(divided := tally["divided"].dropna()):
        raise DataError(
            f"The cluster column {group!r} changes within unit {divided.min()}, or is empty on "
            "some of its rows. Give every row of a unit the same cluster."
        )
    if not tally["units"].sum():
        raise DataError("The table has no rows.")
    return int(tally["units"].sum())


def count_blocks(units: int, block_units: int | None, length: float | None = None) -> int:
    """How many blocks to use. Blocks too small for a valid interval are refused.

    A pooled panel learns from rows, and `length` is how many its mean unit has.
    """
    floor, least = (
        max(math.ceil(times * math.sqrt(units / (length or 1))), fewest if length else 0)
        for times, fewest in zip((WARN_BELOW, REFUSE_BELOW), _POOLED_UNITS, strict=True)
    )
    usual = DEFAULT_BLOCK_UNITS if length is None else round(_POOLED_ROWS / length)
    size = max(usual, floor) if block_units is None else block_units
    blocks = max(1, round(units / size))
    if blocks > 1 and size < floor:
        message = (
            f"block_units={size} is small for {units:,} units: every block repeats the bias of "
            f"a sample of its own size, while the interval shrinks with all of them. Use "
            f"block_units={floor} or more."
        )
        advice = {"block_units": floor}
        if size < least:
            raise OptionError(message, advice, code="small-blocks")
        warn(Finding("small-blocks", message, advice=[advice]))
    return blocks


def deal(frame: Any, group: Hashable, blocks: int) -> list[Any]:
    """One delayed DataFrame a block. A row's block depends on its label and `blocks` alone."""
    if blocks == 1:
        return list(frame.repartition(npartitions=1).to_delayed())
    marked = frame.map_partitions(_mark, group, blocks, meta=_mark(frame._meta, group, blocks))
    dealt = marked.set_index(_BLOCK, divisions=[*range(blocks), blocks - 1])
    return list(dealt.to_delayed())


def _mark(part: pd.DataFrame, group: Hashable, blocks: int) -> pd.DataFrame:
    block = hash_labels(part[group]) % np.uint64(blocks)
    return part.assign(**{_BLOCK: block.astype(np.int32)})


def _keys(part: pd.DataFrame, unit: Hashable, group: Hashable) -> pd.DataFrame:
    rows = part[list(dict.fromkeys([unit, group]))].drop_duplicates()
    keys = {"unit": hash_labels(rows[unit]), "group": hash_labels(rows[group])}
    return pd.DataFrame(keys | {"label": rows[unit].array})


def _tally(keys: pd.DataFrame) -> pd.DataFrame:
    pairs = keys.drop_duplicates(["unit", "group"])
    divided = pairs["label"][pairs["unit"].duplicated()].astype("string")
    first = pd.array([divided.min()], "string")
    return pd.DataFrame({"units": [len(pairs) - len(divided)], "divided": first})
