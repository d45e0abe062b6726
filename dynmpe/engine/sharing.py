"""Folds that share one preparation of the learners, made without the units of any of them."""

import math
from dataclasses import replace

import numpy as np

from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.engine import checked
from dynmpe.engine.plan import Plan
from dynmpe.engine.splits import Split
from dynmpe.engine.stage import Fold, prepare_fold, training_stages

_SLACK = 0.01  # of a fold, since folds differ in size by a unit


def teams_of(plan: Plan) -> list[list[Split]]:
    """All splits in order, in as few teams as leave the learners the units that they need."""
    splits = plan.splits.all()
    # Censoring is modelled by fold, and its model fills in the targets that learners see.
    if not plan.splits.trains_on_the_rest or plan.data.censored.any():
        return [[split] for split in splits]
    folds = splits[-1].fold + 1
    needed = max(1, math.ceil(_needed_share(plan, splits[0]) * (folds - 1) - _SLACK))
    teams = np.array_split(np.arange(folds), math.ceil(folds / (folds - needed)))
    repeats = range(splits[-1].repeat + 1)
    return [[Split(repeat, int(fold)) for fold in team] for repeat in repeats for team in teams]


def prepare_team(plan: Plan, team: list[Split]) -> list[Fold]:
    """Each split's fold."""
    if len(team) > 1:
        members, first = [split.fold for split in team], team[0].fold
        merged = np.where(np.isin(plan.splits.folds, members), first, plan.splits.folds)
        splits = replace(plan.splits, folds=merged)
        share = len(splits.training(team[0])) / len(plan.splits.training(team[0]))
        plan = replace(plan, splits=splits, share=share)
    fold = prepare_fold(plan, team[0])
    return [replace(fold, split=split) for split in team]


def _needed_share(plan: Plan, split: Split) -> float:
    learners = {id(each): each for each in (plan.outcome_learner, plan.weight_learner)}.values()
    asks = [
        (learner, own.needed_share)
        for learner in learners
        if (own := traits(LearnerTraits, learner)).prepare is not None
    ]
    if not asks or any(ask is None for _, ask in asks):
        return 1.0
    fold = Fold(split, plan.outcome_learner, plan.weight_learner, None, None)
    stages = training_stages(plan, fold, plan.settings.kernel)
    return max(checked.share(learner, ask, stages) for learner, ask in asks)
