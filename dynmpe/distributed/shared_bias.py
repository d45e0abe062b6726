"""Measures the bias that all blocks share, by how the answer moves when blocks are made smaller.

A bias that falls at least as fast as the root of the block size at least doubles in a quarter of
a block, so the move bounds it. Both fits score the same units, which leaves the move little noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynmpe.api.estimation import estimate
from dynmpe.core.errors import DataError
from dynmpe.core.record import Record
from dynmpe.data.panel import Panel
from dynmpe.engine.ordering import canonical
from dynmpe.engine.plan import draw_folds
from dynmpe.results.inference import Sample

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


def refit_in_quarters(panel: Panel, whole: Record, options: dict[str, Any]) -> Move | None:
    """None if a quarter is too small to estimate from."""
    data = canonical(panel.trajectories)
    quarters = draw_folds(data, _PARTS, 1, options["seed"])[0]
    moves = -whole.scores.by_stage.sum(axis=1)
    for quarter in range(_PARTS):
        units = data.positions[quarters == quarter]
        try:
            moves[units] += estimate(panel.take(units), **options).scores.to_numpy()
        except DataError:
            return None
    mean = Sample(data.weights, data.clusters).mean(moves[data.positions])
    return Move(float(mean.values[0]), float(mean.std_errors[0]))


def with_verdict(record: Record, moves: Sequence[Move]) -> Record:
    """The joined `record` with the mean move among its settings, and a warning if it matters."""
    blocks = record.settings["blocks"]
    if not moves:
        text = (
            f"The bias that the {blocks} blocks share could not be checked, because a quarter of "
            "a block is too small to estimate from. Raise block_units."
        )
        return record if blocks < _EVERY else replace(record, warnings=(*record.warnings, text))
    size = float(np.mean([move.size for move in moves]))
    noise = float(np.linalg.norm([move.std_error for move in moves])) / len(moves)
    settings = record.settings | {"block_move": size, "block_move_error": noise}
    record = replace(record, settings=settings)
    error = Sample(record.sample_weights).mean(record.scores.by_stage.sum(axis=1)).std_errors[0]
    if abs(size) - 2 * noise <= _TOLERATED * error:
        return record
    text = (
        f"The blocks share a bias that the interval does not allow for. Fitting {len(moves)} of "
        f"the {blocks} blocks in quarters moved their estimate by {size:+.2g} (± {noise:.2g}), "
        f"against a standard error of {error:.2g}. The estimate may be too "
        f"{'high' if size > 0 else 'low'} by up to that move. Raise block_units, or widen the "
        "interval by it."
    )
    return replace(record, warnings=(*record.warnings, text))
