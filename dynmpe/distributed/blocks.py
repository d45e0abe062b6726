"""Deals the rows of a Dask DataFrame into blocks of whole units and clusters."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array

DEFAULT_BLOCK_UNITS = 100_000
# At best a block of m units leaves a bias of order 1/m, against a standard error of 1/sqrt(N).
WARN_BELOW, REFUSE_BELOW = 50, 5  # times sqrt(N)
_POOLED_ROWS = 200_000
_POOLED_UNITS = 50, 20  # the same two floors, so that a block's folds hold out many series
_BLOCK = "__dynmpe_block__"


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
        values = np.array([str(label).strip() for label in distinct], dtype=object)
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
    return pd.DataFrame(
        {"units": [len(pairs) - len(divided)], "divided": pd.array([divided.min()], "string")}
    )
