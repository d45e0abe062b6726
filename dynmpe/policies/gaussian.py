"""Normally distributed actions, possibly clipped."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from dynmpe import DataError, History, Options, Trajectories
from dynmpe.policies.parameters import Parameter

_REACH = 6.0  # standard deviations past which a bound holds no mass worth integrating
_NODES = 12
_MAX_COORDINATES = 3


class Gaussian(Options):
    """Actions drawn as `Normal(mean, sd)`, then clipped to `bounds` if given.

    `mean` and `sd` are each a number, a (units, stages) array, a column name or a function of
    the history. For a vector action give a list of those; coordinates are independent.
    """

    mean: Any
    sd: Any
    bounds: tuple[float | None, float | None] | None = None

    def __init__(self, mean: Any, sd: Any, bounds: Any = None) -> None:
        super().__init__(mean=mean, sd=sd, bounds=bounds)

    def bind(
        self, data: Trajectories, column: Callable[[str], NDArray]
    ) -> Callable[[History], "GaussianLaw"]:
        space = data.schema.action
        if space.levels is not None:
            raise DataError(f"The action {space.names[0]!r} is discrete: use a Discrete policy.")
        if len(space.names) > _MAX_COORDINATES:
            raise DataError(
                f"A Gaussian policy serves at most {_MAX_COORDINATES} action coordinates, and "
                f"there are {len(space.names)}. Leave policy= out to learn the weights.",
                "policy",
            )
        mean, sd = (Parameter.bind(n, getattr(self, n), data, column) for n in ("mean", "sd"))
        low, high = self.bounds or (None, None)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return partial(_law, mean, sd, low, high)

    def __describe__(self) -> str:
        return "Gaussian" if self.bounds is None else f"Gaussian, clipped to {self.bounds}"


def _law(mean: Parameter, sd: Parameter, low: float, high: float, at: History) -> "GaussianLaw":
    shape = (len(at), len(at.space.names))
    centre, spread = mean(at), sd(at)
    if {centre.shape[1], spread.shape[1]} - {1, shape[1]}:
        raise DataError(f"The policy needs one mean and one sd for each of {at.space.names}.")
    if (spread <= 0).any():
        raise DataError(f"The policy's sd must be positive, and is not at stage {at.stage}.")
    return GaussianLaw(np.broadcast_to(centre, shape), np.broadcast_to(spread, shape), low, high)


@dataclass(frozen=True, eq=False)
class GaussianLaw:
    """Independent clipped normals; `mean` and `sd` are (units, coordinates)."""

    mean: NDArray
    sd: NDArray
    low: float = -np.inf
    high: float = np.inf

    def log_density(self, action: NDArray, side: NDArray | None = None) -> NDArray:
        z = self._standardise(action)
        terms = -0.5 * z**2 - np.log(self.sd * np.sqrt(2 * np.pi))
        if side is not None:
            side = side.reshape(z.shape)
            terms = np.where(side == 0, terms, log_ndtr(-side * z))
        return terms.sum(axis=1)

    def quadrature(self) -> tuple[NDArray, NDArray]:
        axes = [self._axis_rule(axis) for axis in range(self.mean.shape[1])]
        grid = list(product(*axes))
        points = np.array([np.column_stack([point for point, _ in node]) for node in grid])
        masses = np.array([np.prod([mass for _, mass in node], axis=0) for node in grid])
        return (points[..., 0] if len(axes) == 1 else points), masses

    def residuals(self, action: NDArray) -> NDArray:
        """The first three shifted Legendre polynomials of each coordinate's quantile."""
        points = action.reshape(self.mean.shape)
        slack = 1e-6 * self.sd
        quantile = ndtr(self._standardise(action))
        start = 2 * np.where(points <= self.low + slack, 0, quantile) - 1
        stop = 2 * np.where(points >= self.high - slack, 1, quantile) - 1
        # An atom covers a range of quantiles; two Gauss points average a cubic over it exactly.
        middle, half = (start + stop) / 2, (stop - start) / (2 * np.sqrt(3))
        u = np.array([middle - half, middle + half])
        return np.hstack([p.mean(axis=0) for p in (u, 3 * u**2 - 1, 5 * u**3 - 3 * u)])

    def _standardise(self, action: NDArray) -> NDArray:
        return (action.reshape(self.mean.shape) - self.mean) / self.sd

    def _axis_rule(self, axis: int) -> list[tuple[NDArray, NDArray]]:
        mean, sd = self.mean[:, axis], self.sd[:, axis]
        low, high = (self.low - mean) / sd, (self.high - mean) / sd
        if low.max() < -_REACH and high.min() > _REACH:
            nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
            masses = masses / masses.sum()
            rule = zip(nodes, masses, strict=True)
            return [(mean + sd * z, np.full(len(mean), mass)) for z, mass in rule]
        # Clipping puts kinks in the integrand, so take the atoms and the interior apart.
        low, high = low.clip(-_REACH, _REACH), high.clip(-_REACH, _REACH)
        nodes, masses = np.polynomial.legendre.leggauss(2 * _NODES)
        z = low + (high - low) * (nodes[:, None] + 1) / 2
        inner = masses[:, None] * np.exp(-0.5 * z**2)
        inner *= (ndtr(high) - ndtr(low)) / inner.sum(axis=0)
        points = np.clip(mean + sd * np.vstack([low, z, high]), self.low, self.high)
        return list(zip(points, np.vstack([ndtr(low), inner, ndtr(-high)]), strict=True))
