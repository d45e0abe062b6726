"""The ordinary estimate inside one block, and the check that all blocks asked one question."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.api.estimation import estimate
from dynmpe.core.errors import AssumptionWarning, DataError
from dynmpe.core.record import Record
from dynmpe.data.grid import some
from dynmpe.data.guards import check_identified
from dynmpe.data.panel import Panel
from dynmpe.data.periods import order_periods
from dynmpe.data.tables import find_column
from dynmpe.distributed.pooling import pool
from dynmpe.distributed.shared_bias import Move, is_refitted, refit_in_quarters
from dynmpe.engine.parcel import Parcel
from dynmpe.engine.remote import this_process


@dataclass(frozen=True, eq=False)
class BlockFit:
    """A block's record, the periods and levels that its stages stand for, and any refit's move."""

    record: Record
    periods: tuple[Any, ...]
    levels: tuple[Any, ...] | None
    move: Move | None


def fit_block(request: Parcel, place: int, blocks: int, rows: pd.DataFrame) -> BlockFit | None:
    """Estimate from one block's `rows`; None if it has none."""
    if rows.empty:
        return None
    layout, options = request.open()
    rows = rows.reset_index(drop=True)
    try:
        with this_process.hosting(alone=True), collecting_warnings() as doubts:
            panel = Panel.from_long(rows, **layout)
            record = estimate(panel, **options)._record
            levels, move = _levels(panel, options), None
            if is_refitted(place):
                with collecting_warnings():  # they would be about the quarters
                    move = refit_in_quarters(panel, record, options)
    except DataError as error:
        if blocks == 1:
            raise
        raise DataError(f"In block {place + 1} of {blocks}: {error}") from None
    record = replace(record, warnings=tuple(dict.fromkeys([*doubts, *record.warnings])))
    if blocks > 1:
        record = pool(record, _total_weight(panel, layout.get("weight")), blocks)
    return BlockFit(record, _periods(rows, layout, panel.horizon), levels, move)


def check_agreement(fits: Sequence[BlockFit]) -> None:
    """Refuse blocks whose stages or actions do not mean the same thing."""
    horizons = [fit.record.settings["horizon"] for fit in fits]
    if min(horizons) != max(horizons):
        raise DataError(
            f"Units are followed for up to {max(horizons)} stages in some blocks and only "
            f"{min(horizons)} in others. Pass horizon={min(horizons)} or less."
        )
    if rare := _not_in_all([fit.periods for fit in fits]):
        raise DataError(
            f"Some blocks have no row for the periods {some(rare)}, so their stages do not line "
            "up. Put all units on one grid of periods, remove the rare ones, or raise block_units."
        )
    if rare := _not_in_all([fit.levels or () for fit in fits]):
        raise DataError(
            f"The action levels {some(rare)} occur in some blocks only. Merge the rare levels "
            "into others, or raise block_units."
        )


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Holds back AssumptionWarnings, whose texts are in the list once the block is left."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        yield texts
    for warning in caught:
        if issubclass(warning.category, AssumptionWarning):
            texts.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=1)


def _not_in_all(collections: Sequence[Sequence[Any]]) -> list[Any]:
    sets = [set(collection) for collection in collections]
    return sorted(set.union(*sets) - set.intersection(*sets), key=str)


def _total_weight(panel: Panel, column: str | None) -> float:
    """A panel scales its weights to mean one, which would make all blocks weigh alike."""
    return len(panel) if column is None else float(np.nanmax(panel.column(column), axis=1).sum())


def _levels(panel: Panel, options: dict[str, Any]) -> tuple[Any, ...] | None:
    """The action's levels, unless the kernel treats it as continuous."""
    data = panel.trajectories
    if data.schema.action.labels is not None:
        known = options["policy"] is not None
        data, _ = check_identified(data, options["kernel"], policy_known=known)
    return data.schema.action.labels


def _periods(rows: pd.DataFrame, layout: dict[str, Any], horizon: int) -> tuple[Any, ...]:
    """The periods on which the meaning of the block's stages depends."""
    time, late_entry = layout.get("time"), layout.get("late_entry")
    if time is None:
        return ()
    periods = order_periods(str(time), find_column(rows, time, "time"))[1].labels
    if layout.get("gaps") == "close":
        return () if late_entry else tuple(periods[:1])
    return tuple(periods if late_entry else periods[:horizon])
