"""Both sides of the identity that ties a kernel's finite stencil to its `perturb`."""

import numpy as np

from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array
from dynmpe.testing.laws import EvenDraws
from dynmpe.testing.scenes import Scene

_BATCHES = 16
_STANDARD_ERRORS = 7  # as the error is itself estimated, from the batches


def finite_sides(
    kernel: PerturbationKernel, scene: Scene, size: float, stencil: Stencil
) -> tuple[Array, Array, Array]:
    """Moments of the move by draws of `perturb`, by the stencil, and how far chance parts them."""
    space, draws = scene.history.space, _BATCHES * EvenDraws.block

    def moments(start: Array, points: Array) -> Array:
        if space.levels is not None:
            return 1.0 * (points[:, None] == space.levels) - (start[:, None] == space.levels)
        move = (points - start).reshape(len(start), -1) / space.scale
        i, j = np.triu_indices(move.shape[1])
        return np.hstack([move, move[:, i] * move[:, j], move**3, move**4])

    many, rng = scene.repeated(draws), EvenDraws(np.random.PCG64(0))
    drawn = moments(many.action, kernel.perturb(many.history, many.action.copy(), size, rng))
    batches = drawn.reshape(len(scene.action), _BATCHES, EvenDraws.block, -1).mean(axis=2)
    error = _STANDARD_ERRORS * batches.std(axis=1, ddof=1) / np.sqrt(_BATCHES)
    if space.levels is not None:  # a jump too rare to be drawn leaves no spread to measure
        error += _STANDARD_ERRORS / draws
    return batches.mean(axis=1), stencil.apply(lambda at: moments(scene.action, at)), error
