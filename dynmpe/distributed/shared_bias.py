"""The bias that all blocks share, measured by how a fit on a quarter of some of them moves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dynmpe.core.findings import Finding
from dynmpe.results.record import Record

_EVERY = 4


def is_refitted(place: int, blocks: int) -> bool:
    """Every fourth block, or else the last."""
    return place % _EVERY == min(_EVERY, blocks) - 1


def with_verdict(record: Record, refits: Sequence[tuple[float, ...] | None]) -> Record:
    """The merged `record`, with the mean of the blocks' moves among its settings."""
    blocks, moves = record.settings.blocks, np.array([move for move in refits if move])
    if failed := sum(move is None for move in refits):
        text = (
            f"The bias that the {blocks} blocks share could not be checked in {failed} of the "
            f"{failed + len(moves)} that were tried, because a quarter of a block is too small to "
            "estimate from. Raise block_units=."
        )
        unchecked = Finding("blocks-unchecked", text, advice=["block_units"])
        record = replace(record, findings=(*record.findings, unchecked))
    if not len(moves):
        return record
    size, noise = float(moves[:, 0].mean()), float(np.linalg.norm(moves[:, 1])) / len(moves)
    return replace(
        record, settings=record.settings.updated(block_move=size, block_move_error=noise)
    )
