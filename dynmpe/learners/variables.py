"""The history as standardised columns that mean the same at every stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.ridge import Array

CURRENT, PREVIOUS, AVERAGE, RECENT, OLD = 1, 2, 3, 4, 5
"""Ridge groups, by age. Larger numbers are free for other features."""

_SAMPLE, _CHUNK = 4000, 16_000
_MAX_PAST_COLUMNS, _MAX_OLD_COLUMNS = 200, 42
_SKEWED = 1.3  # the skewness of a lognormal whose logarithm has a spread of 0.4
_WILD = 50  # spreads; a stray code such as 999999 must not be extrapolated along a noisy slope


@dataclass(frozen=True, eq=False)
class Variables:
    """Turns histories into (variables, units) arrays.

    Columns run from newest to oldest, so an early stage has a prefix of a later stage's.

    Attributes:
        logged: Skewed current columns that get a logarithmic twin.
        floor: The least value of each of those, and `softness` what is added before the log.
        kept: The raw columns in use: those that vary, less screened-out lags of a wide panel.
    """

    logged: Array
    floor: Array
    softness: Array
    kept: Array
    centre: Array
    spread: Array
    groups: Array

    @classmethod
    def fit(cls, stages: Sequence[Rows], twins: bool = True) -> "Variables":
        stride = max(1, min(sum(map(len, stages)) // _SAMPLE, min(map(len, stages)) // 20))
        samples = [rows.take(np.arange(0, len(rows), stride)) for rows in stages]
        present = np.hstack([_present(rows.history) for rows in samples])
        logged = _skewed(present) if twins else np.empty(0, dtype=int)
        floor = present[logged].min(axis=1)
        softness = 0.1 * (present[logged].mean(axis=1) - floor)
        layout = cls(logged, floor, softness, *[np.empty(0)] * 4)

        parts = [_stacked(layout._raw(rows.history)) for rows in samples]
        groups = max((part[1] for part in parts), key=len)
        table = np.full((len(groups), present.shape[1]), np.nan)
        for (values, _), end in zip(parts, np.cumsum(list(map(len, samples))), strict=True):
            table[: len(values), end - values.shape[1] : end] = values
        seen = ~np.isnan(table)
        centre = np.where(seen, table, 0).sum(axis=1) / seen.sum(axis=1)
        table = np.where(seen, table - centre[:, None], 0)
        spread = np.sqrt((table**2).sum(axis=1) / seen.sum(axis=1))
        # A rare level that the sample missed still counts: it needs no rescaling.
        flat = spread <= 1e-12 * np.abs(centre)
        spread[flat] = np.where(np.isin(centre[flat], (0, 1)) & (stride > 1), 1.0, np.inf)
        kept = _screened(table / spread[:, None], groups, np.isfinite(spread), samples)
        return replace(
            layout, kept=kept, centre=centre[kept], spread=spread[kept], groups=groups[kept]
        )

    def __call__(self, history: History) -> Array:
        """Shared between calls: do not write to it."""
        return history.cached(self, lambda: self._standardised(history))

    def _standardised(self, history: History) -> Array:
        if len(history) > _CHUNK:  # the raw columns can be many times those that are kept
            parts = np.array_split(np.arange(len(history)), -(-len(history) // _CHUNK))
            return np.hstack([self._standardised(history.take(part)) for part in parts])
        raw = np.concatenate([values for values, _ in self._raw(history)], dtype=float)
        count = int(np.searchsorted(self.kept, len(raw)))
        raw = raw if count == len(raw) else raw[self.kept[:count]]
        raw -= self.centre[:count, None]
        standard = np.empty(raw.shape, dtype=np.float32)
        np.multiply(raw, 1 / self.spread[:count, None], out=standard, casting="unsafe")
        return np.clip(standard, -_WILD, _WILD, out=standard)

    def _raw(self, history: History) -> list[tuple[Array, int]]:
        """Blocks of unscaled columns, each with its group."""
        baseline, current, *past = history.blocks()
        parts = [(baseline.values, CURRENT), (current.values, CURRENT)]
        if len(self.logged):
            skewed = np.vstack([baseline.values, current.values])[self.logged]
            above = np.maximum(skewed - self.floor[:, None], 0)
            parts.append((np.log1p(above / self.softness[:, None]), CURRENT))
        lags = [block.values for block in past if block.kind == "lag"]
        if lags:
            average = sum(lags[1:], lags[0]) / len(lags)
            average[: len(current.values)] *= len(lags) / (len(lags) + 1)
            average[: len(current.values)] += current.values / (len(lags) + 1)
            parts += [(lags[0], PREVIOUS), (average, AVERAGE)]
        return parts + [(old.values, RECENT if 0 < old.lag <= 3 else OLD) for old in past[1:]]


def _stacked(parts: list[tuple[Array, int]]) -> tuple[Array, Array]:
    groups = np.repeat([group for _, group in parts], [len(values) for values, _ in parts])
    return np.vstack([values for values, _ in parts]), groups


def _present(history: History) -> Array:
    blocks = history.blocks()
    return np.vstack([next(blocks).values, next(blocks).values])


def _skewed(columns: Array) -> Array:
    centred = columns - columns.mean(axis=1, keepdims=True)
    squares = centred**2
    leaning = (squares * centred).mean(axis=1) > _SKEWED * squares.mean(axis=1) ** 1.5
    return np.array([j for j in np.flatnonzero(leaning) if len(np.unique(columns[j])) > 10], int)


def _screened(table: Array, groups: Array, varies: Array, samples: Sequence[Rows]) -> Array:
    """Keep all that is current, and the past columns most related to action, outcome or return."""
    past, old = varies & (groups > CURRENT), varies & (groups == OLD)
    if past.sum() <= _MAX_PAST_COLUMNS and old.sum() <= _MAX_OLD_COLUMNS:
        return np.flatnonzero(varies)
    responses = [np.vstack([r.action.reshape(len(r), -1).T, r.outcome, r.target]) for r in samples]
    response = np.hstack([part - part.mean(axis=1, keepdims=True) for part in responses])
    now = table[groups == CURRENT]
    response -= np.linalg.solve(now @ now.T + 10 * np.eye(len(now)), now @ response.T).T @ now
    response /= np.linalg.norm(response, axis=1, keepdims=True).clip(1e-300)
    present, size = table != 0, np.abs(table)
    bend = present * (size - (size.sum(axis=1) / present.sum(axis=1).clip(1))[:, None])
    relevance = sum(
        (shape @ response.T) ** 2 / np.einsum("ij,ij->i", shape, shape).clip(1)[:, None]
        for shape in (table, bend)
    )
    relevance = np.max(relevance, axis=1)
    kept = varies.copy()
    for rivals, room in ((old, _MAX_OLD_COLUMNS), (past, _MAX_PAST_COLUMNS)):
        columns = np.flatnonzero(rivals & kept)
        kept[columns[np.argsort(-relevance[columns], stable=True)[room:]]] = False
    return np.flatnonzero(kept)
