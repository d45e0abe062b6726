"""The doubly robust correction for units that go on unobserved (derived in docs/censoring.md)."""

from dataclasses import dataclass, replace

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.rows import Rows
from dynmpe.core.trajectories import ActionSpace, Array, Trajectories
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split

MIN_RETENTION = 0.01
_MIN_STAYERS = 5


@dataclass(frozen=True, eq=False)
class Gate:
    """One point in each stage at which units can be lost, as modelled for one fold.

    Attributes:
        view: The panel as known at that point; its action is 1 for a unit that passes.
        exposed: (stages, units), who could be lost there.
        inflation: (stages, units), passing over its probability; 1 for the unexposed.
    """

    spec: FitSpec
    split: Split
    view: Trajectories
    exposed: Array
    inflation: Array

    @classmethod
    def fit(
        cls, spec: FitSpec, split: Split, outcomes: Array, exposed: Array, lost: Array
    ) -> "Gate":
        exposed = exposed & lost.any(axis=1, keepdims=True)
        view = _view(spec.data, outcomes, passed=~lost)
        gate = cls(spec, split, view, exposed, np.ones(lost.shape))
        stages = [stage for stage in spec.data.stages if lost[stage - 1].any()]
        rows = [gate._training_rows(stage, exposed[stage - 1], outcomes) for stage in stages]
        models = spec.dropout_learner.fit_retention(rows) if rows else []
        for stage, retention in zip(stages, models, strict=True):
            units = np.flatnonzero(exposed[stage - 1])
            chance = retention(spec.history(view, stage, units)).clip(MIN_RETENTION, 1)
            gate.inflation[stage - 1, units] = ~lost[stage - 1, units] / chance
        return gate

    def complete(self, stage: int, values: Array) -> Array:
        """(columns, units) values seen only past the gate, made unbiased for all who reach it."""
        guess = self.guess(stage, values)
        return guess + self.inflation[stage - 1] * (values - guess)

    def guess(self, stage: int, values: Array) -> Array:
        """The regression of `values` on what is known at the gate, trained on those who pass."""
        guess, exposed = np.zeros_like(values), self.exposed[stage - 1]
        if exposed.any() and values.any():
            passed = exposed & (self.view.actions[stage - 1, 0] == 1)
            units = self._training_units(stage, passed)
            rows = self._training_rows(stage, passed, values)
            mean = self.spec.dropout_learner.fit_mean(rows, values[:, units])
            everyone = np.flatnonzero(exposed)
            guess[:, everyone] = mean(self.spec.history(self.view, stage, everyone))
        return guess

    def _training_units(self, stage: int, mask: Array) -> Array:
        training = self.spec.splits.training(self.split)
        units = training[mask[training]]
        if len(units) < _MIN_STAYERS:
            raise DataError(
                f"Almost every unit is censored at stage {stage}, so later outcomes cannot be "
                f"estimated. Set horizon={max(stage - 1, 1)} to stop before it.",
                {"horizon": max(stage - 1, 1)},
                code="censored-stage",
                stage=stage,
            )
        return units

    def _training_rows(self, stage: int, mask: Array, values: Array) -> Rows:
        units = self._training_units(stage, mask)
        return self.spec.rows(self.view, self.split, stage, units, values[-1:, units])


@dataclass(frozen=True, eq=False)
class Censoring:
    """The two gates of a stage: between action and outcome, and between outcome and next stage."""

    before_outcome: Gate
    after_outcome: Gate

    @classmethod
    def fit(cls, spec: FitSpec, split: Split) -> "Censoring":
        data = spec.data
        stage = np.arange(1, data.horizon + 1)[:, None]
        last = data.lengths == stage
        unfinished = last & data.unfinished
        lost = last & data.censored & ~data.unfinished & (stage < data.horizon)
        previous = np.vstack([np.zeros(data.units), data.outcomes[:-1]])
        first = Gate.fit(spec, split, previous, data.lengths >= stage, unfinished)
        return cls(first, Gate.fit(spec, split, data.outcomes, (data.lengths > stage) | lost, lost))

    def inflation(self) -> Array:
        """(stages, units): reaching each stage over the probability of doing so."""
        passes = self.before_outcome.inflation * self.after_outcome.inflation
        return np.vstack([np.ones(passes.shape[1]), np.cumprod(passes[:-1], axis=0)])

    def augmentation(self, plug_in: Array) -> Array:
        """What completes inverse-probability-weighted scores.

        `plug_in` is (stages, lags + 1, units): each stage's discounted `L q`, the total last.
        The result is (stages + lags, units): a term for each stage, then for each resolved lag.
        """
        stages, lags, units = plug_in.shape[0], plug_in.shape[1] - 1, plug_in.shape[2]
        later = np.zeros((stages + lags + 1, units))
        total, reached = np.zeros_like(later), self.inflation()
        for stage in range(stages, 0, -1):
            arrived = reached[stage - 1]
            weights = arrived * self.before_outcome.inflation[stage - 1], arrived
            for gate, weight in zip(
                (self.after_outcome, self.before_outcome), weights, strict=True
            ):
                guess, inflation = gate.guess(stage, later), gate.inflation[stage - 1]
                total += weight * (1 - inflation) * guess
                later = guess + inflation * (later - guess)
            later[stage - 1] += plug_in[stage - 1, -1]
            later[stages:] += plug_in[stage - 1]
        return total[:-1]


def _view(data: Trajectories, outcomes: Array, passed: Array) -> Trajectories:
    """The panel with the action and the latest outcome moved among the covariates."""
    schema = data.schema
    space = ActionSpace(("stayed",), np.ones(1), np.array([0.0, 1.0]), (0, 1))
    names = (*schema.covariates, *schema.action.names, schema.outcome)
    return replace(
        data,
        schema=replace(schema, covariates=names, action=space, outcome="nothing"),
        covariates=np.concatenate([data.covariates, data.actions, outcomes[:, None]], axis=1),
        actions=passed[:, None].astype(float),
        outcomes=np.zeros_like(outcomes),
    )
