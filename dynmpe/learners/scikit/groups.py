"""Gives the clusters to the splitters in a user's model that ask for groups."""

from typing import Any

from dynmpe.learners.ridge import Array
from dynmpe.learners.scikit.parts import Part, settings_of

# An estimator with one of these settings fits its parts on some of the rows.
_RESAMPLING = {"cv", "max_samples", "max_trials", "n_estimators"}


def bind_groups(parts: list[Part], features: Array, target: Array, groups: Array) -> bool:
    """Replace each such splitter that sees all of the rows with its splits.

    Stacks and the likes of `LassoCV` have no other way to learn of groups. Returns whether a
    splitter is left that sees only some rows, and so needs scikit-learn's metadata routing.
    """
    left = False
    for thing, within in parts:
        splitter: Any = settings_of(thing).get("cv")
        if not hasattr(splitter, "get_n_splits"):
            continue
        if any(_resamples(*step) for step in within):
            left = left or _asks_for_groups(splitter)
        elif _asks_for_groups(splitter) or (_is_scikits(thing) and not _is_scikits(splitter)):
            thing.cv = list(splitter.split(features, target, groups))
    return left


def _resamples(owner: Any, setting: str) -> bool:
    if not _is_scikits(owner):  # it may fit its parts on any rows that it likes
        return True
    return setting != "final_estimator" and not _RESAMPLING.isdisjoint(settings_of(owner))


def _is_scikits(thing: Any) -> bool:
    return type(thing).__module__.startswith("sklearn.")


def _asks_for_groups(splitter: Any) -> bool:
    if not hasattr(splitter, "get_metadata_routing"):
        return False
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))
