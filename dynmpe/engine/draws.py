"""Random numbers that are spread evenly over a few draws of a kernel's `perturb`."""

from typing import Any

import numpy as np
from scipy.special import ndtri

_EDGE = 1e-12  # keeps a uniform draw off 0 and 1


class FromUniforms(np.random.Generator):
    """A generator whose uniform and normal numbers follow from its `random`."""

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        shape = np.broadcast(low, high).shape if size is None else size
        return low + np.subtract(high, low) * self.random(shape)

    def standard_normal(self, size: Any = None, *args: Any, **options: Any) -> Any:
        if args or options:
            return super().standard_normal(size, *args, **options)
        return ndtri(self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        shape = np.broadcast(loc, scale).shape if size is None else size
        return loc + scale * self.standard_normal(shape)


class Stratified(FromUniforms):
    """The generator for draw `index` of an even `count`.

    Alone it is an ordinary generator. Over the draws, each of its uniform and normal numbers falls
    once in each of `count` equal strata, in mirrored pairs.
    """

    def __init__(self, seed: tuple[int, ...], index: int, count: int) -> None:
        super().__init__(np.random.PCG64([*seed, index + 1]))
        self._shared = np.random.default_rng([*seed, 0])
        self._index, self._count, self._start = index, count, self._states()

    @property
    def used(self) -> bool:
        return self._states() != self._start

    def random(self, size: Any = None, *args: Any, **options: Any) -> Any:
        if args or options:
            return super().random(size, *args, **options)
        (pair, mirrored), pairs = divmod(self._index, 2), self._count // 2
        lower = (self._shared.random(size) + pair / pairs) % 1 / 2
        is_upper = (self._shared.random(size) < 0.5) != mirrored
        return np.where(is_upper, 1 - lower, lower).clip(_EDGE, 1 - _EDGE)

    def _states(self) -> list[Any]:
        return [self.bit_generator.state, self._shared.bit_generator.state]
