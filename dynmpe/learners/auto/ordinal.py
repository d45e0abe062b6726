"""An adjacent-category logit for an action on many ordered levels, under a step along them.

The weights of a step need only the odds of each level against its neighbour. One logistic
regression serves all neighbours, so that a rare level borrows from the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.auto.boosting import boosted
from dynmpe.learners.auto.misfit import allowance, mimics_stages, predictable
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.sample import Sample, thinned
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.logistic import fit_logistic
from dynmpe.learners.propensity import LevelLaw
from dynmpe.learners.ridge import FLAT, Array, LinearModel
from dynmpe.learners.variables import PREVIOUS, Variables

_MIN_LEVELS, _MIN_OWN_FIT = 4, 150  # a stage's own model has some 50 columns: three rows for each
_OWN_ODDS, _MIN_PAIR_ROWS, _MOST_VARIABLES = 30, 20, 24
_PAIRS, _SHAPES, _TILTS, _AT_FIRST, _STAGES = range(6, 11)
_MOST_ODDS = math.log(30)  # between neighbours: beyond it, a weight would rest on a fitted tail


def steps_along_levels(stages: Sequence[Rows]) -> bool:
    """Whether the kernel moves many levels, each by the same few places."""
    levels = stages[0].history.space.levels
    if levels is None or len(levels) < _MIN_LEVELS:
        return False
    targets, moves = set(), set()
    for rows in (thinned(rows, 500) for rows in stages):
        stencil = rows.stencil()
        term, unit = np.nonzero(stencil.weights > 0)
        to = np.searchsorted(levels, stencil.points[term, unit])
        targets |= set(to.tolist())
        moves |= set((to - np.searchsorted(levels, rows.action[unit])).tolist())
    return len(targets) >= 3 and len(moves) <= 2


@dataclass(frozen=True, eq=False)
class OrdinalPolicy:
    """`mean` is of the standardised action; `spread` gives its log variance from `_bends`.

    Attributes:
        values: The levels, standardised.
        frequent: The lower levels of the pairs that have odds of their own.
    """

    variables: Variables
    values: Array
    frequent: Array
    mean: Surface
    spread: Array
    rows: int
    odds: LinearModel | None = None
    refitted: bool = False
    plain = False

    @classmethod
    def fit(cls, sample: Sample, inherited: Surface | None = None) -> "OrdinalPolicy":
        stack, action = sample.stack, sample.stacked("action")
        levels = sample.stages[0].history.space.require_levels()
        values = (levels - action.mean()) / (action.std() or 1.0)
        place = np.searchsorted(levels, action)
        mean = fit_surface(sample.centring, values[place].clip(-8, 8), inherited=inherited)
        mean = boosted(mean, sample, partial(_left, values))
        counts = np.bincount(place, minlength=len(levels))
        pairs = counts[:-1] + counts[1:]
        count = min(_OWN_ODDS, (pairs >= _MIN_PAIR_ROWS).sum())
        frequent = np.argsort(-pairs, stable=True)[:count]
        size = np.abs(values[place] - mean.fitted_values(stack))
        log_variance = 2 * np.log(size + 0.3 * size.mean() + 1e-3)
        spread = np.linalg.lstsq(_bends(mean.fitted_values(stack)).T, log_variance)[0]
        policy = cls(sample.variables, values, frequent, mean, spread, len(stack))

        # Each row is the upper one of its pair below, and the lower one of its pair above.
        states = [policy._state(rows.history) for rows in sample.stages]
        state = _State(*map(np.hstack, zip(*states, strict=True)))
        lower = np.array([place, place - 1])
        exists = (lower >= 0) & (lower < len(levels) - 1)
        blocks = policy._blocks(state, levels, lower.clip(0, len(levels) - 2))
        products = [of_pair[:, None] * of_unit[:, None] for of_pair, of_unit, _ in blocks]
        columns = [each.reshape(-1, lower.size) for each in products]
        groups = np.repeat([group for _, _, group in blocks], list(map(len, columns)))
        seen = np.concatenate(columns, dtype=np.float32).compress(exists.ravel(), axis=1)
        upper, row = np.nonzero(exists)
        weights = sample.stacked("sample_weight")[row]
        odds = fit_logistic(seen, groups, upper.astype(float), weights, stack.redundancy)
        return replace(policy, odds=odds)

    @property
    def means(self) -> list[Surface]:
        return [self.mean]

    def at_stage(self, sample: Sample, alone: bool) -> "OrdinalPolicy":
        """This policy, or one of the stage's own if its rows contradict the mean."""
        (rows,), stack = sample.stages, sample.stack
        if alone or stack.draws < _MIN_OWN_FIT:
            return self
        expected, features = self.summaries(rows.history)
        value = self.values[np.searchsorted(rows.history.space.require_levels(), rows.action)]
        scores, own = (
            stack.weights * (value.clip(-8, 8) - expected),
            np.vstack([expected, features]),
        )
        inflation = allowance(stack, self.mean, self.rows)
        wrong = predictable(stack, scores, own, inflation, self.mean.bends)[0]
        if wrong or mimics_stages(self.mean, self.variables.groups):
            return replace(OrdinalPolicy.fit(sample, self.mean), refitted=True)
        return self

    def summaries(self, history: History) -> tuple[Array, Array]:
        """What the action depends on: its expected value, and the features behind that."""

        def build() -> tuple[Array, Array]:
            values = self.variables(history)
            features = self.mean.features(values)
            level = self.mean(values, features) + self.mean.intercepts[history.stage]
            return level[None].astype(float), features

        return history.cached(self.mean, build)

    def features(self, history: History) -> Array:
        return self.summaries(history)[1]

    def typical_action(self, history: History) -> Array:
        """The mean action, which need not be a level."""
        return np.interp(self.summaries(history)[0][0], self.values, history.space.require_levels())

    def __call__(self, history: History) -> LevelLaw:
        return history.cached(self, lambda: self._law(history))

    def _law(self, history: History) -> LevelLaw:
        assert self.odds is not None
        levels, used = history.space.require_levels(), 0
        lower = np.arange(len(levels) - 1)[:, None]
        odds = np.full((len(lower), len(history)), self.odds.intercept, np.float32)
        for of_pair, of_unit, _ in self._blocks(self._state(history), levels, lower):
            start, used = used, used + len(of_pair) * len(of_unit)
            slopes = self.odds.coefficients[start:used].reshape(len(of_pair), -1).astype("f")
            if of_pair.shape[-1] == 1:
                odds += of_pair[..., 0].T @ slopes @ of_unit
            else:
                odds += np.einsum("kpu,ku->pu", of_pair, slopes @ of_unit)
        logs = np.zeros((len(levels), len(history)), np.float32)
        np.cumsum(odds.clip(-_MOST_ODDS, _MOST_ODDS), axis=0, out=logs[1:])
        logs -= logs.max(axis=0)
        return LevelLaw(levels, logs - np.log(np.exp(logs).sum(axis=0), dtype=float))

    def _blocks(
        self, state: "_State", levels: Array, lower: Array
    ) -> list[tuple[Array, Array, int]]:
        """What the log-odds of the level above `lower`, against `lower`, is a sum of.

        `lower` is (pairs, units), or (pairs, 1) if all units have the same pairs. Each block has
        functions of the pair, functions of the unit that multiply each of them, and a group.
        """
        values, (expected, bends, variables, last, stages) = self.values.astype("f"), state
        usual = np.float32(np.median(np.diff(values)))
        gap = np.minimum(np.diff(values), 3 * usual)[lower] / usual
        middle = values[lower] + usual / 2
        precision = np.exp(-(self.spread.astype("f") @ bends).clip(-5, 3) / 2)
        pull = gap * (expected - middle).clip(-8, 8) * precision
        # For a Poisson count, the odds are the mean over the upper level.
        mean = np.log(np.maximum(expected - values[0], usual / 4))
        ratio = mean - np.log(values[lower + 1] - values[0])
        stays = (last == levels[lower + 1]).astype("f") - (last == levels[lower])
        one, every = bends[:1], np.ones((1, *lower.shape), np.float32)
        return [
            (np.array([pull, pull * precision, ratio, stays]), one, FLAT),
            (gap[None], bends[1:2], FLAT),
            ((lower == self.frequent[:, None, None]).astype("f"), one, _PAIRS),
            (_bends(middle)[1:], bends, _SHAPES),
            (every, bends[2:], _SHAPES),
            (fast_tanh(pull)[None], one, _SHAPES),
            (gap[None], variables, _TILTS),
            ((lower == 0)[None].astype("f"), np.vstack([bends[1:], variables]), _AT_FIRST),
            (every, stages, _STAGES),
        ]

    def _state(self, history: History) -> "_State":
        width = min(_MOST_VARIABLES, int((self.variables.groups <= PREVIOUS).sum()))
        recent, own = np.zeros((width, len(history)), "f"), self.variables(history)[:width]
        recent[: len(own)] = own.clip(-4, 4)
        last = history.lag(history.space.names[0], fill=np.nan)
        known = np.array(list(self.mean.intercepts)[:_OWN_ODDS])
        stages = (known[:, None] == history.stage) * np.ones(len(history), np.float32)
        expected = self.summaries(history)[0][0].astype("f")
        return _State(expected, _bends(expected), recent, last, stages)


class _State(NamedTuple):
    """What the odds read of each unit."""

    expected: Array
    bends: Array
    variables: Array
    last: Array
    stages: Array


def _left(values: Array, rows: Rows, mean: Array) -> tuple[Array, Array]:
    place = np.searchsorted(rows.history.space.require_levels(), rows.action)
    return values[place].clip(-8, 8) - mean, np.ones(len(rows))


def _bends(values: Array) -> Array:
    soft = 3 * fast_tanh(values / 3)
    return np.array([np.ones_like(values), soft, fast_tanh(2 * values), soft * soft / 2])
