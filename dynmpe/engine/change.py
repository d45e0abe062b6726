"""The sequentially doubly robust score of a finite nudge at every stage (see docs/changes.md).

From the last stage back, each stage adds an ASRW score to what the later nudges change. Its
stencil is `K - 1`, its weight the density ratio less one, and its return includes that change.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dynmpe.core.protocols import Fitted, PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.finite import FiniteNudge
from dynmpe.engine.nuisances import stage_runs
from dynmpe.engine.run_fits import RunFits
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split
from dynmpe.engine.stage import Fold, prepare_fold
from dynmpe.workers.parallel import Workers, drain

_WILD = 1e9  # times the largest outcome: far past its support, a product of ratios would overflow
_MOST_CACHED = 2_000_000  # units times points, at which learners may keep their features


@dataclass(frozen=True, eq=False)
class ChangeScores:
    """Units are the last axis, in the spec's order.

    Attributes:
        baseline: The score of the return with no nudge.
        changes: (sizes, units) scores of the change in it.
        ratios: (sizes, stages, units) held-out density ratios; 1 where there is no decision.
        inflation: (stages, units) inverse probabilities that each stage's outcome is observed.
    """

    baseline: Array
    changes: Array
    ratios: Array
    inflation: Array


def cross_fit_changes(
    spec: FitSpec, workers: Workers, sizes: Sequence[float], prepared: Sequence[Fold] = ()
) -> ChangeScores:
    """Scores averaged over repeats, with the first repeat's weights."""
    splits, ready = spec.splits.all(), {fold.split: fold for fold in prepared}
    total = _blank(len(sizes), len(spec.data.stages), spec.data.units)
    with workers.bar(len(splits), "Sizes") as bar, workers.sharing(spec, len(splits)) as submit:
        queued = deque(submit(_score_fold, (split, ready.get(split), sizes)) for split in splits)
        for split, part in zip(splits, drain(queued, bar), strict=True):
            units = spec.splits.held_out(split)
            total.baseline[units] += part.baseline / spec.splits.scores_a_unit
            total.changes[:, units] += part.changes / spec.splits.scores_a_unit
            if split.repeat == 0:
                total.ratios[..., units], total.inflation[:, units] = part.ratios, part.inflation
    return total


def _blank(sizes: int, stages: int, units: int) -> ChangeScores:
    ratios = np.ones((sizes, stages, units), dtype=np.float32)
    return ChangeScores(np.zeros(units), np.zeros((sizes, units)), ratios, np.ones((stages, units)))


def _score_fold(spec: FitSpec, task: tuple[Split, Fold | None, Sequence[float]]) -> ChangeScores:
    split, fold, sizes = task
    fold, data, held_out = fold or prepare_fold(spec, split), spec.data, spec.splits.held_out(split)
    seed = (spec.settings.seed, *split)
    nudges = {i: FiniteNudge(spec.settings.kernel, s, seed) for i, s in enumerate(sizes) if s}
    runs, fits = {run[-1]: run for run in stage_runs(spec)}, RunFits(spec, fold, [], {})
    own, first = _blank(len(sizes), len(data.stages), len(held_out)), data.stages[0]
    changes, controls = np.zeros((2, len(sizes), data.units))
    limit = _WILD * np.abs(data.outcomes).max()

    for stage in reversed(data.stages):
        fits = fits.moved_to(runs[stage]) if stage in runs else fits
        changes, controls = _a_stage_earlier(spec, fold, stage, changes, controls)
        # Training units are scored too, as long as an earlier stage is to be regressed on that.
        units = spec.deciding(stage, held_out if stage == first else np.arange(data.units))
        if not (len(units) and nudges and stage in fits.training):
            continue
        fit = _Stage(fits, stage, units)
        for index, nudge in nudges.items():
            later, ratio = changes[index], np.ones(data.units)
            transition = nudge.transition(fit.history, fit.action)
            plug_in, residual = fit.outcome_terms(transition, later)
            weight = fit.weight(nudge, transition)
            later[units] += plug_in + weight * (residual - controls[index, units])
            ratio[units] += weight
            own.ratios[index, stage - first] = ratio[held_out].clip(-_WILD, _WILD)
            if len(nudges) * transition.weights.size > _MOST_CACHED:
                fit.history.forget()
        if spec.policy is not None and stage > first:
            controls += fit.advantages(held_out, sizes)
        changes = changes.clip(-limit, limit)
        fit.history.forget()
    fits.forget()

    if fold.censoring is not None:
        observed = fold.censoring.inflation() * fold.censoring.before_outcome.inflation
        own.inflation[:] = observed[:, held_out]
    baseline = fold.targets_at(spec, first, held_out)[-1]
    if data.offsets is not None:
        baseline += (
            spec.settings.discount ** np.arange(len(data.offsets)) @ data.offsets[:, held_out]
        )
    return replace(own, baseline=baseline, changes=changes[:, held_out])


def _a_stage_earlier(
    spec: FitSpec, fold: Fold, stage: int, changes: Array, controls: Array
) -> tuple[Array, Array]:
    """What the next stage's values are worth at this one, with leavers' changes filled in."""
    if fold.censoring is not None and fold.targets is not None and changes.any():
        # The last row tunes the smoother: it is the return, so that no size bears on another.
        values = np.vstack([changes, fold.targets[stage + 1][-1]])
        for gate in (fold.censoring.after_outcome, fold.censoring.before_outcome):
            values, controls = gate.complete(stage, values), controls * gate.inflation[stage - 1]
        changes = values[:-1]
    return spec.settings.discount * changes, spec.settings.discount * controls


class _Stage:
    """One fold's fits at one stage, evaluated at `units`. What the sizes share is fitted once."""

    def __init__(self, fits: RunFits, stage: int, units: Array) -> None:
        spec, self._fits = fits.spec, fits
        self._spec, self._fold, self._stage, self._units = spec, fits.fold, stage, units
        self.history = spec.history(spec.data, stage, units)
        self.action = spec.data.action(stage, units)
        self._rows, self._training, _ = fits.training[stage]
        self._generator = checked.stencil(spec.settings.kernel, self.history, self.action)

    def outcome_terms(self, transition: Stencil, later: Array) -> tuple[Array, Array]:
        """`K q - q`, and the residual of `q`: the regression of the return plus `later`.

        The two parts are fitted apart, so that the noise of the second does not blur the first.
        """
        history, of_return, of_later = self.history, self._q, self._fit_change(later)

        def q(action: Array) -> Array:
            return of_return(history, action) + of_later(history, action)

        fitted = self._fitted_return + of_later(history, self.action)
        moves = (
            chance * (q(point) - fitted)
            for point, chance in zip(transition.points, transition.weights, strict=True)
            if chance.any() and not np.array_equal(point, self.action)
        )
        return sum(moves, np.zeros(len(history))), self._returns + later[self._units] - fitted

    def weight(self, nudge: FiniteNudge, transition: Stencil) -> Array:
        """The density ratio less one."""
        if self._is_linear(transition, nudge.size):
            return nudge.size * self._slope_weight
        return self._weight(nudge)

    def advantages(self, held_out: Array, sizes: Sequence[float]) -> Array:
        """(sizes, all units): `K q`, to first order, less its mean under the known policy."""
        spec, stage, data = self._spec, self._stage, self._spec.data
        advantages, units = np.zeros((len(sizes), data.units)), data.at_risk(stage, held_out)
        # Given that an action is on no atom, it no longer follows the whole of the known law.
        if spec.policy is None or not len(units) or len(self._units) < len(data.at_risk(stage)):
            return advantages
        history = spec.history(data, stage, units)
        q, step = partial(self._q, history), traits(LearnerTraits, self._fold.outcome_learner).step

        def terms(action: Array) -> Array:
            slope = checked.stencil(spec.settings.kernel, history, action, step).apply(q)
            return np.column_stack([q(action), slope])

        usual = Stencil(*spec.policy(history).quadrature()).apply(terms)
        level, slope = (terms(data.action(stage, units)) - usual).T
        advantages[:, units] = level + np.outer(sizes, slope)
        history.forget()
        return advantages

    @property
    def _q(self) -> Fitted:
        return self._fits.returns[self._stage]

    @cached_property
    def _fitted_return(self) -> Array:
        return self._q(self.history, self.action)

    @cached_property
    def _returns(self) -> Array:
        return self._fold.targets_at(self._spec, self._stage, self._units)[-1]

    @cached_property
    def _slope_weight(self) -> Array:
        return self._weight(self._spec.settings.kernel)

    def _fit_outcome(self, target: Array) -> Fitted:
        rows = replace(self._rows, action=self._rows.action.copy(), target=target.copy())
        learner, owner = self._fold.outcome_learner, self._spec.outcome_learner
        return checked.fit(learner, "fit_outcome", rows, owner)

    def _fit_change(self, later: Array) -> Fitted:
        target = later[self._training]
        if np.ptp(target) == 0:
            return lambda history, action: np.full(len(history), target[0])
        # A model of positive outcomes, such as a Poisson one, may take no other target.
        floor = target.min() - 0.1 * target.std() if self._rows.target.min() >= 0 else 0.0
        fitted = self._fit_outcome(target - floor)
        return lambda history, action: fitted(history, action) + floor

    def _weight(self, kernel: PerturbationKernel) -> Array:
        policy, history, action = self._spec.policy, self.history, self.action
        if policy is not None:
            return checked.exact_weight(kernel, history, action, policy(history))
        return self._fits.weight(kernel, self._stage)(history, action)

    def _is_linear(self, transition: Stencil, size: float) -> bool:
        """Whether `K - 1` is the size times the generator, as a jump's is."""
        if (levels := self.history.space.levels) is None:
            return False

        def marks(action: Array) -> Array:
            return np.sin(1.0 + np.searchsorted(levels, action) ** 2)

        finite = transition.apply(marks) - marks(self.action)
        gap = finite - size * self._generator.apply(marks)
        return bool(np.abs(gap).max() <= 1e-6 * abs(size))
