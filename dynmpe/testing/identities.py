"""Both sides of the identities that tie a kernel's three methods together."""

import numpy as np

from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import Array
from dynmpe.testing.laws import EvenDraws, TrialLevels, TrialNormal
from dynmpe.testing.scenes import Scene

_BATCHES = 16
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
    forward, backward = (
        np.einsum("un,unf->uf", masses, s.reshape(*masses.shape, -1)) for s in sides
    )
    return forward, backward


def generator_sides(
    kernel: PerturbationKernel, scene: Scene, size: float, jumps: bool
) -> tuple[Array, Array, Array]:
    """`L f` from draws of `perturb`, `L f` from the stencil, and how far chance can part them."""
    space, draws = scene.history.space, _BATCHES * EvenDraws.block
    many = scene.repeated(draws)

    def change(start: Array, points: Array) -> Array:
        if space.levels is not None:
            return 1.0 * (points[:, None] == space.levels) - (start[:, None] == space.levels)
        move = (points - start).reshape(len(start), -1) / space.scale
        i, j = np.triu_indices(move.shape[1])
        return np.tanh(np.hstack([move, move[:, i] * move[:, j]]))

    def after(multiple: int) -> Array:
        rng = EvenDraws(np.random.PCG64(0))
        moved = kernel.perturb(many.history, many.action.copy(), multiple * size, rng)
        return change(many.action, moved)

    slopes = (2 * after(1) - after(2) / 2) / size
    batches = slopes.reshape(len(scene.action), _BATCHES, EvenDraws.block, -1).mean(axis=2)
    error = _STANDARD_ERRORS * batches.std(axis=1, ddof=1) / np.sqrt(_BATCHES)
    if jumps:  # one too rare to be drawn at all leaves no spread to measure
        error += _STANDARD_ERRORS / (draws * abs(size))
    stated = scene.stencil(kernel).apply(lambda points: change(scene.action, points))
    return batches.mean(axis=1), stated, error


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
