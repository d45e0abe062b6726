"""Which training rows go into a stack."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from dynmpe import Rows
from dynmpe.learners.auto.stack import Centring, Stack, distinct
from dynmpe.learners.ridge import Array
from dynmpe.learners.riesz import nudged
from dynmpe.learners.variables import Variables

_ALWAYS_USED, _SHARE_USED = 150_000, 0.2
_STACK = 8000
_THIN_STACK = 6000  # serves few units over many stages, whose standard error is large anyway
_MIN_STAGE_ROWS = 60
_GLANCE = 300
THIN = 1200  # training rows: with more, a stage gains little from the others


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
        everyone = len(rows) > THIN and nudged(thinned(rows, _GLANCE)).all()
        return np.ones(len(rows), bool) if everyone else nudged(rows)

    return rows.history.cached((_nudged, id(rows.kernel)), find)


def nudged_stages(stages: Sequence[Rows]) -> Sequence[Rows]:
    """Where the kernel is idle the action may follow quite another rule, or none."""
    return [own for own in map(nudged_rows, stages) if own is not None] or stages


def rows_to_stack(stages: Sequence[Rows]) -> list[Rows]:
    """A share of each stage."""
    share = _stacked_share(stages, _STACK)
    return [thinned(rows, max(int(share * len(rows)), _MIN_STAGE_ROWS)) for rows in stages]


def rows_to_boost(stages: Sequence[Rows]) -> list[Rows]:
    """As many rows of all stages as one stage could afford."""
    share = _budget(total := sum(map(len, stages))) / total
    return [thinned(rows, math.ceil(share * len(rows))) for rows in stages]


def needed_share(stages: Sequence[Rows]) -> float:
    """The share of these units that still fills the stack. Of clusters, it needs all it can get."""
    least = _THIN_STACK if len(stages[0]) < THIN else _STACK
    if sum(map(len, stages)) <= least or distinct(stages[0].cluster) < len(stages[0]):
        return 1.0
    relevant = nudged_stages(stages)
    thinnest = min(map(len, (*stages, *relevant)))
    return min(1.0, max(_stacked_share(relevant, least), 2 * _MIN_STAGE_ROWS / thinnest))


def _stacked_share(stages: Sequence[Rows], least: int) -> float:
    """The stack grows with the fold's units, as the bias must shrink with them."""
    units = round(max(map(len, stages)) / stages[0].share)
    return max(least, _budget(units)) / sum(map(len, stages))


class Sample:
    """Rows of some stages, with the stack of their variables, and all that they were drawn from."""

    def __init__(
        self, stages: Sequence[Rows], variables: Variables, population: Sequence[Rows] = ()
    ) -> None:
        self.stages, self.variables, self.population = list(stages), variables, population or stages

    def stacked(self, part: str) -> Array:
        return np.concatenate([getattr(rows, part) for rows in self.stages])

    def where(self, kept: Array) -> "Sample":
        """Some of the stacked rows, whose variables need not be worked out again."""
        masks = np.split(kept, np.cumsum([len(rows) for rows in self.stages])[:-1])
        pairs = [(rows, mask) for rows, mask in zip(self.stages, masks, strict=True) if mask.any()]
        part = Sample([rows.take(mask) for rows, mask in pairs], self.variables)
        for own, (rows, mask) in zip(part.stages, pairs, strict=True):
            known = partial(self.variables(rows.history).compress, mask, axis=1)
            own.history.cached(self.variables, known)
        return part

    @cached_property
    def stack(self) -> Stack:
        stack = Stack(
            [self.variables(rows.history) for rows in self.stages],
            [rows.history.stage for rows in self.stages],
            self.variables.groups,
            self.stacked("sample_weight"),
            self.stacked("cluster"),
            self.stages[0].seed,
            self.variables.derived,
        )
        stack.allow_for_clusters(self.stacked("action").reshape(len(stack), -1).T)
        return stack

    @cached_property
    def centring(self) -> Centring:
        return Centring(self.stack, self.stack.weights)
