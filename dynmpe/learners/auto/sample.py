"""Which training rows go into a pool."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dynmpe import Rows
from dynmpe.learners.auto.pool import Centring, Pool
from dynmpe.learners.ridge import Array
from dynmpe.learners.riesz import nudged
from dynmpe.learners.variables import Variables

_ALWAYS_USED, _SHARE_USED = 150_000, 0.2
_MIN_POOL = 8000
_MIN_STAGE_ROWS = 60
_GLANCE = 300


def thinned(rows: Rows, count: int) -> Rows:
    """At most `count` of the rows, chosen at random."""
    return rows if len(rows) <= count else rows.take(_chosen(rows, count))


def affordable(rows: Rows) -> Array:
    """The positions of the rows that a stage is fitted on."""
    count = _budget(len(rows))
    return np.arange(count) if count == len(rows) else _chosen(rows, count)


def _chosen(rows: Rows, count: int) -> Array:
    rng = np.random.default_rng(rows.seed)
    return np.sort(rng.choice(len(rows), count, replace=False, shuffle=False))


def _budget(rows: int) -> int:
    """Never a fixed number: the bias must go on shrinking as the standard error does."""
    return min(rows, max(_ALWAYS_USED, int(_SHARE_USED * rows)))


def nudged_rows(rows: Rows) -> Rows | None:
    """The rows whose policy matters: all of them if few are nudged, and None if none is."""
    if not (chosen := _nudged(rows)).any():
        return None
    return rows.take(chosen) if _MIN_STAGE_ROWS <= chosen.sum() < len(rows) else rows


def _nudged(rows: Rows) -> Array:
    def find() -> Array:
        return np.ones(len(rows), bool) if nudged(thinned(rows, _GLANCE)).all() else nudged(rows)

    return rows.history.cached((_nudged, id(rows.kernel)), find)


def pool_rows(stages: Sequence[Rows]) -> list[Rows]:
    """A share of each stage. The pool grows with the units, as the bias must shrink with them."""
    budget = max(_MIN_POOL, _budget(max(map(len, stages))))
    share = budget / sum(map(len, stages))
    return [thinned(rows, max(int(share * len(rows)), _MIN_STAGE_ROWS)) for rows in stages]


class Sample:
    """Rows of some stages, with the pool of their variables."""

    def __init__(self, stages: Sequence[Rows], variables: Variables) -> None:
        self.stages, self.variables = list(stages), variables

    def stacked(self, part: str) -> Array:
        return np.concatenate([getattr(rows, part) for rows in self.stages])

    @cached_property
    def pool(self) -> Pool:
        pool = Pool(
            [self.variables(rows.history) for rows in self.stages],
            [rows.history.stage for rows in self.stages],
            self.variables.groups,
            self.stacked("sample_weight"),
            self.stacked("cluster"),
            self.stages[0].seed,
        )
        pool.allow_for_clusters(self.stacked("action").reshape(len(pool), -1).T)
        return pool

    @cached_property
    def centring(self) -> Centring:
        return Centring(self.pool, self.pool.weights)
