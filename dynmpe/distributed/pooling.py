"""Shrinks each block's record to a few rows, and joins those into one."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from dynmpe.core.record import Record, Scores
from dynmpe.core.trajectories import Array

# Pooling into G rows in all leaves the estimate as it is, and moves its standard error by a
# random share of about 1 / sqrt(2 G): under 1%.
_ROWS_IN_ALL = 8192
_ROWS_A_BLOCK = 256
_WEIGHTS_KEPT = 2000


def pool(record: Record, total_weight: float, blocks: int) -> Record:
    """One block's record as weighted means of random groups of whole clusters."""
    units = len(record.sample_weights)
    clusters = np.arange(units) if record.clusters is None else record.clusters
    count = int(clusters.max()) + 1
    groups = min(count, max(_ROWS_A_BLOCK, _ROWS_IN_ALL // blocks))
    # The same groups for every seed, kernel and outcome, so that results can be compared.
    group = (np.random.default_rng(0).permutation(count) % groups)[clusters]
    weights = record.sample_weights * (total_weight / record.sample_weights.sum())
    totals = np.bincount(group, weights)
    average = sparse.csr_array((weights / totals[group], (group, np.arange(units))))
    stride = -(-len(record.weight_sample) // max(_WEIGHTS_KEPT // blocks, 1))
    return replace(
        record,
        scores=_combine([record.scores], lambda parts: average @ parts[0]),
        sample_weights=totals,
        clusters=None,
        baseline=pd.DataFrame(index=pd.RangeIndex(groups)),
        varying=(),
        weight_sample=record.weight_sample[::stride].copy(),
        pooled=True,
    )


def join(records: Sequence[Record]) -> Record:
    """The pooled records of all blocks as one."""
    weights = np.concatenate([record.sample_weights for record in records])
    weights /= weights.mean()
    digest = hashlib.sha256(" ".join(record.fingerprint for record in records).encode())
    digest.update(weights.astype(np.float32).tobytes())
    counts = {
        name: sum(record.settings[name] for record in records)
        for name in ("units", "clusters")
        if records[0].settings.get(name)
    }
    return replace(
        records[0],
        scores=_combine([record.scores for record in records], np.concatenate),
        sample_weights=weights,
        baseline=pd.DataFrame(index=pd.RangeIndex(len(weights))),
        weight_sample=np.concatenate([r.weight_sample for r in records])[:_WEIGHTS_KEPT],
        diagnostics=_join_diagnostics([record.diagnostics for record in records]),
        warnings=_join_warnings([record.warnings for record in records]),
        settings=records[0].settings | counts | {"blocks": len(records)},
        fingerprint=digest.hexdigest(),
    )


def _combine(parts: Sequence[Scores], how: Callable[[list[Array]], Array]) -> Scores:
    arrays = {
        name: how([getattr(part, name) for part in parts])
        for name in Scores.__dataclass_fields__
        if name != "others"
    }
    others = {name: how([part.others[name] for part in parts]) for name in parts[0].others}
    return Scores(others=others, **arrays)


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


def _join_warnings(by_block: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each kind of warning once, with the number of blocks that raised it."""
    wording: dict[str, str] = {}
    raised_in: dict[str, set[int]] = defaultdict(set)
    for block, texts in enumerate(by_block):
        for text in texts:
            kind = re.sub(r"\([^)]*\)|(?<![\w'])[-+]?\d[\d.e+-]*(, ?)?", "", text)
            wording.setdefault(kind, text)
            raised_in[kind].add(block)
    return tuple(
        f"In {len(raised_in[kind])} of {len(by_block)} blocks (figures from the first): {text}"
        for kind, text in wording.items()
    )
