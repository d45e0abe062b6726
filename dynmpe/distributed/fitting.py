"""The ordinary estimate inside one block, and the check that all blocks asked one question."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, holding_back
from dynmpe.core.findings import listed
from dynmpe.data.panel import Panel
from dynmpe.data.periods import order_periods
from dynmpe.data.pooled import PooledPanel
from dynmpe.data.windows import Windows
from dynmpe.distributed.pooling import group
from dynmpe.distributed.shared_bias import is_refitted
from dynmpe.files.tables import find_column
from dynmpe.results.record import Record
from dynmpe.workers.parcel import Parcel
from dynmpe.workers.remote import this_process


@dataclass(frozen=True, eq=False)
class BlockFit:
    """A block's record, and the periods that its stages stand for."""

    record: Record
    periods: tuple[Any, ...]

    @property
    def move(self) -> tuple[float, ...] | None:
        return self.record.move


def fit_block(request: Parcel, place: int, blocks: int, rows: pd.DataFrame) -> BlockFit | None:
    """Estimate from one block's `rows`; None if it has none."""
    if rows.empty:
        return None
    layout, analyse, settings = request.open()
    rows = rows.reset_index(drop=True)
    rows.attrs["dynmpe"] = {"unordered": True}  # they come as the shuffle left them
    try:
        with this_process.running_task(alone=True), holding_back():  # the record keeps them
            panel = Panel.from_long(rows, **layout)
            record = analyse(
                panel, settings, measure_move=is_refitted(place, blocks) if blocks > 1 else None
            )
            periods = _periods(rows, layout, panel)
    except DataError as error:
        place_text = f"In block {place + 1} of {blocks}: " * (blocks > 1)
        raise DataError(error.finding.after(place_text)) from None
    if blocks > 1:
        record = group(record, _total_weight(panel, record, layout.get("weight")), blocks)
    return BlockFit(record, periods)


def check_agreement(fits: Sequence[BlockFit]) -> None:
    """Refuse blocks whose stages or actions do not mean the same thing."""
    horizons, lags = ([fit.record.settings[key] for fit in fits] for key in ("horizon", "max_lag"))
    if len(set(lags)) > 1:
        raise DataError(
            f"The series of some blocks are long enough for {max(lags)} lags, and those of others "
            f"for {min(lags)}. Pass max_lag={min(lags)}.",
            {"max_lag": min(lags)},
        )
    if min(horizons) != max(horizons) and fits[0].record.periods is None:
        raise DataError(
            f"Units are followed for up to {max(horizons)} stages in some blocks and only "
            f"{min(horizons)} in others. Pass horizon={min(horizons)} or less.",
            {"horizon": min(horizons)},
        )
    if rare := _not_in_all([fit.periods for fit in fits]):
        raise DataError(
            f"Some blocks have no row for the periods {listed(rare)}, so they do not line "
            "up. Put all units on one grid of periods, remove the rare ones, or raise block_units."
        )
    if rare := _not_in_all([fit.record.settings["levels"] or () for fit in fits]):
        raise DataError(
            f"The action levels {listed(rare)} occur in some blocks only. Merge the rare levels "
            "into others, or raise block_units."
        )


def _not_in_all(collections: Sequence[Sequence[Any]]) -> list[Any]:
    sets = [set(collection) for collection in collections]
    return sorted(set.union(*sets) - set.intersection(*sets), key=str)


def _total_weight(panel: Panel, record: Record, column: str | None) -> float:
    """A panel scales its weights to mean one, which would make all blocks weigh alike."""
    if column is None:
        return len(record.sample_weights)
    if isinstance(panel, PooledPanel):
        used = Windows(panel, record.settings["max_lag"], record.settings["unit_effects"]).rows
        return float(panel.rows.column(column)[used].sum())
    return float(np.nanmax(panel.column(column), axis=1).sum())


def _periods(rows: pd.DataFrame, layout: dict[str, Any], panel: Panel) -> tuple[Any, ...]:
    """The periods on which the meaning of the block's stages, or of its calendar, depends."""
    if isinstance(panel, PooledPanel):
        return tuple(panel.calendar.periods.labels)
    time, late_entry = layout.get("time"), layout.get("late_entry")
    if time is None:
        return ()
    periods = order_periods(str(time), find_column(rows, time, "time"))[1].labels
    if layout.get("gaps") == "close":
        return ()
    return tuple(periods if late_entry else periods[: panel.horizon])
