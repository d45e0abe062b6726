"""Fit one fold's nuisances at one stage, and evaluate them on the units held out."""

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

    def for_stage(self, stage: int) -> "Fold":
        """No more than one stage's fit needs, since it is sent to a worker."""
        targets = None if self.targets is None else {stage: self.targets[stage]}
        return replace(self, censoring=None, targets=targets)

    def targets_at(self, spec: FitSpec, stage: int, units: Array) -> Array:
        if self.targets is None:
            return observed_targets(spec, stage, units)
        return self.targets[stage].take(units, axis=1)

    def training_rows(
        self, spec: FitSpec, stage: int, for_weight: bool = False
    ) -> tuple[Rows, Array, Array]:
        """The learner's rows, the units they stand for, and every target."""
        units = spec.deciding(stage, spec.splits.training(self.split, for_weight))
        if len(units) < _MIN_TRAINING_UNITS:
            raise DataError(
                f"One fold leaves only {len(units)} units to train on at stage {stage}. "
                "Shorten the panel with horizon=, or pool the periods with pooled=True.",
                {"horizon": None, "pooled": True},
                code="thin-stage",
                stage=stage,
            )
        targets = self.targets_at(spec, stage, units)
        return spec.rows(spec.data, self.split, stage, units, targets), units, targets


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


def fit_stage(spec: FitSpec, task: tuple[Fold, int]) -> StageFit | None:
    """None if the stage has nothing to score in this fold."""
    fold, stage = task
    units = spec.deciding(stage, spec.splits.held_out(fold.split))
    if not len(units):
        return None
    history, action = spec.history(spec.data, stage, units), spec.data.action(stage, units)
    kernel, step = spec.settings.kernel, traits(LearnerTraits, fold.outcome_learner).step
    stencil = checked.stencil(kernel, history, action, step)
    rows, training, training_targets = fold.training_rows(spec, stage)
    nudged = (
        stencil.weights.any() or checked.stencil(kernel, rows.history, rows.action).weights.any()
    )
    if not nudged and spec.policy is None:
        return None

    q = _fit_outcomes(spec, fold, rows, training_targets)
    targets = fold.targets_at(spec, stage, units)
    fitted = q(history, action)
    law = None if spec.policy is None else spec.policy(history)
    exact_weight = None if law is None else checked.exact_weight(kernel, history, action, law)
    learned = None
    if fold.weight_learner is not None and nudged:
        own_rows = fold.training_rows(spec, stage, True)[0] if spec.splits.trains_apart else rows
        learned = checked.fit(fold.weight_learner, "fit_weight", own_rows, spec.weight_learner)
    weight = learned(history, action) if learned else exact_weight
    assert weight is not None

    training_plug_in = None
    if fold.targets is not None:
        own = checked.stencil(kernel, rows.history, rows.action, step)
        training_plug_in = np.zeros((spec.lags + 1, spec.data.units))
        training_plug_in[:, training] = _apply(own, q, rows.history)
    # Given that an action is on no atom, it no longer follows the whole of the known law.
    everyone = spec.data.at_risk(stage)
    law = law if law and len(spec.deciding(stage, everyone)) == len(everyone) else None
    weight_step = traits(LearnerTraits, fold.weight_learner).step
    held = HeldOut(units, history, action, weight, learned, weight_step, law, q)
    fit = StageFit(
        units=units,
        returns=targets[-1],
        plug_in=_apply(stencil, q, history),
        residual=targets - fitted,
        weight=weight,
        observed=spec.observe and spec.observe(spec, held),
        exact_weight=exact_weight,
        advantage=np.zeros((1, 1))
        if law is None
        else fitted - _apply(Stencil(*law.quadrature()), q, history),
        training_plug_in=training_plug_in,
    )
    history.forget()
    rows.history.forget()
    return fit


def _fit_outcomes(spec: FitSpec, fold: Fold, rows: Rows, targets: Array) -> Fitted:
    """One function that gives `q` for every target: (lags + 1, units)."""

    def fit(target: Array) -> Fitted:
        fresh = replace(rows, action=rows.action.copy(), target=target.copy())
        return checked.fit(fold.outcome_learner, "fit_outcome", fresh, spec.outcome_learner)

    whole, reach = fit(targets[-1]), spec.reach(rows.history.stage)
    # The last lag within reach is what the others leave of the whole, so that they add up.
    lags = {lag: fit(targets[lag]) for lag in range(min(spec.lags, reach)) if targets[lag].any()}

    def q(history: History, action: Array) -> Array:
        values = np.zeros((spec.lags + 1, len(history)))
        for lag, function in lags.items():
            values[lag] = function(history, action)
        values[-1] = whole(history, action)
        if reach < spec.lags:
            values[reach] = values[-1] - values[:reach].sum(axis=0)
        return values

    return q


def _apply(stencil: Stencil, q: Fitted, history: History) -> Array:
    return stencil.apply(lambda action: q(history, action).T).T
