"""Shrinks each block's record to a few rows, and merges those into one.

The bias that all blocks share is measured by how a fit on a quarter of some of them moves.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from dynmpe.core.findings import Finding
from dynmpe.design import profile
from dynmpe.engine.score import Scores
from dynmpe.results.record import Record

_WEIGHTS_KEPT = 2000
_EVERY = 4


def shrink(record: Record, total_weight: float, blocks: int) -> Record:
    """One block's record as weighted means of random groups of whole clusters."""
    units = len(record.sample_weights)
    own = np.arange(units) if record.clusters is None else record.clusters
    horizon = record.settings.horizon
    member_of, clusters, periods = record.design.cells(own, record.periods, horizon, blocks)
    weights = record.sample_weights * (total_weight / record.sample_weights.sum())
    totals = np.bincount(member_of, weights)
    average = sparse.csr_array((weights / totals[member_of], (member_of, np.arange(units))))
    stride = -(-len(record.weight_sample) // max(_WEIGHTS_KEPT // blocks, 1))
    return replace(
        record,
        scores=Scores.combine(lambda array: average @ array, record.scores),
        sample_weights=totals,
        clusters=clusters,
        periods=periods,
        baseline=pd.DataFrame(index=pd.RangeIndex(len(totals))),
        varying=(),
        weight_sample=record.weight_sample[::stride].copy(),
        grouped=True,
    )


def merge(records: Sequence[Record]) -> Record:
    """The shrunk records of all blocks as one."""
    first, described = records[0], [record.settings for record in records]
    counts = first.design.merged(described) | {"units": sum(each.units or 0 for each in described)}
    weights = np.concatenate([record.sample_weights for record in records])
    weights /= weights.mean()
    digest = hashlib.sha256(" ".join(record.fingerprint for record in records).encode())
    digest.update(weights.astype(np.float32).tobytes())
    profiles = [each.profile for each in records if each.profile]
    totals = [each.sample_weights.sum() for each in records if each.profile]
    # Blocks share their periods, but no cluster.
    clusters = [each.clusters for each in records if each.clusters is not None]
    starts = np.cumsum([0, *(each.max() + 1 for each in clusters)])
    periods = [each.periods for each in records if each.periods is not None]
    return replace(
        first,
        scores=Scores.combine(lambda *parts: np.concatenate(parts), *(r.scores for r in records)),
        sample_weights=weights,
        clusters=np.concatenate([*map(np.add, clusters, starts)]) if clusters else None,
        periods=np.concatenate(periods) if periods else None,
        baseline=pd.DataFrame(index=pd.RangeIndex(len(weights))),
        weight_sample=np.concatenate([r.weight_sample for r in records])[:_WEIGHTS_KEPT],
        diagnostics=_merge_diagnostics([record.diagnostics for record in records]),
        findings=_merge_findings([record.findings for record in records]),
        settings=first.settings.updated(**counts, blocks=len(records)),
        fingerprint=digest.hexdigest(),
        profile=profile.merged(profiles, totals, shared=bool(periods)) if profiles else None,
    )


def _merge_diagnostics(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Counts add up, maxima and tests take the worst block, and the rest is the mean."""
    stacked = pd.concat(tables)

    def rule(name: str) -> str:
        if stacked[name].dtype.kind == "i":
            return "sum"
        if stacked[name].dtype.kind != "f":
            return "first"
        return "max" if name.endswith(("_max", "_z")) else "mean"

    return stacked.groupby(level=0, sort=False).agg({name: rule(name) for name in stacked.columns})


def _merge_findings(by_block: Sequence[Sequence[Finding]]) -> tuple[Finding, ...]:
    """For each code, the findings of the first block that has it, and how many blocks do."""
    counts = Counter(code for found in by_block for code in {finding.code for finding in found})
    first = {each.code: block for block, found in [*enumerate(by_block)][::-1] for each in found}
    return tuple(
        each.after(f"In {counts[each.code]} of {len(by_block)} blocks (figures from the first): ")
        for block, found in enumerate(by_block)
        for each in found
        if first[each.code] == block
    )


def is_refitted(place: int, blocks: int) -> bool:
    """Every fourth block, or else the last."""
    return place % _EVERY == min(_EVERY, blocks) - 1


def with_verdict(record: Record, refits: Sequence[tuple[float, ...] | None]) -> Record:
    """The merged `record`, with the mean of the blocks' moves among its settings."""
    blocks, moves = record.settings.blocks, np.array([move for move in refits if move])
    if failed := sum(move is None for move in refits):
        cause = "a quarter of a block is too small to estimate from. Raise block_units=."
        if record.settings.split == "time":
            cause = (
                "their folds are stretches of time, and the check needs folds of units. If memory "
                "allows, raise block_units= until there is one block."
            )
        text = (
            f"The bias that the {blocks} blocks share could not be checked in {failed} of the "
            f"{failed + len(moves)} that were tried, because {cause}"
        )
        unchecked = Finding("blocks-unchecked", text, advice=["block_units"])
        record = replace(record, findings=(*record.findings, unchecked))
    if not len(moves):
        return record
    size, noise = float(moves[:, 0].mean()), float(np.linalg.norm(moves[:, 1])) / len(moves)
    settings = record.settings.updated(block_move=size, block_move_error=noise)
    return replace(record, settings=settings)
