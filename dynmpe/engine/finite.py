"""A kernel at a finite size, `K f = E f(perturb(a, size))`, in the form that learners know."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import ActionLaw, PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked, ratios
from dynmpe.engine.draws import Stratified

_DRAWS, _DISCRETE_DRAWS = 16, 64
_TOLERANCE = 1e-4  # probabilities may be typed to a few digits


@dataclass(frozen=True, eq=False)
class FiniteNudge:
    """The kernel whose generator is `K - 1`, so that its weight is a density ratio less one.

    `seed` fixes the draws of a random `perturb` that has no finite stencil.
    """

    kernel: PerturbationKernel
    size: float
    seed: tuple[int, ...] = ()

    def transition(self, history: History, action: Array) -> Stencil:
        """`K`: the nudged actions and their probabilities."""
        return self._stated(history, action) or self._sampled(history, action)

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        law = self.transition(history, action)
        moves = (law.points != action).reshape(*law.weights.shape, -1).any(axis=2)
        return Stencil.of(action, zip(law.points, law.weights * moves, strict=True))

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        transition, space = partial(self.transition, history), history.space
        if space.levels is not None:
            return ratios.of_levels(transition, action, law, space.levels) - 1
        declared = (traits(KernelTraits, part).clip_bounds() for _, part in parts_of(self.kernel))
        bounds, here = next(filter(None, declared), None), transition(action)
        if bounds is None and ratios.is_translation(transition, here, action, space.scale):
            return ratios.of_translation(here, action, law) - 1
        branches = [partial(self._branch, history, index) for index in range(len(here.points))]
        return ratios.of_maps(branches, action, law, space.scale, bounds) - 1

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        chosen = rng.random((len(action), *[1] * (action.ndim - 1))) < size
        return np.where(chosen, self.kernel.perturb(history, action, self.size, rng), action)

    def __describe__(self) -> str:
        return f"{describe(self.kernel)} at size {self.size:g}"

    def _stated(self, history: History, action: Array) -> Stencil | None:
        if (finite := traits(KernelTraits, self.kernel).finite_stencil) is None:
            return None
        made = checked.call("kernel", self.kernel, finite, history, action.copy(), self.size)
        if made is not None and (fault := transition_fault(made, action)):
            where = f"the kernel {describe(self)} at stage {history.stage}"
            raise PluginError(f"The finite stencil of {where} {fault}.")
        return made

    def _sampled(self, history: History, action: Array) -> Stencil:
        """Each unit has draws of its own, so their noise is in the standard error."""
        levels = history.space.levels
        first, count = self._draw(history, action, 0)
        points = np.array([first, *(self._draw(history, action, i)[0] for i in range(1, count))])
        if levels is None or count <= len(levels):
            return Stencil(points, np.full(points.shape[:2], 1 / count))
        shares = np.array([(points == level).mean(axis=0) for level in levels])
        return Stencil(np.repeat(levels[:, None], len(action), axis=1), shares)

    def _branch(self, history: History, index: int, action: Array) -> tuple[Array, Array]:
        """One point of `transition`, and its probability."""
        if stated := self._stated(history, action):
            return stated.points[index], stated.weights[index]
        point, count = self._draw(history, action, index)
        return point, np.full(len(action), 1 / count)

    def _draw(self, history: History, action: Array, index: int) -> tuple[Array, int]:
        """One draw, and how many are taken: one, if `perturb` uses no random number."""
        kernel, levels = self.kernel, history.space.levels
        count = _DRAWS if levels is None else _DISCRETE_DRAWS
        rng = Stratified((*self.seed, history.stage), index, count)
        call = partial(checked.call, "kernel", kernel)
        drawn = call(kernel.perturb, history, action.copy(), self.size, rng)
        moved = call(np.asarray, drawn, float)
        where = f"perturb of the kernel {describe(self)} at stage {history.stage}"
        if moved.shape != action.shape or not np.isfinite(moved).all():
            raise PluginError(f"{where} must return finite actions of shape {action.shape}.")
        if levels is not None and not np.isin(moved, levels).all():
            raise PluginError(f"{where} leaves the levels of a discrete action.")
        return moved, count if rng.used else 1


def transition_fault(made: object, action: Array) -> str | None:
    """Why `made` is no law of the nudged action, as the end of a sentence; None if it is."""
    if (fault := Stencil.fault(made, action, sums=False)) or not isinstance(made, Stencil):
        return fault
    if made.weights.min() < -_TOLERANCE or np.abs(made.weights.sum(axis=0) - 1).max() > _TOLERANCE:
        return "has weights that are not probabilities: each unit's must sum to 1"
    return None
