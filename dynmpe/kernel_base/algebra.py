"""Sums and multiples of kernels."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import ActionLaw, PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array

_MOST_POINTS = 64  # of a finite stencil: they multiply with each part, and a sample does not


class Linear:
    """Gives a kernel `+`, `-`, and `*` or `/` by a number."""

    __array_ufunc__ = None  # so that a NumPy number times a kernel comes to __rmul__

    def __add__(self, other: Any) -> "Combination":
        if not isinstance(other, PerturbationKernel):
            return NotImplemented
        return Combination((*parts_of(self), *parts_of(other)))

    def __radd__(self, other: Any) -> "Combination":
        starts_a_sum = isinstance(other, int) and other == 0
        return self * 1 if starts_a_sum else self.__add__(other)

    def __mul__(self, factor: float) -> "Combination":
        if not isinstance(factor, Real):
            return NotImplemented
        if not np.isfinite(factor):
            raise OptionError(f"A kernel can be multiplied by a finite number only, got {factor}.")
        return Combination(tuple((float(factor) * c, kernel) for c, kernel in parts_of(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Combination":
        return self * (1 / divisor)

    def __neg__(self) -> "Combination":
        return self * -1

    def __sub__(self, other: Any) -> "Combination":
        if not isinstance(other, PerturbationKernel):
            return NotImplemented
        return self + -Combination(parts_of(other))

    def __rsub__(self, other: Any) -> "Combination":
        return (-self).__add__(other)


@dataclass(frozen=True, eq=False)
class Combination(Linear):
    """A weighted sum of kernels, whose effect is that sum of their effects."""

    summands: tuple[tuple[float, PerturbationKernel], ...]

    @property
    def reversible(self) -> bool:
        return all(traits(KernelTraits, kernel).reversible for _, kernel in self.summands)

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        stencils = [(c, kernel.backward(history, action, step)) for c, kernel in self.summands]
        points = np.concatenate([stencil.points for _, stencil in stencils])
        return Stencil(points, np.concatenate([c * stencil.weights for c, stencil in stencils]))

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        return np.sum([c * kernel.forward(history, action, law) for c, kernel in self.summands], 0)

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        for coefficient, kernel in self.summands:
            if coefficient * size < 0 and not traits(KernelTraits, kernel).reversible:
                raise OptionError(
                    f"A negative multiple of {describe(kernel)} has an effect but cannot be "
                    "simulated. Use true_effect, which adds up the effects of the parts."
                )
            action = kernel.perturb(history, action, coefficient * size, rng)
        return action

    def finite_stencil(self, history: History, action: Array, size: float) -> Stencil | None:
        """The parts one after another, as in `perturb`."""
        terms = [(action, np.ones(len(action)))]
        for coefficient, kernel in self.summands:
            finite = traits(KernelTraits, kernel).finite_stencil
            reached: list[tuple[Array, Array]] = []
            for start, chance in terms:
                if (made := finite and finite(history, start, coefficient * size)) is None:
                    return None
                reached += zip(made.points, chance * made.weights, strict=True)
            if len(terms := reached) > _MOST_POINTS:
                return None
        return Stencil(*(np.array(part) for part in zip(*terms, strict=True)))

    def __describe__(self) -> str:
        text = ""
        for coefficient, kernel in self.summands:
            factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):g} * "
            text += f" {'-' if coefficient < 0 else '+'} {factor}{describe(kernel)}"
        return text.removeprefix(" +").strip()

    __repr__ = __describe__
