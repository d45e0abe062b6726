"""The ordinary estimate inside one block, and the check that all blocks asked one question."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from dynmpe.core.errors import DataError, holding_back
from dynmpe.core.findings import listed
from dynmpe.data.panel import Panel
from dynmpe.distributed.merging import is_refitted, shrink
from dynmpe.results.record import Record
from dynmpe.runner.checking import run_checks
from dynmpe.runner.run import check_without_refit
from dynmpe.workers.parcel import Parcel
from dynmpe.workers.remote import this_process


class BlockFit(NamedTuple):
    """`move` is the block's `Fit.move`: empty if it was not asked for, None if it failed."""

    record: Record
    periods: tuple[Any, ...]
    move: tuple[float, ...] | None


def fit_block(request: Parcel, place: int, blocks: int, rows: pd.DataFrame) -> BlockFit | None:
    """Estimate from one block's `rows`; None if it has none."""
    if rows.empty:
        return None
    layout, run, settings = request.open()
    rows = rows.reset_index(drop=True)
    rows.attrs["dynmpe"] = {"unordered": True}  # they come as the shuffle left them
    try:
        with this_process.running_task(alone=True), holding_back():  # the record keeps them
            panel = Panel.from_long(rows, **layout)
            # The bias that blocks share is judged for all of them together.
            fitted = run(panel, settings, check=check_without_refit if blocks > 1 else run_checks)
            asked = blocks > 1 and is_refitted(place, blocks) and fitted.fit.learned_weights
            record, move = fitted.record, fitted.fit.move() if asked else ()
            periods = record.design.block_periods(panel, rows, layout)
    except DataError as error:
        place_text = f"In block {place + 1} of {blocks}: " * (blocks > 1)
        raise DataError(error.finding.after(place_text)) from None
    if blocks > 1:
        total: float = len(record.sample_weights)
        if (column := layout.get("weight")) is not None:  # a panel scales its weights to mean one
            total = record.design.block_weight(panel, fitted.decisions, column)
        record = shrink(record, total, blocks)
    return BlockFit(record, periods, move)


def check_agreement(fits: Sequence[BlockFit]) -> None:
    """Refuse blocks whose stages or actions do not mean the same thing."""
    fits[0].record.design.merged([fit.record.settings for fit in fits])
    if rare := _not_in_all([fit.periods for fit in fits]):
        raise DataError(
            f"Some blocks have no row for the periods {listed(rare)}, so they do not line "
            "up. Put all units on one grid of periods, remove the rare ones, or raise block_units."
        )
    if rare := _not_in_all([fit.record.settings.levels or () for fit in fits]):
        raise DataError(
            f"The action levels {listed(rare)} occur in some blocks only. Merge the rare levels "
            "into others, or raise block_units."
        )


def _not_in_all(collections: Sequence[Sequence[Any]]) -> list[Any]:
    sets = [set(collection) for collection in collections]
    return sorted(set.union(*sets) - set.intersection(*sets), key=str)
