"""The ASRW score of one fold's held-out units, from its stage fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynmpe.core.record import DIRECT, KNOWN_POLICY, ORACLE, SRW, Scores
from dynmpe.core.trajectories import Array
from dynmpe.engine.plan import Plan
from dynmpe.engine.stage import Fold, StageFit


@dataclass(frozen=True, eq=False)
class FoldScores:
    """Scores of the held-out `units`, with their (stages, units) weights and censoring weights."""

    units: Array
    scores: Scores
    weight: Array
    inflation: Array


def score_fold(plan: Plan, fold: Fold, fits: Sequence[StageFit | None]) -> FoldScores:
    units = plan.held_out(fold.split)

    def collect(part: str, *shape: int) -> Array:
        """A part of every stage's fit, zero for units that are not at risk."""
        values = np.zeros((len(fits), *shape, len(units)))
        for row, fit in zip(values, fits, strict=True):
            if fit is not None:
                everyone = len(fit.units) == len(units)
                columns = slice(None) if everyone else np.searchsorted(units, fit.units)
                row[..., columns] = getattr(fit, part)
        return values

    discounts = plan.discount ** np.arange(len(fits))[:, None]
    inflation = np.ones((len(fits), len(units)))
    augmentation = np.zeros((len(fits) + plan.lags, len(units)))
    if fold.censoring is not None:
        inflation = fold.censoring.inflation()[:, units]
        augmentation = fold.censoring.augmentation(_every_plug_in(plan, fits))[:, units]
    carried, filled_in = discounts * inflation, augmentation[: len(fits)].sum(axis=0)

    plug_in, residual = (collect(part, plan.lags + 1) for part in ("plug_in", "residual"))
    weight = collect("weight")
    terms = plug_in + weight[:, None] * residual
    totals = {DIRECT: plug_in[:, -1], SRW: weight * collect("returns")}
    if plan.policy is not None:
        exact = collect("exact_weight")
        controls = later_advantages(plan, collect("advantage", plan.lags + 1), inflation)
        controlled = plug_in + exact[:, None] * (residual - controls)
        totals[ORACLE] = plug_in[:, -1] + exact * residual[:, -1]
        if plan.weight_learner is None:
            terms = controlled
        else:
            totals[KNOWN_POLICY] = controlled[:, -1]

    by_stage = carried * terms[:, -1] + augmentation[: len(fits)]
    by_lag = np.einsum("tn,tkn->kn", carried, terms)
    by_lag[:-1] += augmentation[len(fits) :]
    by_lag[-1] = by_stage.sum(axis=0) - by_lag[:-1].sum(axis=0) if plan.reach(1) >= plan.lags else 0
    others = {
        name: (carried * total).sum(axis=0) + (0 if name == SRW else filled_in)
        for name, total in totals.items()
    }
    squares = (inflation * weight**2).T, (inflation * residual[:, -1] ** 2).T
    return FoldScores(units, Scores(by_stage.T, by_lag.T, others, *squares), weight, inflation)


def later_advantages(plan: Plan, advantage: Array, inflation: Array) -> Array:
    """The part of each target that later actions' luck explains; its mean is known to be zero.

    `advantage` is (stages, lags + 1, units), and so is the result.
    """
    weighted, controls = advantage * inflation[:, None], np.zeros_like(advantage)
    for now in reversed(range(len(advantage) - 1)):
        ahead = plan.discount * (weighted[now + 1] + controls[now + 1])
        resolved = min(plan.lags - 1, plan.reach(now + 1))
        controls[now, 1 : resolved + 1] = ahead[:resolved]
        controls[now, -1] = ahead[-1]
    if plan.max_lag is not None:
        for now in range(len(advantage)):
            # Only part of a later, truncated return falls inside this one. Any share is unbiased.
            gaps = np.arange(1, plan.reach(now + 1) + 1)
            lengths = [plan.reach(now + 1 + gap) + 1 for gap in gaps.tolist()]
            shares = (len(gaps) + 1 - gaps) / lengths
            controls[now, -1] = (shares * plan.discount**gaps) @ weighted[now + gaps, -1]
    if plan.reach(1) < plan.lags:
        controls[:, -1] = controls[:, :-1].sum(axis=1)
    return controls / np.where(inflation > 0, inflation, 1)[:, None]


def _every_plug_in(plan: Plan, fits: Sequence[StageFit | None]) -> Array:
    """Discounted `L q` of the training units, from which leavers' later scores are predicted."""
    values = np.zeros((len(fits), plan.lags + 1, plan.data.units))
    for index, fit in enumerate(fits):
        if fit is not None and fit.training_plug_in is not None:
            values[index] = plan.discount**index * fit.training_plug_in
    return values
