"""The scores that the pilot's units would have had, with noise in their actions.

Each decision keeps its history and its residual, and gets a noisy action. Its weight is learned
again for the noisy policy, and its residual gains what the noise in later decisions does to the
return, by the pilot's outcome model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.settings import Settings
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.design.base import Design
from dynmpe.diagnostics.evidence import Evidence, held_out_terms
from dynmpe.engine import checked
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.periods import PeriodMeans
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, HeldOut, StageFit
from dynmpe.planning.noise import Jitter, Noise, hermite
from dynmpe.runner.advising import IdleLearner
from dynmpe.runner.resolving import workers_for

MAX_VALUES = 200_000_000
_MOST_DRAWS, _ENOUGH_DECISIONS = 4, 50_000
_NODES = 5


class Tried(NamedTuple):
    """What the pilot's models say of the noisy actions. The first axis is the level of noise.

    Attributes:
        plug_in: (levels, draws, units) `L q`.
        effect: (levels, draws, lags + 1, units): `q` less that at the logged action.
        weight: (levels, draws, units) `H`, if the policy is known.
        bend: (levels, units): the mean `effect` on the return, less its first-order part.
    """

    plug_in: Array
    effect: Array
    weight: Array
    bend: Array


class NoiseSimulation(Evidence):
    """Watches the pilot's fit. Its arrays end in (stages, units), in the order of `spec.data`.

    Attributes:
        actions: (levels, draws, stages, units), with noise.
    """

    def __init__(self, spec: FitSpec, design: Design, noise: Noise, levels: list[float]) -> None:
        super().__init__(spec)
        self.spec, self.design, self.noise, self.levels = spec, design, noise, levels
        grid = self.weight.shape
        self.actions = _noisy_actions(spec, noise, levels)
        shape = self.actions.shape[:2]
        shapes = shape, (*shape, spec.lags + 1), shape, shape[:1]
        self._tried = Tried(*(np.zeros((*each, *grid), np.float32) for each in shapes))
        self._plug_in, self._inflation = np.zeros(grid), np.ones(grid)
        self._advantage = np.zeros((spec.lags + 1, *grid))

    def observer(self) -> Callable[[FitSpec, HeldOut], Any]:
        return partial(_try_noise, self.noise, self.levels, self.actions)

    def add(self, fold: Fold, fits: Sequence[StageFit | None], inflation: Array) -> None:
        self._inflation[:, self.spec.splits.held_out(fold.split)] = inflation
        for index, fit in enumerate(fits):
            if fit is not None:
                self._plug_in[index, fit.units] = fit.plug_in[-1]
                self._advantage[:, index, fit.units] = fit.advantage
                for whole, part in zip(self._tried, fit.observed[1], strict=True):
                    whole[..., index, fit.units] = part
        plain = [fit and replace(fit, observed=fit.observed[0]) for fit in fits]
        super().add(fold, plain, inflation)

    def logged_scores(self) -> Array:
        """Each unit's score without noise, by the same formula as `noisy_scores`."""
        residual = self.residual - self._from_later(self._advantage)
        return self._total(self._plug_in + np.nan_to_num(self.weight) * residual)

    def noisy_scores(self, level: int, settings: Settings, spread: Array | None) -> Array:
        """(units, draws). `spread` is the size of the residuals at each level of the action."""
        tried, data = self._tried, self.spec.data
        known = self.spec.weight_learner is None
        weights = tried.weight[level] if known else self._learned_weights(level, settings)
        residual, scores = self.residual - self._from_later(self._advantage), []
        for draw, weight in enumerate(weights):
            own = residual
            if spread is not None:
                places = data.schema.action.require_levels()[:-1]
                after = np.searchsorted(places, self.actions[level, draw])
                before = np.searchsorted(places, data.actions[data.stages[0] - 1 :, 0])
                own = residual * spread[after] / spread[before]
            # A known policy's control variates take the noise of later stages out again.
            if data.later is not None or not self._advantage.any():
                own = own + self._from_later(_centred(tried.effect[level, draw]))
            plug_in = tried.plug_in[level, draw]
            # A model's errors by period cancel against its residuals, but not at other actions.
            if data.cells is not None:
                plug_in = plug_in - PeriodMeans.of(data).shared(plug_in[0])
            scores.append(self._total(plug_in + weight * own))
        return np.column_stack(scores)

    def bend(self, level: int) -> Array:
        """What each unit adds to the cost beyond the first order in the noise's variance."""
        return self._total(self._tried.bend[level])

    def _total(self, terms: Array) -> Array:
        discounts = self.spec.settings.discount ** np.arange(len(terms))
        return (discounts @ (self._inflation * terms))[np.argsort(self.spec.data.positions)]

    def _from_later(self, effects: Array) -> Array:
        return self.design.later_effects(self.spec, effects, self._inflation)

    def _learned_weights(self, level: int, settings: Settings) -> Array:
        """(draws, stages, units) held-out weights, from a fit to the first draw."""
        spec, actions = self.spec, self.actions[level]
        arrays = {field.name: getattr(spec.data, field.name) for field in fields(Trajectories)}
        arrays["censored"] = np.zeros_like(spec.data.censored)  # the pilot's model of it serves
        noisy = replace(
            spec,
            data=_Noisy(**arrays, draws=actions),
            settings=replace(spec.settings, lags=1),
            splits=replace(spec.splits, folds=spec.splits.folds[:1]),
            outcome_learner=IdleLearner(),
            observe=_weigh_draws,
            later_doses=None,
        )
        weights = np.zeros(actions.shape)

        def keep(_: Fold, fits: Sequence[StageFit | None], __: Array) -> None:
            for index, fit in enumerate(fits):
                if fit is not None:
                    weights[:, index, fit.units] = fit.observed

        cross_fit(noisy, workers_for(noisy, settings), keep)
        return weights


def require_room(data: Trajectories, lags: int, levels: int) -> None:
    decisions = len(data.stages) * data.units
    if (values := levels * _draws(data) * (lags + 5) * decisions) > MAX_VALUES:
        raise DataError(
            f"{levels} levels of noise in {decisions:,} decisions need {values:,} numbers in "
            f"memory, over the limit of {MAX_VALUES:,}. Give fewer in noise=, or plan from a "
            "sample of the units.",
            "noise",
        )


@dataclass(frozen=True, eq=False)
class _Noisy(Trajectories):
    """Histories as they were logged, each followed by an action with noise."""

    draws: Any = None

    def action(self, stage: int, rows: Array) -> Array:
        return self.draws[0, stage - self.stages[0], rows]


def _draws(data: Trajectories) -> int:
    return int(np.clip(_ENOUGH_DECISIONS // (len(data.stages) * data.units), 1, _MOST_DRAWS))


def _noisy_actions(spec: FitSpec, noise: Noise, levels: Sequence[float]) -> Array:
    data = spec.data
    actions = np.zeros((len(levels), _draws(data), len(data.stages), data.units))
    for index, stage in enumerate(data.stages):
        if not len(units := data.at_risk(stage)):
            continue
        history, action = History(data, stage, units), data.action(stage, units)
        for level, draw in np.ndindex(actions.shape[:2]):
            seed = np.random.SeedSequence(spec.settings.seed, spawn_key=(0x91A2, stage, draw))
            actions[level, draw, index, units] = noise.added(history, action, levels[level], seed)
    return actions


def _try_noise(
    noise: Noise, levels: Sequence[float], actions: Array, spec: FitSpec, held: HeldOut
) -> tuple[Any, Tried]:
    history, kernel = held.history, spec.settings.kernel
    step = traits(LearnerTraits, spec.outcome_learner).step
    actions = actions[:, :, history.stage - spec.data.stages[0], held.units]
    logged = held.outcome(history, held.action)
    law = spec.policy and spec.policy(history)

    def q(action: Array) -> Array:
        return held.outcome(history, action)[-1]

    plug_in, weight = np.zeros(actions.shape), np.zeros(actions.shape)
    effect = np.zeros((*actions.shape[:2], *logged.shape))
    for place in np.ndindex(actions.shape[:2]):
        action = actions[place]
        plug_in[place] = checked.stencil(kernel, history, action, step).apply(q)
        effect[place] = held.outcome(history, action) - logged
        if law is not None:
            wider = noise.widened(law, levels[place[0]])
            weight[place] = checked.call("kernel", kernel, kernel.forward, history, action, wider)

    bend = np.zeros((len(levels), len(history)))
    if isinstance(noise, Jitter):
        first_order = checked.stencil(noise, history, held.action, step).apply(q)
        for row, sd in zip(bend, levels, strict=True):
            nodes = zip(*hermite(_NODES), strict=True)
            mean = sum(mass * q(noise.clipped(held.action + sd * node)) for node, mass in nodes)
            row[:] = noise.reaches(history) * (mean - logged[-1]) - sd**2 * first_order
    return held_out_terms(spec, held), Tried(plug_in, effect, weight, bend)


def _weigh_draws(spec: FitSpec, held: HeldOut) -> Array:
    assert isinstance(spec.data, _Noisy)
    assert held.learned is not None
    draws = spec.data.draws[:, held.history.stage - spec.data.stages[0], held.units]
    return np.array([held.learned(held.history, action) for action in draws])


def _centred(effects: Array) -> Array:
    """Less their mean at each stage, which the study's own outcome model would learn."""
    return effects - effects.mean(axis=-1, keepdims=True)
