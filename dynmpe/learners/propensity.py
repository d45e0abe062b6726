"""A discrete action's law as continuation ratios: level 1 or later, level 2 or later, ..."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dynmpe import ActionLaw, ActionSpace, Fitted, History, Rows
from dynmpe.learners.ridge import Array

Odds = Callable[[History], Array]

_FEW_LEVELS = 12  # past these, each level's own features would crowd the outcome model
_PSEUDO_COUNT = 2  # of each kind, as in the Agresti-Coull interval


def has_many_levels(space: ActionSpace) -> bool:
    return len(space.require_levels()) > _FEW_LEVELS


def choice(action: Array, chain: Array, place: int) -> tuple[Array, Array]:
    """Who got as far as a place in a chain of levels, and who took that level (0 or 1)."""
    return (action != chain[:place, None]).all(axis=0), (action == chain[place]).astype(float)


def supported_odds(logit: Array, chosen: Array) -> tuple[float, float]:
    """The range of fitted log-odds that the training rows bear out."""
    floor, ceiling = _lowest_odds(logit, chosen), -_lowest_odds(-logit, 1 - chosen)
    return min(floor, ceiling), max(floor, ceiling)


def _lowest_odds(logit: Array, chosen: Array) -> float:
    """The log-odds below which the rows' own frequency is no lower than the model's chance.

    A logistic tail falls exponentially where real chances level off, and a chance that is too
    small makes a huge weight. Pseudo-counts keep the floor above what no row can show.
    """
    order = np.argsort(logit)
    rows = np.arange(1, len(order) + 1)
    frequency = (np.cumsum(chosen[order]) + _PSEUDO_COUNT) / (rows + 2 * _PSEUDO_COUNT)
    above = frequency >= expit(logit[order])
    above[0] = True
    rate = frequency[np.flatnonzero(above)[-1]]
    return float(np.log(rate / (1 - rate)))


@dataclass(frozen=True, eq=False)
class LevelLaw:
    """`log_chances` is (levels, units)."""

    levels: Array
    log_chances: Array

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        return self.log_chances[np.searchsorted(self.levels, action), np.arange(len(action))]


@dataclass(frozen=True, eq=False)
class Propensity:
    """The log-odds of each choice in a `chain`, within what `count` training rows can support."""

    chain: Array
    odds: Sequence[Odds]
    count: int

    def __call__(self, history: History) -> LevelLaw:
        return history.cached(self, lambda: self._law(history))

    def _law(self, history: History) -> LevelLaw:
        limit = np.log(self.count)
        logits = np.array([odds(history) for odds in self.odds]).reshape(-1, len(history))
        logits = logits.clip(-limit, limit)
        nothing, taken = np.zeros((1, len(history))), -np.log1p(np.exp(-logits))
        reached = np.vstack([nothing, np.cumsum(taken - logits, axis=0)])
        logs = reached + np.vstack([taken, nothing])
        return LevelLaw(history.space.require_levels(), logs[np.argsort(self.chain)])


def forward_weight(rows: Rows, law: Callable[[History], ActionLaw]) -> Fitted:
    """The weights that a fitted law implies, through the kernel's forward operator."""
    kernel = rows.kernel
    return lambda history, action: kernel.forward(history, action, law(history))
