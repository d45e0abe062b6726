"""Shrinks each block's record to a few rows, and joins those into one."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.engine.score import Scores
from dynmpe.report.basis import joined
from dynmpe.results.record import Record

# Pooling into G rows in all leaves the estimate as it is, and moves its standard error by a
# random share of about 1 / sqrt(2 G): under 1%.
_ROWS_IN_ALL = 8192
_ROWS_A_BLOCK = 256
_WEIGHTS_KEPT = 2000
# A pooled panel's groups have a row for each period, so there are fewer, and fewer still if long.
_SERIES_IN_ALL, _CELLS_IN_ALL = (128, 1024), 2_000_000


def group(record: Record, total_weight: float, blocks: int) -> Record:
    """One block's record as weighted means of random groups of whole clusters.

    A pooled panel keeps its periods apart, since all blocks share a period's shocks.
    """
    units = len(record.sample_weights)
    member_of, clusters, periods = _groups(record, blocks), None, None
    if record.periods is not None:
        horizon = record.settings["horizon"]
        cells, member_of = np.unique(member_of * horizon + record.periods, return_inverse=True)
        clusters, periods = np.divmod(cells, horizon)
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


def _groups(record: Record, blocks: int) -> Array:
    """The same for every seed, kernel and outcome, so that results can be compared."""
    clusters = np.arange(len(record.sample_weights)) if record.clusters is None else record.clusters
    groups = max(_ROWS_A_BLOCK, _ROWS_IN_ALL // blocks)
    if record.periods is not None:
        series = np.clip(_CELLS_IN_ALL // record.settings["horizon"], *_SERIES_IN_ALL)
        groups = -(-int(series) // blocks)
    return (np.random.default_rng(0).permutation(int(clusters.max()) + 1) % groups)[clusters]


def join(records: Sequence[Record]) -> Record:
    """The grouped records of all blocks as one."""
    weights = np.concatenate([record.sample_weights for record in records])
    weights /= weights.mean()
    digest = hashlib.sha256(" ".join(record.fingerprint for record in records).encode())
    digest.update(weights.astype(np.float32).tobytes())
    bases = [each.basis for each in records if each.basis]
    totals = [each.sample_weights.sum() for each in records if each.basis]
    units = sum(record.settings["units"] for record in records)
    pooled = records[0].periods is not None
    record = replace(
        records[0],
        scores=Scores.combine(lambda *parts: np.concatenate(parts), *(r.scores for r in records)),
        sample_weights=weights,
        baseline=pd.DataFrame(index=pd.RangeIndex(len(weights))),
        weight_sample=np.concatenate([r.weight_sample for r in records])[:_WEIGHTS_KEPT],
        diagnostics=_join_diagnostics([record.diagnostics for record in records]),
        findings=_join_findings([record.findings for record in records]),
        settings=records[0].settings | {"units": units, "blocks": len(records)},
        fingerprint=digest.hexdigest(),
        basis=joined(bases, totals, shared=pooled) if bases else None,
    )
    return _with_calendar(record, records) if pooled else record


def _with_calendar(record: Record, parts: Sequence[Record]) -> Record:
    """The joined `record` of a pooled panel, with its groups, its periods and its count of rows."""
    clusters: list[Array] = []
    for part in parts:
        assert part.clusters is not None
        clusters.append(part.clusters + (clusters[-1].max() + 1 if clusters else 0))
    unused = sum((Counter(part.settings["rows_unused"]) for part in parts), Counter[str]())
    counts = {key: sum(part.settings[key] for part in parts) for key in ("rows", "rows_used")}
    return replace(
        record,
        clusters=np.concatenate(clusters),
        periods=np.concatenate([np.asarray(part.periods) for part in parts]),
        settings=record.settings | counts | {"rows_unused": dict(unused)},
    )


def _join_diagnostics(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Counts add up, maxima and tests take the worst block, and the rest is the mean."""
    stacked = pd.concat(tables)

    def rule(name: str) -> str:
        if stacked[name].dtype.kind == "i":
            return "sum"
        if stacked[name].dtype.kind != "f":
            return "first"
        return "max" if name.endswith(("_max", "_z")) else "mean"

    return stacked.groupby(level=0, sort=False).agg({name: rule(name) for name in stacked.columns})


def _join_findings(by_block: Sequence[Sequence[Finding]]) -> tuple[Finding, ...]:
    """For each code, the findings of the first block that has it, and how many blocks do."""
    counts = Counter(code for found in by_block for code in {finding.code for finding in found})
    first = {each.code: block for block, found in [*enumerate(by_block)][::-1] for each in found}
    return tuple(
        each.after(f"In {counts[each.code]} of {len(by_block)} blocks (figures from the first): ")
        for block, found in enumerate(by_block)
        for each in found
        if first[each.code] == block
    )
