"""Fits copies of the user's model: seeded, weighted, and on parts of the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynmpe import OptionError, Rows
from dynmpe.learners.ridge import Array
from dynmpe.learners.scikit.groups import bind_groups
from dynmpe.learners.scikit.parts import name_of, parts
from dynmpe.learners.scikit.seeds import seed_parts, seeded_globals

_INNER_FOLDS = 2


def can_predict(model: Any) -> bool:
    """Whether it will have `predict` once fitted. A stack, for one, hides it until then."""
    if callable(getattr(model, "predict", None)):
        return True
    if steps := getattr(model, "steps", None):
        return can_predict(steps[-1][1])
    return hasattr(type(model), "predict")


def check_regressor(model: Any) -> None:
    """Refuse what predicts labels or clusters."""
    tags = model.__sklearn_tags__() if hasattr(model, "__sklearn_tags__") else None
    kind = getattr(tags, "estimator_type", None) or getattr(model, "_estimator_type", None)
    if kind not in (None, "regressor"):
        raise OptionError(
            f"{name_of(model)} is a {kind.replace('_', ' ')}, but a learner must be a regressor: "
            "it predicts sums of outcomes, even where outcomes or actions are 0 or 1. Pass the "
            "regressor of the same family, such as RandomForestRegressor or Ridge."
        )


@dataclass(frozen=True, eq=False)
class Regression:
    """The user's model of one target.

    Attributes:
        models: Fitted copies, whose mean is the prediction.
        left_out: Each training row's prediction by a copy that did not see its cluster.
    """

    models: tuple[Any, ...]
    left_out: Array

    @classmethod
    def fit(cls, model: Any, rows: Rows, features: Array, target: Array) -> "Regression":
        folds, left_out, models = rows.folds(_INNER_FOLDS), np.zeros(len(rows)), []
        for fold in np.unique(folds):
            held = folds == fold
            models.append(fit_copy(model, rows, features, target, ~held))
            left_out[held] = predict(models[-1], features[held])
        return cls(tuple(models), left_out)

    def __call__(self, features: Array) -> Array:
        return np.mean([predict(model, features) for model in self.models], axis=0)


def predict(model: Any, features: Array) -> Array:
    values = np.asarray(model.predict(features.copy()), dtype=float).reshape(len(features))
    if not np.isfinite(values).all():
        raise ValueError("its predictions are NaN or infinite")
    return values


def fit_copy(model: Any, rows: Rows, features: Array, target: Array, among: Array) -> Any:
    """A fresh copy of `model`, fitted on the rows of the mask `among`."""
    from sklearn import clone, config_context

    copy, seed = clone(model, safe=False), rows.seed % 2**31
    own = parts(copy, besides=parts(model))  # a frozen estimator, for one, is shared and not copied
    features, target, weight = features[among], target[among], rows.sample_weight[among]
    seed_parts(own, seed)
    bind_groups(own, features, target, rows.cluster[among])
    keywords = {}
    if np.ptp(rows.sample_weight) > 1e-9 * rows.sample_weight.max():
        from dynmpe.learners.scikit.weights import weight_keyword  # it imports scikit-learn

        keywords[weight_keyword(copy, own)] = weight / weight.mean()
    with config_context(enable_metadata_routing=False), seeded_globals(seed):
        copy.fit(features, target, **keywords)
    return copy
