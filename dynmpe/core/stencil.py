"""The one value that joins every kernel to every learner."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dynmpe.core.trajectories import Array

DEFAULT_STEP = 1e-3  # of finite differences, as a share of the action's spread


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
        return cls(np.array([p for p, _ in used]), np.array([w for _, w in used]))

    @staticmethod
    def fault(made: object, action: Array, sums: bool = True) -> str | None:
        """Why `made` is no stencil at these actions, as the end of a sentence; None if it is.

        :meta private:
        """
        if not isinstance(made, Stencil):
            return f"is a {type(made).__name__}; it must be a dynmpe.Stencil"
        shapes, terms = (np.shape(made.points), np.shape(made.weights)), np.shape(made.weights)[:1]
        if shapes != (expected := ((*terms, *action.shape), (*terms, len(action)))):
            return f"has points and weights of the shapes {shapes}; they must be {expected}"
        if not (np.isfinite(made.points).all() and np.isfinite(made.weights).all()):
            return "has NaN or infinite values"
        total, size = np.sum(made.weights, axis=0), np.abs(made.weights).sum(axis=0)
        if sums and (np.abs(total) > 1e-6 * size).any():
            return (
                "has weights that do not sum to zero, so L 1 is not 0. The term -f(action) is "
                "probably missing; Stencil.of adds it"
            )
        return None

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
