"""Tukey's fences on an inverse hyperbolic sine scale, which spares a tail that is merely long."""

from typing import NamedTuple

import numpy as np

from dynmpe.learners.ridge import Array

_TAIL_QUANTILES = (0.5, 0.8, 0.96)  # of the values on one side: 2% of all may be wild
_LEAST_TAIL = 20  # values, without which a side has no fence
# For a normal column the fence is then 9 spreads out, and for a lognormal one 4.5 or more in logs.
_STEPS, _LEAST_STEP = 3.0, 0.5
_GAP = 2.5  # steps: 3 times the farthest other value of a normal column, and 20 of a lognormal one


class Fences(NamedTuple):
    """Each series' median, and the range outside which a value is wild. All are (series, 1)."""

    low: Array
    median: Array
    high: Array

    @classmethod
    def fit(cls, values: Array) -> "Fences":
        """From (series, rows) values."""
        ordered = np.sort(values, axis=1)
        median = ordered[:, ordered.shape[1] // 2, None]
        below, above = _reach(median - ordered[:, ::-1]), _reach(ordered - median)
        return cls(median - below, median, median + above)

    def wild(self, values: Array) -> Array:
        """Which of (periods, series, units) values are outside, unlike the periods next to them."""
        outside = (values < self.low) | (values > self.high)
        lasting = outside[1:] & outside[:-1]
        outside[1:] &= ~lasting
        outside[:-1] &= ~lasting
        return outside

    def tamed(self, values: Array) -> Array:
        """With the median in place of each wild value."""
        wild = self.wild(values)
        return np.where(wild, self.median, values) if wild.any() else values


def _reach(distances: Array) -> Array:
    """How far the fence is from the median, given sorted signed distances from it."""
    rows, count = distances.shape[1], (distances > 0).sum(axis=1, keepdims=True)
    places = rows - count + ((count - 1) * np.array(_TAIL_QUANTILES)).astype(int)
    usual, far, farther = np.take_along_axis(distances, places.clip(0, rows - 1), axis=1).T
    enough = count[:, 0] >= _LEAST_TAIL
    usual = np.where(enough, usual, 1.0)
    far, farther = np.arcsinh(far / usual), np.arcsinh(farther / usual)
    fence = farther + _STEPS * np.maximum(farther - far, _LEAST_STEP)
    inside = np.where(distances <= (usual * np.sinh(fence.clip(0, 100)))[:, None], distances, 0)
    # A tail may be longer than its quantiles say, so a wild value must also stand past a gap.
    gap = np.arcsinh(inside.max(axis=1, initial=0) / usual) + _GAP * (farther - far)
    return np.where(enough, usual * np.sinh(np.maximum(fence, gap).clip(0, 100)), np.inf)[:, None]
