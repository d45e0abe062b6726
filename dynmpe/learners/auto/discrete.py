"""A continuation-ratio logit for a discrete action: one for all stages that agree with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from dynmpe import History, Rows
from dynmpe.learners.auto.boosting import boosted
from dynmpe.learners.auto.misfit import allowance, mimics_stages, predictable
from dynmpe.learners.auto.regression import fit_odds
from dynmpe.learners.auto.sample import Sample, thinned
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.auto.terms import evaluate, is_linear
from dynmpe.learners.logistic import working_response
from dynmpe.learners.propensity import LevelLaw, Propensity, choice, has_many_levels, supported_odds
from dynmpe.learners.ridge import Array, effective
from dynmpe.learners.variables import Variables

# A stage's own fit is noisier than any misfit if its squared errors add up to less than this.
# That takes 120 coin flips, or 30 events that the shared odds did not foresee.
_MIN_SURPRISES = 30
_PROBED_ROWS = 5000


def sole_target(stages: Sequence[Rows]) -> float | None:
    """The one level of several that the kernel leads to, if it leaves all others at one rate."""
    levels, targets = stages[0].history.space.require_levels(), set[float]()
    for rows in (thinned(rows, _PROBED_ROWS) for rows in stages if len(levels) > 2):
        stencil = rows.stencil()
        targets |= set(np.unique(stencil.points[stencil.weights > 0]).tolist())
        if len(targets) > 1:
            return None
        there, another = np.isin(rows.action, list(targets)), levels[int(levels[0] in targets)]
        alike = replace(rows, action=np.where(there, rows.action, another)).stencil()
        if not np.array_equal(*(each.weights.clip(0).sum(axis=0) for each in (stencil, alike))):
            return None
    return targets.pop() if targets else None


@dataclass(frozen=True, eq=False)
class Odds:
    """The log-odds of one choice at one stage."""

    variables: Variables
    surface: Surface | None
    shift: float = 0.0

    def features(self, history: History) -> Array:
        surface, values = self.surface, self.variables(history)
        return (
            values[:0]
            if surface is None
            else history.cached(surface, lambda: surface.features(values))
        )

    def __call__(self, history: History) -> Array:
        if self.surface is None:
            return np.full(len(history), self.shift)
        logit = self.surface(self.variables(history), self.features(history)).astype(float)
        logit += self.surface.intercepts.get(history.stage, 0.0)
        return logit.clip(*self.surface.limits) + self.shift


@dataclass(frozen=True, eq=False)
class DiscretePolicy:
    """A surface for each choice in the `chain` of levels, or None where no row got that far.

    The first `searched` may bend, and differ by stage.
    """

    variables: Variables
    chain: Array
    searched: int
    surfaces: tuple[Surface | None, ...]
    rows: int

    @classmethod
    def fit(cls, sample: Sample, first: float | None = None) -> "DiscretePolicy":
        """If the weights need only the chance of one level, `first`, the other odds are linear."""
        chain = sample.stages[0].history.space.require_levels()
        chain = chain[np.argsort(chain != first, stable=True)]
        searched = len(chain) if first is None else 1
        policy = cls(sample.variables, chain, searched, (), len(sample.stack))
        surfaces = (policy._fit_choice(sample, place, None) for place in range(len(chain) - 1))
        return replace(policy, surfaces=tuple(surfaces))

    @property
    def means(self) -> list[Surface]:
        return [surface for surface in self.surfaces if surface is not None]

    def at_stage(self, sample: Sample, alone: bool) -> "StageChances":
        """This policy recentred on one stage's rows, or refitted where they contradict it."""
        (rows,), odds, refitted = sample.stages, [], False
        for place, surface in enumerate(self.surfaces):
            reached, chosen = choice(rows.action, self.chain, place)
            weights = effective(rows.sample_weight) * reached
            own = self._recentred(surface, rows, chosen, weights)
            tested = place < self.searched and not alone
            if tested and self._contradicted(own, sample, chosen, weights):
                surface = self._fit_choice(sample, place, surface)
                own, refitted = self._recentred(surface, rows, chosen, weights), True
            odds.append(own)
        propensity = Propensity(self.chain, odds, max(len(rows), self.rows))
        return StageChances(propensity, tuple(odds), refitted)

    def _fit_choice(self, sample: Sample, place: int, inherited: Surface | None) -> Surface | None:
        reached, chosen = choice(sample.stacked("action"), self.chain, place)
        if not reached.any():
            return None
        stack, chosen = (sample if reached.all() else sample.where(reached)).stack, chosen[reached]
        surface = fit_odds(stack, chosen, inherited, search=place < self.searched)
        surface = boosted(surface, sample, partial(self._left, place))
        return replace(surface, limits=supported_odds(surface.fitted_values(stack), chosen))

    def _left(self, place: int, rows: Rows, logit: Array) -> tuple[Array, Array]:
        """What one more Newton step would fit."""
        (reached, chosen), logit = choice(rows.action, self.chain, place), logit.clip(-4, 4)
        response, curvature = working_response(chosen, logit)
        return response - logit, curvature * reached

    def _contradicted(self, odds: Odds, sample: Sample, chosen: Array, weights: Array) -> bool:
        surface, history = odds.surface, sample.stages[0].history
        chance = expit(logit := odds(history))
        if (weights > 0) @ (chosen - chance) ** 2 < _MIN_SURPRISES:
            return False
        if surface is None or mimics_stages(surface, self.variables.groups):
            return True
        scores, own = weights * (chosen - chance), np.vstack([logit, odds.features(history)])
        variances = weights**2 * chance * (1 - chance)
        inflation = allowance(sample.stack, surface, self.rows)
        return any(
            predictable(sample.stack, scores[None], own, inflation, surface.bends, variances)
        )

    def _recentred(
        self, surface: Surface | None, rows: Rows, chosen: Array, weights: Array
    ) -> Odds:
        """Solve for the stage's intercept, with a weak prior at the shared one."""
        logit, shift = Odds(self.variables, surface)(rows.history), 0.0
        for _ in range(12):
            chance = expit(logit + shift)
            step = (weights @ (chosen - chance) - shift) / (weights @ (chance * (1 - chance)) + 1)
            shift += float(np.clip(step, -1, 1))
            if abs(step) < 1e-3:
                break
        return Odds(self.variables, surface, shift)


@dataclass(frozen=True, eq=False)
class StageChances:
    """A discrete policy at one stage."""

    propensity: Propensity
    odds: tuple[Odds, ...]
    refitted: bool
    plain = False

    @property
    def means(self) -> list[Surface]:
        return [odds.surface for odds in self.odds if odds.surface is not None]

    def __call__(self, history: History) -> LevelLaw:
        return self.propensity(history)

    def features(self, history: History) -> Array:
        """What the levels' chances are made of."""
        if not has_many_levels(history.space):
            features = [
                row for odds in self.odds for row in (odds(history), odds.features(history))
            ]
        else:  # levels share their rules, and linear odds say no more than the variables do
            features = [odds(history) for odds in self.odds if odds.surface and odds.surface.bends]
            rules = dict.fromkeys(t for mean in self.means for t in mean.terms if not is_linear(t))
            features.append(evaluate(list(rules), self.odds[0].variables(history)))
        return np.vstack([np.empty((0, len(history))), *features])
