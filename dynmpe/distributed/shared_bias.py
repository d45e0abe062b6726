"""Measures the bias that all blocks share, by how the answer moves when blocks are made smaller.

A bias that falls at least as fast as the root of the block size at least doubles in a quarter of
a block, so the move bounds it. Both fits score the same units, which leaves the move little noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.engine.ordering import canonical
from dynmpe.engine.splits import Splits
from dynmpe.results.inference import Sample
from dynmpe.results.record import Record

_PARTS = 4
_EVERY = 4  # blocks; with fewer, the interval is too wide for their bias to matter much
_TOLERATED = 0.5  # standard errors, at which a 95% interval covers 92% of the time


@dataclass(frozen=True)
class Move:
    """A block's estimate when its quarters are fitted apart, less its own."""

    size: float
    std_error: float


def is_refitted(place: int) -> bool:
    return place % _EVERY == _EVERY - 1


def refit_in_quarters(
    panel: Panel, whole: Record, analyse: Callable[..., Record], settings: Settings
) -> Move | DataError:
    """The move, or else why a quarter cannot be estimated from."""
    data = canonical(panel.trajectories)
    quarters = Splits.by_cluster(data, _PARTS, 1, settings.seed).folds[0]
    moves = -whole.scores.by_stage.sum(axis=1)
    for quarter in range(_PARTS):
        units = data.positions[quarters == quarter]
        try:
            moves[units] += analyse(panel.take(units), settings).scores.by_stage.sum(axis=1)
        except DataError as error:
            return error
    mean = Sample(data.weights, data.clusters).mean(moves[data.positions])
    return Move(float(mean.values[0]), float(mean.std_errors[0]))


def with_verdict(record: Record, refits: Sequence[Move | DataError | None]) -> Record:
    """The joined `record` with the mean move among its settings, and a finding if it matters."""
    blocks, moves = record.settings["blocks"], [move for move in refits if isinstance(move, Move)]
    if failed := [error for error in refits if isinstance(error, DataError)]:
        text = (
            f"The bias that the {blocks} blocks share could not be checked in {len(failed)} of "
            f"the {len(failed) + len(moves)} that were fitted in quarters. Raise block_units. A "
            f"quarter was refused: {failed[0]}"
        )
        record = replace(record, findings=(*record.findings, Finding("blocks-unchecked", text)))
    if not moves:
        return record
    size = float(np.mean([move.size for move in moves]))
    noise = float(np.linalg.norm([move.std_error for move in moves])) / len(moves)
    settings = record.settings | {"block_move": size, "block_move_error": noise}
    record = replace(record, settings=settings)
    error = record.sample.mean(record.scores.by_stage.sum(axis=1)).std_errors[0]
    if abs(size) - 2 * noise <= _TOLERATED * error:
        return record
    text = (
        f"The blocks share a bias that the interval does not allow for. Fitting {len(moves)} of "
        f"the {blocks} blocks in quarters moved their estimate by {size:+.2g} (± {noise:.2g}), "
        f"against a standard error of {error:.2g}. The estimate may be too "
        f"{'high' if size > 0 else 'low'} by up to that move. Raise block_units, or widen the "
        "interval by it."
    )
    return replace(record, findings=(*record.findings, Finding("shared-bias", text)))
