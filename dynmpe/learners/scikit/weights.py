"""Finds the way for sampling weights to reach every regressor in a user's model."""

from typing import Any

from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from dynmpe import OptionError
from dynmpe.learners.scikit.parts import Part, name_of

_KEYWORD = "sample_weight"


class _Member(Pipeline):
    """A pipeline that takes `sample_weight`, the only keyword that an ensemble hands on."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        name, last = self.steps[-1]
        return super().fit(X, y, **{f"{name}__{_keyword(last)}": sample_weight})


def weight_keyword(model: Any, parts: list[Part]) -> str:
    """The keyword under which `model.fit` takes weights. It may change `parts` to that end."""
    for thing, within in parts:
        if type(thing) is Pipeline and any(_is_ensemble(owner) for owner, _ in within):
            thing.__class__ = _Member
    return _keyword(model)


def _is_ensemble(model: Any) -> bool:
    return isinstance(model, StackingRegressor | VotingRegressor)


def _keyword(model: Any) -> str:
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        keyword = f"{name}__{_keyword(last)}"
        return _KEYWORD if isinstance(model, _Member) else keyword
    if _is_ensemble(model):
        members = [member for _, member in model.estimators]
        for member in (*members, getattr(model, "final_estimator", None)):
            if hasattr(member, "fit") and _keyword(member) != _KEYWORD:
                raise _takes_none(member)
        return _KEYWORD
    if has_fit_parameter(model, _KEYWORD):
        return _KEYWORD
    for wrapped in ("estimator", "regressor"):  # searches and target transforms pass keywords on
        if getattr(model, wrapped, None) is not None:
            return _keyword(getattr(model, wrapped))
    raise _takes_none(model)


def _takes_none(model: Any) -> OptionError:
    return OptionError(
        f"The panel has sampling weights, but {name_of(model)}.fit takes no sample_weight. "
        "Use a model that does, or build the panel without weight=.",
        "weight",
    )
