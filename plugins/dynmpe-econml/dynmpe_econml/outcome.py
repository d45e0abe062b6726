"""Turns an EconML estimator, which predicts effects only, into a model of the return.

With `X` the covariates and `phi` the estimator's features of the action,

    q(s, a) = E[return | s] + effect(X) . (phi(a) - E[phi(action) | s]).
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from dynmpe import Fitted, History, OptionError, Rows
from dynmpe_econml.seeds import seed_parts

Array = NDArray[Any]


def fit_outcome(estimator: Any, rows: Rows) -> Fitted:
    """Fit `estimator`, which this call may change, and return `q`."""
    _check_serves(estimator, rows)
    levels = None
    if estimator.discrete_treatment:
        levels = _common_levels(rows, estimator.cv if isinstance(estimator.cv, int) else 2)
        if len(levels) < 2:
            return _mean_of(rows)
        if len(levels) > 2:
            _check_classifies(estimator)
        # EconML needs every level in every inner fold. Rarer ones are left to the weights.
        rows = rows.take(np.isin(rows.action, levels))
        estimator.categories = "auto"
    if np.ptp(rows.target) == 0:
        return _mean_of(rows)
    seed_parts(estimator, rows.seed % 2**32)
    model = Outcome(estimator, Columns.of(rows), levels, *_scales(rows))
    modifiers, controls = model.columns(rows.history)
    clustered = len(np.unique(rows.cluster)) < len(rows)
    weight = rows.sample_weight / rows.sample_weight.mean()
    treatment = model.treatment(rows.action)
    single = (
        treatment.size == len(rows) and getattr(estimator, "treatment_featurizer", None) is None
    )
    # EconML may only just have loaded OpenMP, too late for dynmpe's limit on this task.
    openmp = ThreadpoolController().select(user_api="openmp")
    with openmp.limit(limits=1), warnings.catch_warnings():
        # These are about EconML's own intervals and summaries, which are not used.
        warnings.filterwarnings("ignore", "Co-variance matrix is|Could not generate out-of-bag")
        estimator.fit(
            rows.target / model.target_scale,
            treatment.ravel() if single else treatment,
            X=modifiers,
            W=controls,
            sample_weight=weight if np.ptp(weight) > 0 else None,
            groups=rows.cluster if clustered else None,
            inference=None,
        )
    return model


def needs_curvature(rows: Rows) -> bool:
    """Whether the kernel takes second derivatives of a continuous action."""
    if rows.history.space.levels is not None:
        return False
    stencil = rows.stencil()
    moves = (stencil.points - rows.action).reshape(*stencil.weights.shape, -1)
    terms = stencil.weights * (moves**2).sum(axis=-1)
    return bool(np.abs(terms.sum(axis=0)).max() > 1e-6 * np.abs(terms).max())


@dataclass(frozen=True, eq=False)
class Columns:
    """Standardises a history, as EconML's `X` (the covariates now) and `W` (the past)."""

    present: Array
    past: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, rows: Rows) -> "Columns":
        matrix = rows.history.matrix()
        blocks = rows.history.blocks()
        now = sum(len(b.names) for b in blocks if b.kind in ("baseline", "current"))
        varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        return cls(varying[varying < now], varying[varying >= now], matrix.mean(0), matrix.std(0))

    def __call__(self, history: History) -> tuple[Array, Array | None]:
        matrix = history.matrix()
        present, past = (
            (matrix[:, kept] - self.centre[kept]) / self.scale[kept]
            for kept in (self.present, self.past)
        )
        # Forests and NonParamDML insist on an X.
        return present if present.size else np.zeros((len(matrix), 1)), past if past.size else None


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fitted `q`. `levels` are those of a discrete action that the estimator saw."""

    estimator: Any
    columns: Columns
    levels: Array | None
    action_centre: Array
    action_scale: Array
    target_scale: float

    def __call__(self, history: History, action: Array) -> Array:
        level, effect, usual = history.cached(self, lambda: self._predict(history))
        if self.levels is None:
            features = self.treatment(action)
            if self.estimator.transformer is not None:
                features = self.estimator.transformer.transform(features)
        else:
            seen = np.isin(action, self.levels)[:, None]
            features = np.where(seen, action[:, None] == self.levels[1:], usual)
        return self.target_scale * (level + (effect * (features - usual)).sum(axis=1))

    def treatment(self, action: Array) -> Array:
        """The action as the estimator gets it: standardised, or numbered by level."""
        if self.levels is not None:
            return np.searchsorted(self.levels, action)
        return (action.reshape(len(action), -1) - self.action_centre) / self.action_scale

    def _predict(self, history: History) -> tuple[Array, Array, Array]:
        modifiers, controls = self.columns(history)
        both = modifiers if controls is None else np.hstack([modifiers, controls])
        stages = _dr_stages if hasattr(self.estimator, "models_propensity") else _dml_stages
        level, usual = stages(self.estimator, both)
        effect = self.estimator.const_marginal_effect(modifiers)
        return level, effect.reshape(len(both), -1), usual.reshape(len(both), -1)


def _dml_stages(estimator: Any, columns: Array) -> tuple[Array, Array]:
    level = _average(estimator.models_y, "predict", columns).ravel()
    if estimator.discrete_treatment:
        return level, _chances(estimator.models_t, columns)[:, 1:]
    return level, _average(estimator.models_t, "predict", columns)


def _dr_stages(estimator: Any, columns: Array) -> tuple[Array, Array]:
    chances = _chances(estimator.models_propensity, columns)
    level = np.zeros(len(columns))
    for chance, marker in zip(chances.T, np.eye(chances.shape[1])[:, 1:], strict=True):
        inputs = np.hstack([columns, np.tile(marker, (len(columns), 1))])
        level += chance * _average(estimator.models_regression, "predict", inputs).ravel()
    return level, chances[:, 1:]


def _average(repeats: list[list[Any]], method: str, columns: Array) -> Array:
    return np.mean([getattr(m, method)(columns) for folds in repeats for m in folds], axis=0)


def _chances(repeats: list[list[Any]], columns: Array) -> Array:
    """(units, levels). EconML takes a regressor's prediction as the chance of the second level."""

    def of(model: Any) -> Array:
        if hasattr(model, "predict_proba"):
            return model.predict_proba(columns)
        second = model.predict(columns).ravel()
        return np.column_stack([1 - second, second])

    return np.mean([of(model) for folds in repeats for model in folds], axis=0)


def _check_classifies(estimator: Any) -> None:
    """One prediction cannot be the chances of three levels."""
    for role in ("model_t", "model_propensity"):
        given = getattr(estimator, role, None)
        for model in given if isinstance(given, list | tuple) else [given]:
            if hasattr(model, "predict") and not hasattr(model, "predict_proba"):
                raise OptionError(
                    f"The action has more than two levels, so {role} of this "
                    f"{type(estimator).__name__} must predict probabilities, which "
                    f"{type(model).__name__} does not. Use a classifier such as LogisticRegression."
                )


def _check_serves(estimator: Any, rows: Rows) -> None:
    from econml.dml import NonParamDML

    name, space = type(estimator).__name__, rows.history.space
    action = ", ".join(map(repr, space.names))
    if estimator.discrete_treatment and space.levels is None:
        raise OptionError(
            f"This {name} takes a discrete treatment, but the action {action} is continuous. "
            "Use a DML estimator with discrete_treatment=False."
        )
    if not estimator.discrete_treatment and space.levels is not None:
        raise OptionError(
            f"The action {action} is discrete: build the {name} with discrete_treatment=True."
        )
    curved = needs_curvature(rows)
    if isinstance(estimator, NonParamDML):
        limits = {
            "a diffusion kernel": curved,
            f"the vector action {action}": len(space.names) > 1,
            f"more than two levels of {action}": space.levels is not None and len(space.levels) > 2,
        }
        for limit, reached in limits.items():
            if reached:
                raise OptionError(
                    f"{name} (econml-nonparam) fits a single slope, so it cannot serve {limit}. "
                    "Use econml-linear or econml-forest."
                )
    elif curved and estimator.treatment_featurizer is None:
        raise OptionError(
            f"This {name} is linear in the action, so it cannot serve a diffusion kernel. Give "
            "it degree=2, or treatment_featurizer=PolynomialFeatures(2, include_bias=False) if "
            "it is your own estimator."
        )


def _common_levels(rows: Rows, folds: int) -> Array:
    """The levels that enough clusters take to reach every inner fold."""
    pairs = np.unique(np.column_stack([rows.action, rows.cluster]), axis=0)
    levels, clusters = np.unique(pairs[:, 0], return_counts=True)
    return levels[clusters >= folds]


def _scales(rows: Rows) -> tuple[Array, Array, float]:
    scale = rows.history.space.scale
    return rows.action.mean(axis=0), scale, float(rows.target.std())


def _mean_of(rows: Rows) -> Fitted:
    return Constant(float(np.average(rows.target, weights=rows.sample_weight)))


@dataclass(frozen=True)
class Constant:
    """`q` where the return or the action does not vary."""

    value: float

    def __call__(self, history: History, action: Array) -> Array:
        return np.full(len(history), self.value)
