"""A continuation-ratio logit for a discrete action: one for all stages that agree with it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from dynmpe import History, Rows
from dynmpe.learners.auto.boosting import boosted
from dynmpe.learners.auto.misfit import allowance, mimics_stages, predictable
from dynmpe.learners.auto.regression import fit_odds
from dynmpe.learners.auto.sample import Sample
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.auto.terms import evaluate, is_linear
from dynmpe.learners.logistic import working_response
from dynmpe.learners.propensity import LevelLaw, Propensity, choice, has_many_levels, supported_odds
from dynmpe.learners.ridge import Array, effective
from dynmpe.learners.variables import Variables

# A stage's own fit is noisier than any misfit if its squared errors add up to less than this.
# That takes 120 coin flips, or 30 events that the shared odds did not foresee.
_MIN_SURPRISES = 30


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
    """A surface for each choice in the chain, or None where no row got that far."""

    variables: Variables
    surfaces: tuple[Surface | None, ...]
    rows: int

    @classmethod
    def fit(cls, sample: Sample) -> "DiscretePolicy":
        levels = sample.stages[0].history.space.require_levels()
        surfaces = tuple(_fit_choice(sample, level, None) for level in levels[:-1])
        return cls(sample.variables, surfaces, len(sample.stack))

    @property
    def means(self) -> list[Surface]:
        return [surface for surface in self.surfaces if surface is not None]

    def at_stage(self, sample: Sample, alone: bool) -> "StageChances":
        """This policy recentred on one stage's rows, or refitted where they contradict it."""
        (rows,), odds, refitted = sample.stages, [], False
        for surface, level in zip(self.surfaces, rows.history.space.require_levels(), strict=False):
            reached, chosen = choice(rows, level)
            weights = effective(rows.sample_weight) * reached
            own = self._recentred(surface, rows, chosen, weights)
            if not alone and self._contradicted(own, sample, chosen, weights):
                surface = _fit_choice(sample, level, surface)
                own, refitted = self._recentred(surface, rows, chosen, weights), True
            odds.append(own)
        return StageChances(Propensity(odds, max(len(rows), self.rows)), tuple(odds), refitted)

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


def _fit_choice(sample: Sample, level: float, inherited: Surface | None) -> Surface | None:
    reached = sample.stacked("action") >= level
    if not reached.any():
        return None
    stack = sample.stack if reached.all() else sample.where(reached).stack
    chosen = (sample.stacked("action")[reached] == level).astype(float)
    surface = boosted(fit_odds(stack, chosen, inherited), sample, partial(_left, level))
    return replace(surface, limits=supported_odds(surface.fitted_values(stack), chosen))


def _left(level: float, rows: Rows, logit: Array) -> tuple[Array, Array]:
    """What one more Newton step would fit."""
    (reached, chosen), logit = choice(rows, level), logit.clip(-4, 4)
    response, curvature = working_response(chosen, logit)
    return response - logit, curvature * reached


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
