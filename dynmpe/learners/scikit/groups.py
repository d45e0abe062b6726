"""Gives the clusters to the splitters in a user's model that ask for groups.

Keywords of `fit` cannot carry them: stacks and the likes of `LassoCV` take none, and metadata
routing fails inside a stack and would have to be set up for the sampling weights too.
"""

import inspect
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynmpe import OptionError
from dynmpe.learners.ridge import Array
from dynmpe.learners.scikit.parts import Part, name_of, settings_of


@dataclass(frozen=True, eq=False)
class _Clustered:
    """A splitter that recognises its rows by the order of their targets, which scaling keeps.

    Attributes:
        known: For each set of rows that it may be given, that order and the rows' clusters.
    """

    splitter: Any
    known: list[tuple[Array, Array]]

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.split(X, y, groups=self._clusters(y))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.splitter.get_n_splits(X, y, groups=self._clusters(y))

    def _clusters(self, y: Any) -> Array | None:
        if y is None:
            return None
        target = np.ravel(y)
        for order, clusters in self.known:
            if len(order) == len(target) and (np.diff(target[order]) >= 0).all():
                return clusters
        if _needs_groups(self.splitter):
            raise OptionError(
                f"The clusters cannot reach {name_of(self.splitter)}, since a model around it "
                "resamples the rows or reorders the targets. Give its cv= a number of folds."
            )
        return None


def bind_groups(parts: list[Part], features: Array, target: Array, clusters: Array) -> None:
    """Wrap each splitter that takes groups. Owners must come before their parts."""
    for thing, within in parts:
        splitter = settings_of(thing).get("cv")
        if _needs_groups(splitter) or (_is_scikits(thing) and _may_use_groups(splitter)):
            samples = _samples(within, features, target)
            known = [(np.argsort(target[rows], kind="stable"), clusters[rows]) for rows in samples]
            thing.cv = _Clustered(splitter, known)


def _samples(within: tuple[tuple[Any, str], ...], features: Array, target: Array) -> list[Array]:
    """The sets of rows that the searches and stacks around a part will fit it on."""
    from sklearn.model_selection import check_cv

    samples = [np.arange(len(target))]
    for owner, setting in within:
        settings = settings_of(owner)
        cv = settings.get("cv")
        if "cv" in settings and not isinstance(cv, str) and setting != "final_estimator":
            samples += [
                rows[training]
                for rows in samples
                # A copy, since splitting may advance its generator.
                for training, _ in check_cv(deepcopy(cv)).split(features[rows], target[rows])
            ]
    return samples


def _needs_groups(splitter: Any) -> bool:
    if not (_is_splitter(splitter) and hasattr(splitter, "get_metadata_routing")):
        return False
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


def _may_use_groups(splitter: Any) -> bool:
    """A user's own splitter seldom declares what it needs."""
    if not _is_splitter(splitter) or _is_scikits(splitter):
        return False
    methods = (splitter.split, splitter.get_n_splits)
    return all("groups" in inspect.signature(method).parameters for method in methods)


def _is_splitter(thing: Any) -> bool:
    # The `cv` of a repeated splitter is a class.
    return hasattr(thing, "get_n_splits") and not isinstance(thing, type)


def _is_scikits(thing: Any) -> bool:
    return type(thing).__module__.startswith("sklearn.")
