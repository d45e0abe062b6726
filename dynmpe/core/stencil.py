"""The one value that joins every kernel to every learner."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dynmpe.core.trajectories import Array


@dataclass(frozen=True, eq=False)
class Stencil:
    """A backward operator at some units: `(L f)(s, a) = sum_j weights[j] f(s, points[j])`.

    Attributes:
        points: (J, units) for a scalar action, (J, units, coordinates) for a vector.
        weights: (J, units). Each unit's weights sum to zero, because `L 1 = 0`.
    """

    points: Array
    weights: Array

    @classmethod
    def of(cls, action: Array, terms: Iterable[tuple[Array, Array]]) -> "Stencil":
        """The stencil `sum weight (f(point) - f(action))` over (point, weight) terms."""
        used = [(point, weight) for point, weight in terms if weight.any()]
        centre = -sum((weight for _, weight in used), np.zeros(len(action)))
        if centre.any() or not used:
            used.append((action, centre))
        return cls(np.stack([p for p, _ in used]), np.stack([w for _, w in used]))

    def apply(self, function: Callable[[Array], Array]) -> Array:
        """`L f` for each unit. `function` maps actions to (units,) or (units, columns)."""
        terms = zip(self.points, self.weights, strict=True)
        return np.asarray(
            sum((np.asarray(function(point)).T * weight).T for point, weight in terms)
        )

    def moment(self, action: Array, power: int) -> Array:
        """(units, coordinates) `L (a - action)^power`: the drift for 1, the variance for 2."""
        moves = (self.points - action).reshape(*self.weights.shape, -1)
        return np.einsum("jn,jnd->nd", self.weights, moves**power)
