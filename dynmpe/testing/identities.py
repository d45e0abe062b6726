"""Both sides of the identities that tie a kernel's methods together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array
from dynmpe.testing.scenes import Scene, StratifiedDraws, TrialLevels, TrialNormal

_BATCHES = 16
_DRAWS = _BATCHES * StratifiedDraws.block
_STANDARD_ERRORS = 7  # as the error is itself estimated, from the batches


def adjoint_sides(
    kernel: PerturbationKernel, scene: Scene, trial: TrialLevels | TrialNormal, nodes: int
) -> tuple[Array, Array]:
    """`E[H f]` and `E[L f]` by quadrature, for each unit and each of several functions."""
    points, masses = trial.rule(nodes)
    history = scene.repeated(masses.shape[1]).history
    grid = Scene(history, points.reshape(-1, *scene.action.shape[1:]))

    def functions(actions: Array) -> Array:
        return trial.functions(actions.reshape(points.shape)).reshape(masses.size, -1)

    weight = kernel.forward(history, grid.action.copy(), trial.law(masses.shape[1]))
    sides = (weight[:, None] * functions(grid.action), grid.stencil(kernel).apply(functions))
    means = [np.einsum("un,unf->uf", masses, side.reshape(*masses.shape, -1)) for side in sides]
    return means[0], means[1]


def generator_sides(
    kernel: PerturbationKernel, scene: Scene, size: float, jumps: bool
) -> tuple[Array, Array, Array]:
    """`L f` from draws of `perturb`, `L f` from the stencil, and their Monte Carlo margin."""
    many = scene.repeated(_DRAWS)

    def change(start: Array, points: Array) -> Array:
        return _moments(scene, start, points, lambda first, second: np.tanh([*first, *second]))

    def after(multiple: int) -> Array:
        return change(many.action, _drawn(kernel, many, multiple * size))

    # Richardson extrapolation from two sizes. A jump too rare to be drawn has no spread to measure.
    mean, error = _batch_means((2 * after(1) - after(2) / 2) / size, jumps / abs(size))
    return mean, scene.stencil(kernel).apply(partial(change, scene.action)), error


def finite_sides(
    kernel: PerturbationKernel, scene: Scene, size: float, stencil: Stencil
) -> tuple[Array, Array, Array]:
    """Moments of the move by draws of `perturb`, by the stencil, and their Monte Carlo margin."""
    many = scene.repeated(_DRAWS)

    def moments(start: Array, points: Array) -> Array:
        return _moments(scene, start, points, lambda m, second: [*m, *second, *m**3, *m**4])

    drawn = moments(many.action, _drawn(kernel, many, size))
    mean, error = _batch_means(drawn, scene.history.space.levels is not None)
    return mean, stencil.apply(partial(moments, scene.action)), error


def _drawn(kernel: PerturbationKernel, scene: Scene, size: float) -> Array:
    rng = StratifiedDraws(np.random.PCG64(0))
    return kernel.perturb(scene.history, scene.action.copy(), size, rng)


def _moments(scene: Scene, start: Array, points: Array, of: Callable[[Array, Array], Any]) -> Array:
    """The change in each level's indicator, or else functions `of` the move and its products."""
    space = scene.history.space
    if space.levels is not None:
        return 1.0 * (points[:, None] == space.levels) - (start[:, None] == space.levels)
    move = ((points - start).reshape(len(start), -1) / space.scale).T
    i, j = np.triu_indices(len(move))
    return np.transpose(of(move, move[i] * move[j]))


def _batch_means(values: Array, unseen: float) -> tuple[Array, Array]:
    """Each unit's mean, and a margin that also allows for a rare draw of the size `unseen`."""
    batches = values.reshape(-1, _BATCHES, StratifiedDraws.block, values.shape[1]).mean(axis=2)
    error = batches.std(axis=1, ddof=1) / np.sqrt(_BATCHES) + unseen / _DRAWS
    return batches.mean(axis=1), _STANDARD_ERRORS * error


def explain_mismatch(method: str, got: Array, stated: Array) -> str:
    """The likely cause, when `method` and `backward` disagree."""
    if not np.isfinite(got).all():
        return f"{method} gives NaN or infinity for some actions."
    ratio = float(np.sum(got * stated) / max(np.sum(stated**2), np.finfo(float).tiny))
    if not got.any() or np.linalg.norm(got - ratio * stated) > 0.2 * np.linalg.norm(got):
        worst = np.abs(got - stated).argmax()
        return (
            f"{method} gives {got.flat[worst]:.4g} where backward gives "
            f"{stated.flat[worst]:.4g}, so one of them probably lacks a term."
        )
    causes = {
        -1: "one of them has the wrong sign",
        2: f"{method} is probably missing a factor of one half",
        0.5: "backward is probably missing a factor of one half",
    }
    cause = next((text for k, text in causes.items() if abs(ratio / k - 1) < 0.1), None)
    return f"{method} is {ratio:.3g} times backward, so {cause or 'a factor or a term is off'}."
