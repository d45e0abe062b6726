"""An additive spline basis for the variables that bend, for what is too faint to be selected."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dynmpe.learners.auto.stack import Stack
from dynmpe.learners.auto.terms import Factor
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.ridge import Array

_MAX_VARIABLES, _MAX_PAIRED = 9, 6
_QUANTILES = (0.04, 0.16, 0.38, 0.62, 0.84, 0.96)
_PAIRS, _FIRST_GROUP = 12, 40


@dataclass(frozen=True, eq=False)
class Curves:
    """Smooth steps and a square of each variable, a ridge group each, then their products."""

    variables: tuple[int, ...]
    knots: Array
    widths: Array

    @classmethod
    def fit(cls, stack: Stack, bent: Iterable[int]) -> "Curves | None":
        usable = [v for v in dict.fromkeys(bent) if v < len(stack.values)]
        variables = tuple(v for v in usable if len(stack.bins(v)[1]) > 6)[:_MAX_VARIABLES]
        if not variables:
            return None
        knots = np.array([np.quantile(stack.bins(v)[1], _QUANTILES) for v in variables])
        widths = np.maximum(1.2 * np.gradient(knots, axis=1), 0.02)
        return cls(variables, knots[..., None], widths[..., None])

    @property
    def groups(self) -> Array:
        paired = min(len(self.variables), _MAX_PAIRED)
        own = np.repeat(_FIRST_GROUP + np.arange(len(self.variables)), len(_QUANTILES) + 1)
        return np.concatenate([own, np.full(paired * (paired - 1) // 2, _PAIRS)])

    def __call__(self, values: Array) -> Array:
        x = np.array([Factor(v)(values) for v in self.variables], dtype=np.float32).clip(-5, 5)
        knots, widths = self.knots.astype(np.float32), self.widths.astype(np.float32)
        own = np.concatenate([fast_tanh((x[:, None] - knots) / widths), x[:, None] ** 2], axis=1)
        paired = x[:_MAX_PAIRED]
        pairs = (paired[first + 1 :] * row for first, row in enumerate(paired))
        return np.vstack([own.reshape(-1, x.shape[1]), *pairs])
