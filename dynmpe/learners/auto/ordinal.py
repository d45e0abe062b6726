"""An adjacent-category logit for an action on many ordered levels, under a step along them.

The weights of a step need only the odds of each level against its neighbour. One logistic
regression serves all neighbours, so that a rare level borrows from the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax

from dynmpe import History, Rows
from dynmpe.learners.auto.misfit import allowance, mimics_stages, predictable
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.sample import Sample, thinned
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.logistic import fit_logistic
from dynmpe.learners.propensity import LevelLaw
from dynmpe.learners.ridge import FLAT, Array, LinearModel
from dynmpe.learners.variables import PREVIOUS, Variables

_MIN_LEVELS, _MIN_OWN_FIT = 4, 150  # a stage's own model has some 50 columns: three rows for each
_OWN_ODDS, _MIN_PAIR_ROWS, _MOST_VARIABLES = 30, 20, 24
_PAIRS, _SHAPES, _TILTS, _AT_FIRST, _STAGES = range(6, 11)
_MOST_ODDS = np.log(30)  # between neighbours: beyond it, a weight would rest on a fitted tail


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
        counts = np.bincount(place, minlength=len(levels))
        pairs = counts[:-1] + counts[1:]
        count = min(_OWN_ODDS, (pairs >= _MIN_PAIR_ROWS).sum())
        frequent = np.argsort(-pairs, stable=True)[:count]
        size = np.abs(values[place] - mean.fitted_values(stack))
        log_variance = 2 * np.log(size + 0.3 * size.mean() + 1e-3)
        spread = np.linalg.lstsq(_bends(mean.fitted_values(stack)).T, log_variance)[0]
        policy = cls(sample.variables, values, frequent, mean, spread, len(stack))

        # Each row is the upper one of its pair below, and the lower one of its pair above.
        parts, chosen, weights = [], [], []
        for rows in sample.stages:
            own = np.searchsorted(levels, rows.action)
            for upper in (0, 1):
                lower = own - upper
                exists = (lower >= 0) & (lower < len(levels) - 1)
                columns, groups = policy._columns(rows.history, lower.clip(0, len(levels) - 2))
                parts.append(columns[:, exists])
                chosen.append(np.full(exists.sum(), float(upper)))
                weights.append(rows.sample_weight[exists])
        pairs_seen = np.hstack(parts), groups, np.concatenate(chosen), np.concatenate(weights)
        return replace(policy, odds=fit_logistic(*pairs_seen, stack.redundancy))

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
        inflation = allowance(len(rows), self.rows, len(self.mean.intercepts)) * stack.redundancy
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
        logs = np.zeros((len(self.values), len(history)))
        for lower in range(len(self.values) - 1):
            odds = self.odds(self._columns(history, np.full(len(history), lower))[0])
            logs[lower + 1] = logs[lower] + odds.clip(-_MOST_ODDS, _MOST_ODDS)
        return LevelLaw(history.space.require_levels(), log_softmax(logs, axis=0))

    def _columns(self, history: History, lower: Array) -> tuple[Array, Array]:
        """What the log-odds of the level above `lower`, against `lower`, is a sum of."""
        levels, values = history.space.require_levels(), self.values
        expected = self.summaries(history)[0][0]
        bends, variables, last, stages = self._state(history)
        usual = np.median(np.diff(values))
        gap = np.minimum(np.diff(values), 3 * usual)[lower] / usual
        middle = values[lower] + usual / 2
        precision = np.exp(-(self.spread @ bends).clip(-5, 3) / 2)
        pull = gap * (expected - middle).clip(-8, 8) * precision
        # For a Poisson count, the odds are the mean over the upper level.
        ratio = np.log(
            np.maximum(expected - values[0], usual / 4) / (values[lower + 1] - values[0])
        )
        place = _bends(middle)[1:]
        stays = (last == levels[lower + 1]) - 1.0 * (last == levels[lower])
        blocks = [
            (np.array([pull, pull * precision, ratio, gap * bends[1], stays]), FLAT),
            (lower == self.frequent[:, None], _PAIRS),
            ((place[:, None] * bends).reshape(-1, len(history)), _SHAPES),
            (np.vstack([bends[2:], np.tanh(pull)]), _SHAPES),
            (gap * variables, _TILTS),
            ((lower == 0) * np.vstack([bends[1:], variables]), _AT_FIRST),
            (stages, _STAGES),
        ]
        groups = np.concatenate([np.full(len(block), group) for block, group in blocks])
        return np.vstack([block for block, _ in blocks], dtype=float), groups

    def _state(self, history: History) -> tuple[Array, Array, Array, Array]:
        def build() -> tuple[Array, Array, Array, Array]:
            width = min(_MOST_VARIABLES, int((self.variables.groups <= PREVIOUS).sum()))
            recent, own = np.zeros((width, len(history))), self.variables(history)[:width]
            recent[: len(own)] = own.clip(-4, 4)
            last = history.lag(history.space.names[0], fill=np.nan)
            known = np.array(list(self.mean.intercepts)[:_OWN_ODDS])
            stages = np.broadcast_to(known[:, None] == history.stage, (len(known), len(history)))
            return _bends(self.summaries(history)[0][0]), recent, last, stages

        return history.cached((self.mean, _bends), build)


def _bends(values: Array) -> Array:
    soft = 3 * np.tanh(values / 3)
    return np.array([np.ones(len(values)), soft, np.tanh(2 * values), soft * soft / 2])
