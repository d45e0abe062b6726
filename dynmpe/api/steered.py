"""A kernel whose strength depends on the history."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import ActionLaw
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, on_atoms, traits
from dynmpe.core.trajectories import Array
from dynmpe.kernel_base.kernel import Kernel


class Steered(Kernel):
    """`direction(history)` times a kernel. It lies in [-1, 1], or [0, 1] if not reversible."""

    kernel: Any
    direction: Callable[[History], Array]

    @property
    def reversible(self) -> bool:
        return traits(KernelTraits, self.kernel).reversible

    def clip_bounds(self) -> Any:
        return traits(KernelTraits, self.kernel).clip_bounds()

    def on_atom(self, history: History, action: Array) -> Array | None:
        return on_atoms(self.kernel, history, action)

    @property
    def most_levels(self) -> int:
        return traits(KernelTraits, self.kernel).most_levels

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        stencil = self.kernel.backward(history, action, step)
        return Stencil(stencil.points, stencil.weights * self._strength(history))

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        return self.kernel.forward(history, action, law) * self._strength(history)

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        strength = self._strength(history).reshape(-1, *[1] * (action.ndim - 1))
        moved = self.kernel.perturb(history, action, size, rng)
        if self.reversible:
            return action + strength * (moved - action)
        # A random move cannot be scaled, so it is made for a share of the units instead.
        return np.where(rng.random(strength.shape) < strength, moved, action)

    def __describe__(self) -> str:
        return f"{describe(self.direction)} * {describe(self.kernel)}"

    def _strength(self, history: History) -> Array:
        return history.cached(self.direction, lambda: self.direction(history))
