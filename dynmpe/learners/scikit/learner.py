"""The learner around a user's regressor."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dynmpe import Fitted, History, Rows
from dynmpe.learners.implied import corrected, shape_terms
from dynmpe.learners.ridge import FLAT, Array, LinearModel
from dynmpe.learners.ridge_design import Design
from dynmpe.learners.scikit.action_features import action_terms, weight_terms
from dynmpe.learners.scikit.model import Regression, can_predict, check_regressor
from dynmpe.learners.scikit.parts import name_of
from dynmpe.learners.scikit.stage import STEP, Forecast, Stage, features, standardised


def adapt(candidate: object) -> "Scikit | None":
    """A learner around anything with `fit` and `predict`; None for anything else."""
    if not (callable(getattr(candidate, "fit", None)) and can_predict(candidate)):
        return None
    check_regressor(candidate)
    return Scikit(candidate)


@dataclass(frozen=True, eq=False)
class Scikit:
    """Fits copies of `model` to the history, and adds a part that is smooth in the action."""

    model: Any
    step = STEP

    def fit_outcome(self, rows: Rows) -> Fitted:
        """A ridge regression on the model's left-out predictions and smooth action terms."""
        stage = self._stage(rows)
        forecasts = stage.forecasts(rows.target)
        if not np.array_equal(rows.outcome, rows.target):
            forecasts = [*forecasts, *stage.forecasts(rows.outcome)]
        joint = None
        if stage.usable and np.ptp(rows.target) > 0 and stage.smooth:
            seen = features(rows.history, rows.action)
            joint = Regression.fit(self.model, rows, seen, rows.target)
        terms = Terms(stage, forecasts, joint)
        columns, groups = terms(stage.rows.history, rows.action)
        design = Design(columns, groups, rows.sample_weight, redundancy=stage.redundancy)
        return Outcome(terms, design.fit(rows.target))

    def fit_weight(self, rows: Rows) -> Fitted:
        """The weight of the law that the model's forecast implies, corrected on the Riesz loss."""
        stage = self._stage(rows)

        def implied(history: History, action: Array) -> Array:
            return rows.kernel.forward(history, action, stage.noise.law(stage.honest(history)))

        def shapes(history: History, action: Array) -> Array:
            return shape_terms(stage.noise, stage.honest(history), action)

        # The few terms that usually matter go first: the noise of the many could hide their gain.
        reshaped = corrected(stage.rows, implied, shapes)
        return corrected(stage.rows, reshaped, partial(weight_terms, stage))

    def __describe__(self) -> str:
        return name_of(self.model)

    def _stage(self, rows: Rows) -> Stage:
        arrays = (rows.action, rows.outcome, rows.sample_weight, rows.cluster)
        key = (self, id(rows.kernel), rows.seed, *(array.tobytes() for array in arrays))
        return rows.history.cached(key, lambda: Stage(self.model, rows))


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of `q`. `joint` is the model of history and action together, if it is smooth."""

    stage: Stage
    forecasts: list[Forecast]
    joint: Regression | None

    def __call__(self, history: History, action: Array) -> tuple[Array, Array]:
        """(columns, units), and each column's penalty group."""
        stage = self.stage
        linear, *curved = action_terms(stage, history, action)
        free = [linear, *(forecast(history) for forecast in self.forecasts)]
        if self.joint is not None:
            training, left_out = history is stage.rows.history, self.joint.left_out
            values = left_out if training else self.joint(features(history, action))
            free.append(standardised(values[None], left_out[None]))
        first = stage.groups.max(initial=FLAT) + 1
        labels = [FLAT] * len(free) + list(range(first, first + len(curved)))
        groups = np.repeat(labels, [len(part) for part in (*free, *curved)])
        return np.vstack([stage.columns(history), *free, *curved]), np.append(stage.groups, groups)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fitted `q`."""

    terms: Terms
    model: LinearModel

    def __call__(self, history: History, action: Array) -> Array:
        return self.model(self.terms(history, action)[0])
