"""Fits copies of the user's model: seeded, weighted, and on parts of the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynmpe import OptionError, Rows
from dynmpe.learners.ridge import Array

_INNER_FOLDS = 2


def name_of(model: Any) -> str:
    """The model's class, or a pipeline's steps."""
    if hasattr(model, "steps"):
        return f"Pipeline({', '.join(name_of(step) for _, step in model.steps)})"
    return model if isinstance(model, str) else type(model).__name__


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

    copy, weight = clone(model, safe=False), rows.sample_weight
    _seed(copy, rows.seed % 2**31)
    keywords = {}
    if np.ptp(weight) > 1e-9 * weight.max():
        keywords[_weight_keyword(copy)] = weight[among] / weight[among].mean()
    with config_context(enable_metadata_routing=False):
        copy.fit(features[among], target[among], **keywords)
    return copy


def _seed(model: Any, seed: int) -> None:
    """Give `seed` to every part that has none, cross-validation splitters included."""
    for key, value in (model.get_params() if hasattr(model, "get_params") else {}).items():
        if key.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{key: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed


def _weight_keyword(model: Any) -> str:
    """The keyword under which `model.fit` hands sample weights to its regressor."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    for wrapped in ("estimator", "regressor"):  # searches and target transforms pass keywords on
        if getattr(model, wrapped, None) is not None:
            return _weight_keyword(getattr(model, wrapped))
    raise OptionError(
        f"The panel has sampling weights, but {name_of(model)}.fit takes no sample_weight. "
        "Use a model that does, or build the panel without weight=."
    )
