"""Whether the weights are right, and leave the answer to more than a few units."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dynmpe import Analysis, Finding, Fit
from dynmpe.checks.tools.wording import at, has_covariates, other_stages

_EXTREME_WEIGHT = 50.0  # the inverse of a 2% chance, the usual line of poor overlap
_EXTREME_SHARE = 0.25  # of all squared weights, at which one unit sets the standard error
_ALIKE = 3  # times: weights that differ by less leave no subgroup with good overlap
_FALSE_ALARM, _PROBES_A_STAGE = 1e-4, 40


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    for look in (_extreme, _extreme_censoring, _imbalance, _failed_fit, _concentrated_variance):
        yield from look(analysis, fit)


def _extreme(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    table = fit.diagnostics
    if analysis.jumps:
        stencils = (analysis.stencil(*analysis.at(m.stage, m.data)) for m in analysis.motions)
        rate = max((np.abs(each.weights).sum(axis=0).max() / 2 for each in stencils), default=1)
        extreme = table.weight_max > _EXTREME_WEIGHT * rate
    else:
        share = table.weight_max**2 / (table.units * table.weight_rms**2)
        extreme = (table.weight_max > 15 * table.weight_rms) & (share > _EXTREME_SHARE)
    if stages := table.index[extreme].tolist():
        worst = table[extreme].nlargest(1, "weight_max").iloc[0]
        way_out, advice = other_stages(analysis, stages)
        cause = "The nudge leads to actions that some units almost never take; restrict it with "
        cause, advice = cause + "where=.", ["where", *advice]
        if analysis.jumps and _rare_for_all(fit, extreme.to_numpy(), worst.weight_max):
            cause = "The nudge leads to a level that all units seldom take, so few rows stand for "
            cause, advice = cause + "it. More of them are the remedy.", advice[1:]
        text = (
            f"Extreme weights{at(analysis, stages)}: the largest is {worst.weight_max:.3g}, "
            f"against a root mean square of {worst.weight_rms:.3g}. {cause}{way_out}"
        )
        yield Finding("extreme-weights", text, stages[0], advice)


def _rare_for_all(fit: Fit, stages: NDArray, largest: float) -> bool:
    """Whether nearly all who took the level weigh about as much, so that no subgroup is safe."""
    weights = fit.weights[stages]
    return bool((weights > 0).any() and np.quantile(weights[weights > 0], 0.1) > largest / _ALIKE)


def _extreme_censoring(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    largest = fit.diagnostics.get("censoring_weight_max")
    if largest is not None and (largest > _EXTREME_WEIGHT).any():
        stage = largest.index[largest > _EXTREME_WEIGHT][0]
        text = (
            f"Extreme censoring weights: by stage {stage} some units had under a "
            f"{1 / _EXTREME_WEIGHT:.0%} chance of still being observed. "
            f"Set horizon={stage - 1} to stop before that."
        )
        yield Finding("extreme-censoring", text, stage, [{"horizon": stage - 1}])


def _imbalance(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    table = fit.diagnostics
    worst = table.balance_z if fit.learned_weights else table[["policy_z", "balance_z"]].max(axis=1)
    limit = -ndtri(_FALSE_ALARM / (2 * _PROBES_A_STAGE * len(table)))
    if not (stages := table.index[worst > limit].tolist()):
        return
    where = f"{at(analysis, stages)} (z = {worst.max():.1f})"
    if fit.learned_weights:
        text = (
            f"The weights fail the balance check{where}. Either the nudge leads to actions that "
            "the data do not cover, or the weight learner is too simple for this policy. If a "
            "model sets the action, log its score and adjust for it, or give its law as policy=."
        )
        yield Finding("imbalance", text, stages[0], ["policy"])
    else:
        text = (
            f"The logged actions contradict policy={where}. The estimate is biased if the policy "
            "is wrong: correct it, or leave it out to learn the weights."
        )
        yield Finding("policy-contradicted", text, stages[0], ["policy"])


def _failed_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    """Models that do far worse on held-out units than none would, and so make a wild estimate."""
    table = fit.diagnostics
    # Shrunk by chance alone when there are few units.
    slack = 1 + 100 / table.units
    if stages := table.index[table.outcome_r2 < -slack].tolist():
        text = (
            f"The outcome model predicts held-out units far worse than their mean does"
            f"{at(analysis, stages)}, so the estimate may be wild. It has too little to learn "
            "from, or meets extreme values. Look for outliers."
        )
        text += " Fewer covariates may help." * has_covariates(analysis)
        yield Finding("fit-failed", text, stages[0])


def _concentrated_variance(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    data, scores = analysis.data, fit.scores
    influence = (data.weights * (scores - np.average(scores, weights=data.weights))) ** 2
    few = min(5, max(1, len(scores) // 100))
    top = np.argsort(influence)[: -few - 1 : -1]
    if influence.sum() > 0 and (share := influence[top].sum() / influence.sum()) > 0.6:
        kind = analysis.design.nouns.rows
        labels = analysis.panel.units[data.positions[top]].to_frame().astype(str)
        names = ", ".join(map(" ".join, labels.to_numpy()))
        text = (
            f"{few} of {len(scores):,} {kind} carry {share:.0%} of the variance ({kind} {names}), "
            "so the interval is unreliable. Check their values; if they are real, consider a "
            "transformed outcome or a nudge restricted with where=."
        )
        yield Finding("concentrated-variance", text, advice=["where"])
