"""Trial policies, with Gaussian quadrature rules that integrate over them to many digits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, softmax

from dynmpe.core.protocols import ActionLaw, PerturbationKernel
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine.draws import FromUniforms
from dynmpe.policies.discrete import DiscreteLaw
from dynmpe.policies.gaussian import GaussianLaw

if TYPE_CHECKING:
    from dynmpe.testing.scenes import Scene

_REACH = 7.0  # standard deviations; a normal has 1e-12 of its mass further out
_NODES_A_PIECE = 8  # of the composite Gauss-Legendre rule


def clip_limits(kernel: PerturbationKernel, width: int) -> tuple[Array, Array]:
    """Where the kernel takes each coordinate to be clipped; infinite if nowhere."""
    declared = (traits(KernelTraits, part).clip_bounds() for _, part in parts_of(kernel))
    low, high = next(filter(None, declared), (None, None))
    return (
        np.broadcast_to(-np.inf if low is None else low, width),
        np.broadcast_to(np.inf if high is None else high, width),
    )


@dataclass(frozen=True, eq=False)
class TrialLevels:
    """Unequal chances of each level, for each of some units."""

    levels: Array
    chances: Array

    def law(self, repeats: int = 1) -> ActionLaw:
        return DiscreteLaw(self.levels, np.repeat(self.chances, repeats, axis=0))

    def rule(self, nodes: int) -> tuple[Array, Array]:
        """(units, nodes, 1) points and their (units, nodes) probabilities."""
        return np.broadcast_to(self.levels[:, None], (*self.chances.shape, 1)), self.chances

    def functions(self, points: Array) -> Array:
        """(units, nodes, functions) values of functions that tell the levels apart."""
        return (points == self.levels).astype(float)


@dataclass(frozen=True, eq=False)
class TrialNormal:
    """A clipped normal for each of some units; `mean` and `sd` are (units, coordinates)."""

    mean: Array
    sd: Array
    low: Array
    high: Array

    def law(self, repeats: int = 1) -> ActionLaw:
        return GaussianLaw(np.repeat(self.mean, repeats, 0), np.repeat(self.sd, repeats, 0))

    def rule(self, nodes: int) -> tuple[Array, Array]:
        """About `nodes` points a unit, (units, nodes, coordinates), and their probabilities."""
        width = self.mean.shape[1]
        axes = [self._axis(j, max(3, int(nodes ** (1 / width)))) for j in range(width)]
        grid = np.indices([masses.shape[1] for _, masses in axes]).reshape(width, -1)
        pairs = list(zip(axes, grid, strict=True))
        points = np.stack([values[:, index] for (values, _), index in pairs], axis=-1)
        return points, np.prod([masses[:, index] for (_, masses), index in pairs], axis=0)

    def functions(self, points: Array) -> Array:
        """(units, nodes, functions) values of a constant, quadratics and a wave."""
        z = (points - self.mean[:, None]) / self.sd[:, None]
        i, j = np.triu_indices(z.shape[-1])
        constant = np.ones_like(z[..., :1])
        return np.concatenate([constant, z, z[..., i] * z[..., j] / 2, np.sin(z + 0.5)], axis=-1)

    def _axis(self, axis: int, nodes: int) -> tuple[Array, Array]:
        mean, sd = self.mean[:, [axis]], self.sd[:, [axis]]
        low, high = self.low[axis], self.high[axis]
        if nodes < 5 * _NODES_A_PIECE and np.isinf([low, high]).all():
            z, masses = np.polynomial.hermite_e.hermegauss(min(nodes, 16))
            return mean + sd * z, np.tile(masses / masses.sum(), (len(mean), 1))
        pieces = max(1, nodes // _NODES_A_PIECE)
        unit, share = np.polynomial.legendre.leggauss(nodes // pieces)
        along = (np.arange(pieces)[:, None] + (unit + 1) / 2).ravel() / pieces
        start, stop = (((bound - mean) / sd).clip(-_REACH, _REACH) for bound in (low, high))
        z = start + (stop - start) * along
        masses = (stop - start) * np.tile(share, pieces) * np.exp(-(z**2) / 2)
        masses /= 2 * pieces * np.sqrt(2 * np.pi)
        points = mean + sd * z
        for bound, atom in ((low, ndtr(start)), (high, ndtr(-stop))):
            if np.isfinite(bound):
                points = np.hstack([points, np.full_like(mean, bound)])
                masses = np.hstack([masses, atom])
        return points, masses


def trial_law(
    kernel: PerturbationKernel, data: Trajectories, scene: "Scene"
) -> TrialLevels | TrialNormal:
    """A policy for the scene's units, with real mass on any bound and none on strange actions."""
    space, units, rng = data.schema.action, len(scene.action), np.random.default_rng(0)
    if space.levels is not None:
        return TrialLevels(space.levels, softmax(rng.random((units, len(space.levels))), axis=1))
    seen = np.moveaxis(data.actions, 1, 2)[np.arange(data.horizon)[:, None] < data.lengths]
    least, lower, upper, most = np.quantile(seen, [0, 0.2, 0.8, 1], axis=0)
    mean = scene.action.reshape(units, -1).clip(lower, upper)
    sd = np.maximum(np.minimum(mean - least, most - mean) / _REACH, 0.05 * space.scale)
    low, high = clip_limits(kernel, len(space.names))
    for axis in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
        sd[:, axis] = min(space.scale[axis], (high[axis] - low[axis]) / 3)
        takes_low = np.isfinite(low[axis]) & (np.isinf(high[axis]) | (np.arange(units) % 2 == 0))
        inset = rng.uniform(0.5, 1.5, units) * sd[:, axis]
        mean[:, axis] = np.where(takes_low, low[axis] + inset, high[axis] - inset)
    return TrialNormal(mean, sd, low, high)


class StratifiedDraws(FromUniforms):
    """Uniform and normal draws that are stratified and mirrored within each block of rows.

    Each draw keeps its distribution, and a block's mean has almost no error.
    """

    block = 500

    def random(self, size: Any = None, *args: Any, **options: Any) -> Any:
        shape = () if size is None else tuple(np.atleast_1d(size))
        if args or options or not shape or shape[0] % self.block:
            return super().random(size, *args, **options)
        half = self.block // 2
        jitter = super().random((shape[0] // self.block, half, int(np.prod(shape[1:]))))
        lower = self.permuted((np.arange(half)[:, None] + jitter) / self.block, axis=1)
        either = np.where(super().random(lower.shape) < 0.5, lower, 1 - lower)
        return np.concatenate([either, 1 - either], axis=1).reshape(shape)
