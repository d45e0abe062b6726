"""Fit one fold's nuisances at some stages, and evaluate them on the units held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.protocols import Fitted, KnownLaw, NuisanceLearner
from dynmpe.core.rows import Rows
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.censoring import Censoring
from dynmpe.engine.nuisances import Training, fit_outcomes, fit_weights
from dynmpe.engine.periods import recentred
from dynmpe.engine.returns import completed_targets, observed_targets
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split

_MIN_TRAINING_UNITS = 4


@dataclass(frozen=True, eq=False)
class Fold:
    """What all stages of a fold share. `targets`, by stage, is kept if censoring alters them."""

    split: Split
    outcome_learner: NuisanceLearner
    weight_learner: NuisanceLearner | None
    censoring: Censoring | None
    targets: dict[int, Array] | None

    def for_stages(self, stages: Sequence[int]) -> "Fold":
        """No more than those stages' fits need, since it is sent to a worker."""
        targets = None if self.targets is None else {t: self.targets[t] for t in stages}
        return replace(self, censoring=None, targets=targets)

    def targets_at(self, spec: FitSpec, stage: int, units: Array) -> Array:
        if self.targets is None:
            return observed_targets(spec, stage, units)
        return self.targets[stage].take(units, axis=1)

    def training_rows(self, spec: FitSpec, stage: int, for_weight: bool = False) -> Training:
        units = spec.deciding(stage, spec.splits.training(self.split, for_weight))
        if len(units) < _MIN_TRAINING_UNITS:
            raise DataError(
                f"One fold leaves only {len(units)} units to train on at stage {stage}. Shorten "
                f"the panel with horizon={stage - 1}. To pool the periods, pass pooled=True.",
                {"horizon": stage - 1},
                {"pooled": True},
                code="thin-stage",
                stage=stage,
            )
        targets = recentred(spec.data, units, self.targets_at(spec, stage, units))
        return Training(spec.rows(spec.data, self.split, stage, units, targets), units, targets)


class HeldOut(NamedTuple):
    """One stage's held-out units, with their weights: `learned` at its `step`, or else exact.

    `outcome` is `q` for every target: (lags + 1, units).
    """

    units: Array
    history: History
    action: Array
    weight: Array
    learned: Fitted | None
    step: float
    law: KnownLaw | None
    outcome: Fitted


@dataclass(frozen=True, eq=False)
class StageFit:
    """The parts of the score of the held-out `units` at risk.

    Arrays with two axes are (lags + 1, units): the resolved lags, then the whole return.

    Attributes:
        plug_in: `L q`.
        residual: The target less `q`.
        weight: The headline `H`: learned, or else exact.
        exact_weight: `H` under the known policy.
        advantage: `q` less its mean under the known policy.
        training_plug_in: `L q` of the training units at risk, which censoring needs.
        response: The score of each of `FitSpec.later_doses`.
        observed: What `FitSpec.observe` returned.
    """

    units: Array
    returns: Array
    plug_in: Array
    residual: Array
    weight: Array
    observed: Any
    exact_weight: Array | None
    advantage: Array
    training_plug_in: Array | None
    response: Array | None


def prepare_fold(spec: FitSpec, split: Split) -> Fold:
    """Model the censoring, and let the learners see all of the fold's training stages."""
    censoring = Censoring.fit(spec, split) if spec.data.censored.any() else None
    targets = None if censoring is None else dict(enumerate(completed_targets(spec, censoring), 1))
    fold = Fold(split, spec.outcome_learner, spec.weight_learner, censoring, targets)

    kernel, weight = spec.settings.kernel, spec.weight_learner
    outcome = prepare_learner(spec, fold, spec.outcome_learner, kernel)
    if weight is not None:
        shared = weight is spec.outcome_learner and not spec.splits.trains_apart
        weight = outcome if shared else prepare_learner(spec, fold, weight, kernel, True)
    return replace(fold, outcome_learner=outcome, weight_learner=weight)


def prepare_learner(
    spec: FitSpec, fold: Fold, learner: NuisanceLearner, kernel: Any, for_weight: bool = False
) -> NuisanceLearner:
    """The learner for one fold and kernel."""
    if (prepare := traits(LearnerTraits, learner).prepare) is None:
        return learner
    return checked.call(
        "learner", learner, prepare, training_stages(spec, fold, kernel, for_weight)
    )


def training_stages(spec: FitSpec, fold: Fold, kernel: Any, for_weight: bool = False) -> list[Rows]:
    """The fold's training rows at each stage that has a decision."""
    everyone = np.arange(spec.data.units)
    nudged = [stage for stage in spec.data.stages if len(spec.deciding(stage, everyone))]
    return [replace(fold.training_rows(spec, t, for_weight)[0], kernel=kernel) for t in nudged]


class _Task(NamedTuple):
    """A stage's held-out `units` with their `stencil`."""

    units: Array
    history: History
    action: Array
    stencil: Stencil
    nudged: bool
    training: Training


def fit_stages(spec: FitSpec, run: tuple[Fold, Sequence[int]]) -> list[StageFit | None]:
    """None for a stage that has nothing to score in this fold."""
    fold, stages = run
    tasks = {stage: task for stage in stages if (task := _task(spec, fold, stage))}
    if not tasks:
        return [None] * len(stages)
    training = {stage: task.training for stage, task in tasks.items()}
    fitted = fit_outcomes(spec, fold.outcome_learner, [*training.values()])
    outcomes, rows = dict(zip(tasks, fitted, strict=True)), [t.rows for t in training.values()]
    weights: dict[int, Fitted] = {}
    if fold.weight_learner is not None and (nudged := [t for t in tasks if tasks[t].nudged]):
        apart = spec.splits.trains_apart
        own = [(fold.training_rows(spec, t, True) if apart else training[t]).rows for t in nudged]
        weights = dict(zip(nudged, fit_weights(spec, fold.weight_learner, own), strict=True))
        rows += own
    fits = {t: _evaluate(spec, fold, tasks[t], outcomes[t], weights.get(t)) for t in tasks}
    for each in rows:
        each.history.forget()
    return [fits.get(stage) for stage in stages]


def _task(spec: FitSpec, fold: Fold, stage: int) -> _Task | None:
    units = spec.deciding(stage, spec.splits.held_out(fold.split))
    if not len(units):
        return None
    history, action = spec.history(spec.data, stage, units), spec.data.action(stage, units)
    kernel, step = spec.settings.kernel, traits(LearnerTraits, fold.outcome_learner).step
    stencil = checked.stencil(kernel, history, action, step)
    rows = (training := fold.training_rows(spec, stage)).rows
    nudged = bool(
        stencil.weights.any() or checked.stencil(kernel, rows.history, rows.action).weights.any()
    )
    if not nudged and spec.policy is None:
        return None
    return _Task(units, history, action, stencil, nudged, training)


def _evaluate(
    spec: FitSpec, fold: Fold, task: _Task, fitted_all: Fitted, learned: Fitted | None
) -> StageFit:
    units, history, action, rows = task.units, task.history, task.action, task.training.rows
    kernel, stage, doses = spec.settings.kernel, history.stage, spec.later_doses
    targets = fold.targets_at(spec, stage, units)

    def q(history: History, action: Array) -> Array:
        return fitted_all(history, action)[: len(targets)]

    fitted, later = np.split(fitted_all(history, action), [len(targets)])
    plug_in, later_plug_in = np.split(_apply(task.stencil, fitted_all, history), [len(targets)])
    law = None if spec.policy is None else spec.policy(history)
    exact_weight = None if law is None else checked.exact_weight(kernel, history, action, law)
    weight = learned(history, action) if learned else exact_weight
    assert weight is not None

    training_plug_in = None
    if fold.targets is not None:
        step = traits(LearnerTraits, fold.outcome_learner).step
        own = checked.stencil(kernel, rows.history, rows.action, step)
        training_plug_in = np.zeros((len(targets), spec.data.units))
        training_plug_in[:, task.training.units] = _apply(own, q, rows.history)
    # Given that an action is on no atom, it no longer follows the whole of the known law.
    everyone = spec.data.at_risk(stage)
    law = law if law and len(spec.deciding(stage, everyone)) == len(everyone) else None
    weight_step = traits(LearnerTraits, fold.weight_learner).step
    held = HeldOut(units, history, action, weight, learned, weight_step, law, q)
    fit = StageFit(
        units=units,
        returns=targets[-1],
        plug_in=plug_in,
        residual=targets - fitted,
        weight=weight,
        observed=spec.observe and spec.observe(spec, held),
        exact_weight=exact_weight,
        advantage=np.zeros((1, 1))
        if law is None
        else fitted - _apply(Stencil(*law.quadrature()), q, history),
        training_plug_in=training_plug_in,
        response=None if doses is None else later_plug_in + weight * (doses[:, units] - later),
    )
    history.forget()
    return fit


def _apply(stencil: Stencil, q: Fitted, history: History) -> Array:
    return stencil.apply(lambda action: q(history, action).T).T
