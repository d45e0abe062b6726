"""What the user's model says of one stage's history: the action, and any target."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.action_mean import fit_action
from dynmpe.learners.implied import encode, fit_noise
from dynmpe.learners.ridge import FLAT, Array
from dynmpe.learners.scikit.model import Regression, fit_copy, predict

STEP = 0.01  # wide enough for models that compute in float32
_TRIAL_ROWS = 400
_SMOOTHNESS = 0.1  # the most by which L f may change, relatively, when the step is tripled
_LEAST_ROWS = 30  # below it, half of the rows is too few for most models, and a ridge does all


def features(history: History, action: Array) -> Array:
    """What the model sees: the history as it is, then the action. Text levels are 0/1."""
    labels = history.space.labels
    if labels is not None and isinstance(labels[0], str):
        action = encode(history.space, action)[:, 1:]
    return np.column_stack([history.matrix(), action])


def standardised(values: Array, like: Array) -> Array:
    """(columns, units) `values` in the units in which `like` has mean 0 and variance 1."""
    spread = np.where(np.ptp(like, axis=1) > 0, like.std(axis=1), np.inf)
    return (values - like.mean(axis=1)[:, None]) / spread[:, None]


@dataclass(frozen=True, eq=False)
class Forecast:
    """A target given the history alone. The action's columns are held at `usual`."""

    regression: Regression
    usual: Array
    trained_on: History

    def __call__(self, history: History) -> Array:
        """(1, units), standardised. Training rows get their left-out predictions."""
        values = self.regression.left_out
        if history is not self.trained_on:
            usual = np.broadcast_to(self.usual, (len(history), *self.usual.shape))
            values = history.cached(self, lambda: self.regression(features(history, usual)))
        return standardised(values[None], self.regression.left_out[None])


class Stage:
    """The fits that `q`, for every target, and `H` share at one stage of one fold.

    Attributes:
        rows: The training rows, with a history of their own that marks them as such.
        usable: Whether there are enough rows for the user's model.
        noise: How the action scatters about its prediction.
    """

    def __init__(self, model: Any, rows: Rows) -> None:
        self.model = model
        self.rows = rows = replace(rows, history=rows.history.take(np.arange(len(rows))))
        self.usable = len(rows) >= _LEAST_ROWS and np.ptp(rows.cluster) > 0
        self._matrix = rows.history.matrix().T
        blocks = list(rows.history.blocks())
        ages = [1 + (b.lag > 0) + (b.lag > 1 or b.kind in ("older", "first")) for b in blocks]
        self.groups = np.repeat(ages, [len(block.names) for block in blocks])
        self._forecasts: dict[bytes, list[Forecast]] = {}

        code = encode(rows.history.space, rows.action).T
        self._of_action = [f for column in self._as_targets(code) for f in self.forecasts(column)]
        columns = self._policy_columns(rows.history)
        groups = np.append(self.groups, [FLAT] * len(self._of_action)).astype(int)
        self._policy, left_out, self.redundancy = fit_action(columns, groups, code, rows)
        self._left_out = left_out.T
        self.noise = fit_noise(rows, self._left_out)

    def forecasts(self, target: Array) -> list[Forecast]:
        """The model's forecast of `target`, or none if there is nothing for it to learn."""
        key, rows = target.tobytes(), self.rows
        if not (self.usable and np.ptp(target) > 0 and np.ptp(self._matrix, axis=1).any()):
            return []
        if key not in self._forecasts:
            # The same columns as with the action, so that a pipeline may pick them by position.
            usual = np.asarray(np.quantile(rows.action, 0.5, axis=0, method="lower"))
            seen = features(rows.history, np.broadcast_to(usual, rows.action.shape))
            regression = Regression.fit(self.model, rows, seen, target)
            self._forecasts[key] = [Forecast(regression, usual, rows.history)]
        return self._forecasts[key]

    @cached_property
    def smooth(self) -> bool:
        """Whether the kernel can act on the model itself: a tree's slope is zero or a spike."""
        if self.rows.history.space.levels is not None:
            return True
        trial = self.rows.take(np.arange(0, len(self.rows), max(1, len(self.rows) // _TRIAL_ROWS)))
        seen, everyone = features(trial.history, trial.action), np.ones(len(trial), dtype=bool)
        fitted = fit_copy(self.model, trial, seen, trial.target, everyone)
        fine, coarse = (
            trial.stencil(step).apply(lambda at: predict(fitted, features(trial.history, at)))
            for step in (STEP, 3 * STEP)
        )
        return bool(np.linalg.norm(fine - coarse) < _SMOOTHNESS * np.linalg.norm(coarse))

    def columns(self, history: History) -> Array:
        """The standardised history: (columns, units)."""
        return history.cached(
            (self, "columns"), lambda: standardised(history.matrix().T, self._matrix)
        )

    def predicted(self, history: History) -> Array:
        """The action's expected code: the model's forecast, recalibrated by a ridge."""

        def build() -> Array:
            columns = self._policy_columns(history)
            return np.column_stack([model(columns) for model in self._policy])

        return history.cached((self, "predicted"), build)

    def honest(self, history: History) -> Array:
        """As `predicted`, with each cluster left out of the ridge, as the Riesz loss needs.

        Never a regressor beside the action: it moves against the row's own action.
        """
        return self._left_out if history is self.rows.history else self.predicted(history)

    def _policy_columns(self, history: History) -> Array:
        return np.vstack([self.columns(history), *(f(history) for f in self._of_action)])

    def _as_targets(self, code: Array) -> Array:
        """The action's code in a range that a model of the outcomes should accept."""
        code = standardised(code, code) if self.rows.history.space.levels is None else code[1:]
        # Poisson and gamma models take only positive targets.
        if self.rows.outcome.min() >= 0:
            return code - code.min(axis=1, keepdims=True) + 0.1
        return code
