"""Histories of different stages as rows of one standardised matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynmpe import History
from dynmpe.learners.ridge import FLAT, Array

_OLDEST_LAG = 12  # older lags reach the fit through its linear part alone
_STAGE_KNOTS = 8
_CLIP = 5.0
_MAX_THRESHOLDS = 8
_LEAST_WINDOW = 15  # rows
_LEAST_JUMP = 5.0  # standard errors


class Columns(NamedTuple):
    """Some units' history.

    Attributes:
        inputs: (units, inputs), for a network.
        linear: (columns, units), for the linear skip connection.
        groups: The penalty group of each of those columns.
    """

    inputs: Array
    linear: Array
    groups: Array

    def plus(self, *free: Array) -> "Columns":
        """With more (units, columns) arrays in the linear part, unpenalised."""
        linear = np.vstack([self.linear, *(part.T for part in free)])
        groups = np.append(self.groups, np.full(len(linear) - len(self.groups), FLAT))
        return Columns(self.inputs, linear, groups)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Gives each block of a history the same inputs at every stage, and zeros where absent.

    Attributes:
        moments: The centre and spread of each block's columns, by its kind and lag.
        knots: Stages between which a stage is interpolated, to tell a network the time.
        thresholds: (input, cut) pairs, each of which adds an indicator.
    """

    moments: dict[tuple[str, int], tuple[Array, Array]]
    knots: Array
    thresholds: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, histories: Sequence[History]) -> "Inputs":
        samples: dict[tuple[str, int], list[Array]] = {}
        for history in histories:
            for block in history.blocks():
                samples.setdefault((block.kind, block.lag), []).append(block.values)
        moments = {key: _moments(np.hstack(parts)) for key, parts in samples.items()}
        stages = sorted({history.stage for history in histories})
        return cls(moments, np.linspace(stages[0], stages[-1], min(len(stages), _STAGE_KNOTS)))

    def __call__(self, history: History) -> Columns:
        blocks = {(block.kind, block.lag): block.values for block in history.blocks()}
        seen, linear, groups = [], [], []
        for (kind, lag), (centre, spread) in self.moments.items():
            if (kind, lag) in blocks:
                age = 3 if kind in ("older", "first") else lag
                linear.append((blocks[kind, lag] - centre) / spread)
                groups += [1 + min(age, 2)] * len(centre)
                # Older blocks are scaled down, so that they must earn their place.
                values = linear[-1].clip(-_CLIP, _CLIP) / (1 + age)
            else:
                values = np.zeros((len(centre), len(history)))
            if lag <= _OLDEST_LAG:
                seen.append(values)
        time = [[np.interp(history.stage, self.knots, row)] for row in np.eye(len(self.knots))]
        plain = np.vstack([*seen, np.tile(time, len(history))], dtype=np.float32)
        steps = [plain[column] > cut for column, cut in self.thresholds]
        return Columns(
            np.vstack([plain, *steps]).T if steps else plain.T,
            np.vstack([*linear, *steps]),
            np.array(groups + [FLAT] * len(steps), dtype=int),
        )

    def with_thresholds(self, inputs: Array, residuals: Array) -> "Inputs":
        """Add the clearest jumps in standardised `residuals`: a smooth network would blur them."""
        found = [
            (*_best_jump(values, residuals), column)
            for column, values in enumerate(inputs.T[: -len(self.knots)])
        ]
        clearest = sorted(found, reverse=True)[:_MAX_THRESHOLDS]
        kept = tuple((column, cut) for size, cut, column in clearest if size > _LEAST_JUMP)
        return replace(self, thresholds=kept)


def _moments(values: Array) -> tuple[Array, Array]:
    """A constant column gets an infinite spread, and so becomes zero."""
    spread = np.where(np.ptp(values, axis=1) > 0, values.std(axis=1), np.inf)
    return values.mean(axis=1)[:, None], spread[:, None]


def _best_jump(values: Array, residuals: Array) -> tuple[float, float]:
    """The size, in standard errors, and the place of the jump at the best split of `values`."""
    count = len(values)
    window = max(count // 20, _LEAST_WINDOW)
    order = np.argsort(values)
    ranked, left = values[order], np.arange(2 * _LEAST_WINDOW, count - 2 * _LEAST_WINDOW)
    left = left[ranked[left] > ranked[left - 1]]
    if not len(left):
        return 0.0, 0.0
    ordered = residuals[order]
    sums = np.cumsum(ordered, axis=0)[left - 1]
    split = left[np.argmax(np.einsum("nk,nk->n", sums, sums) / (left * (count - left)))]
    window = min(window, split // 2, (count - split) // 2)
    near = ordered[split - 2 * window : split + 2 * window].reshape(4, window, -1)
    # This contrast of four windows is zero for a quadratic trend, however steep.
    contrast = np.array([1, -3, 3, -1])
    error = np.sqrt(contrast**2 @ near.var(axis=1) / window) + 1e-6
    size = np.abs(contrast @ near.mean(axis=1) / error).max()
    return float(size), float(ranked[split - 1 : split + 1].mean())
