"""Folds that share one preparation of the learners, made without the units of any of them."""

import math
from dataclasses import replace

import numpy as np

from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.engine import checked
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split
from dynmpe.engine.stage import Fold, prepare_fold, training_stages

_SLACK = 0.01  # of a fold, since folds differ in size by a unit


def fold_groups(spec: FitSpec) -> list[list[Split]]:
    """All splits in order, in as few groups as leave the learners the units that they need."""
    splits = spec.splits.all()
    # Censoring is modelled by fold, and its model fills in the targets that learners see.
    if not spec.splits.trains_on_the_rest or spec.data.censored.any():
        return [[split] for split in splits]
    folds = splits[-1].fold + 1
    needed = max(1, math.ceil(_needed_share(spec, splits[0]) * (folds - 1) - _SLACK))
    groups = np.array_split(np.arange(folds), math.ceil(folds / (folds - needed)))
    repeats = range(splits[-1].repeat + 1)
    return [[Split(repeat, int(fold)) for fold in group] for repeat in repeats for group in groups]


def prepare_group(spec: FitSpec, group: list[Split]) -> list[Fold]:
    """Each split's fold."""
    if len(group) > 1:
        members, first = [split.fold for split in group], group[0].fold
        merged = np.where(np.isin(spec.splits.folds, members), first, spec.splits.folds)
        splits = replace(spec.splits, folds=merged)
        share = len(splits.training(group[0])) / len(spec.splits.training(group[0]))
        spec = replace(spec, splits=splits, share=share)
    fold = prepare_fold(spec, group[0])
    return [replace(fold, split=split) for split in group]


def on_same_folds(spec: FitSpec, other: FitSpec) -> FitSpec | None:
    """`other`, a fit of the same units, in the order and folds of `spec`, to share its preparation.

    None if their columns differ, or if a learner prepares for its very rows and no others.
    """
    offers = [traits(LearnerTraits, each) for each in (spec.outcome_learner, spec.weight_learner)]
    if spec.data.schema.baseline != other.data.schema.baseline or any(
        each.prepare and not each.needed_share for each in offers
    ):
        return None
    data = other.data.take(np.argsort(other.data.positions)[spec.data.positions])
    data = replace(data, positions=spec.data.positions, clusters=spec.data.clusters)
    return replace(other, data=data, splits=spec.splits)


def _needed_share(spec: FitSpec, split: Split) -> float:
    learners = {id(each): each for each in (spec.outcome_learner, spec.weight_learner)}.values()
    asks = [
        (learner, own.needed_share)
        for learner in learners
        if (own := traits(LearnerTraits, learner)).prepare is not None
    ]
    if not asks or any(ask is None for _, ask in asks):
        return 1.0
    fold = Fold(split, spec.outcome_learner, spec.weight_learner, None, None)
    stages = training_stages(spec, fold, spec.settings.kernel)
    return max(checked.share(learner, ask, stages) for learner, ask in asks if ask)
