"""The ASRW score of one fold's held-out units, term by term.

Arrays with three axes are (stages, lags + 1, units): the resolved lags, then the whole return.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, StageFit

HEADLINE, DIRECT, SRW = "ASRW", "Direct", "SRW"
ORACLE, KNOWN_POLICY = "ASRW (oracle)", "ASRW (known policy)"


@dataclass(frozen=True, eq=False)
class Scores:
    """Per-unit scores, discounted and corrected for censoring: each effect is a column's mean.

    Attributes:
        by_stage: (units, stages). A row sums to the unit's headline score.
        by_lag: (units, lags + 1): lag 0, 1, ... and last all later lags. Rows sum likewise.
        others: The other estimators' (units,) scores by name: Direct, SRW and any oracle.
        squared_weight: (units, stages) `H^2`, zero where the unit is not at risk and inverse
            probability weighted under censoring, so that its mean estimates `E[H^2]`.
        squared_residual: The same for `(return - q)^2`. Neither is discounted to stage 1.
        weight, inflation: (units, stages) `H`, and the inverse probability of being observed.
            They are kept only until `response` is worked out.
        response: The effect on the dose. Pooled: (units, lags). Staged: (units, 2), in the period
            of the nudge and later. None if the nudge has no dose, or in an earlier saved result.
        levels: (units, 4) discounted totals under the logged policy: the outcome; and over the
            decisions that are nudged, the outcome, the dose and their count. Without a dose, one.
    """

    by_stage: Array
    by_lag: Array
    others: dict[str, Array]
    squared_weight: Array
    squared_residual: Array
    weight: Array | None = None
    inflation: Array | None = None
    response: Array | None = None
    levels: Array | None = None

    @property
    def total(self) -> Array:
        """Each unit's headline score."""
        return np.sum(self.by_stage, axis=1, dtype=float)

    @staticmethod
    def combine(how: Callable[..., Array], *parts: "Scores") -> "Scores":
        """`how`, applied to each array of `parts` in turn."""
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        arrays = {name: how(*(vars(part)[name] for part in parts)) for name in names}
        others = {name: how(*(part.others[name] for part in parts)) for name in parts[0].others}
        return Scores(others=others, **arrays)


def asrw(plug_in: Array, weight: Array, residual: Array) -> Array:
    """`L q + H (return - q)`."""
    return plug_in + weight[:, None] * residual


def score_fold(spec: FitSpec, fold: Fold, fits: Sequence[StageFit | None]) -> tuple[Scores, Array]:
    """The scores, and the (stages, units) inverse probabilities of being observed."""
    units, width = spec.splits.held_out(fold.split), spec.lags + 1

    def stacked(part: Callable[[StageFit], Array | None], *shape: int) -> Array:
        values = np.zeros((len(fits), *shape, len(units)))  # zero for units that are not at risk
        for row, fit in zip(values, fits, strict=True):
            if fit is not None:
                everyone = len(fit.units) == len(units)
                row[..., slice(None) if everyone else np.searchsorted(units, fit.units)] = part(fit)
        return values

    plug_in, weight = stacked(lambda fit: fit.plug_in, width), stacked(lambda fit: fit.weight)
    residual = stacked(lambda fit: fit.residual, width)
    inflation, augmentation = censoring_terms(spec, fold, fits, units)
    carried = spec.settings.discount ** np.arange(len(fits))[:, None] * inflation

    terms = asrw(plug_in, weight, residual)
    rivals = {DIRECT: plug_in[:, -1], SRW: weight * stacked(lambda fit: fit.returns)}
    if spec.policy is not None:
        exact = stacked(lambda fit: fit.exact_weight)
        controls = control_variates(spec, stacked(lambda fit: fit.advantage, width), inflation)
        controlled = asrw(plug_in, exact, residual - controls)
        rivals[ORACLE] = asrw(plug_in, exact, residual)[:, -1]
        if spec.weight_learner is None:
            terms = controlled
        else:
            rivals[KNOWN_POLICY] = controlled[:, -1]

    filled_in = augmentation[: len(fits)]
    by_stage = carried * terms[:, -1] + filled_in
    by_lag = lag_terms(spec, carried, terms, augmentation[len(fits) :], by_stage.sum(axis=0))
    others = {
        name: (carried * rival).sum(axis=0) + (0 if name == SRW else filled_in.sum(axis=0))
        for name, rival in rivals.items()
    }
    squares = (inflation * weight**2).T, (inflation * residual[:, -1] ** 2).T
    scores = Scores(by_stage.T, by_lag.T, others, *squares, weight.T, inflation.T)
    if spec.later_doses is not None:
        response = stacked(lambda fit: fit.response, len(spec.later_doses))
        scores = replace(scores, response=response[0].T)
    return scores, inflation


def lag_terms(spec: FitSpec, carried: Array, terms: Array, filled_in: Array, total: Array) -> Array:
    """Each resolved lag summed over stages, then what they leave of the total."""
    by_lag = np.einsum("tn,tkn->kn", carried, terms)
    by_lag[:-1] += filled_in
    by_lag[-1] = total - by_lag[:-1].sum(axis=0) if spec.reach() >= spec.lags else 0
    return by_lag


def censoring_terms(
    spec: FitSpec, fold: Fold, fits: Sequence[StageFit | None], units: Array
) -> tuple[Array, Array]:
    """Inverse probability weights, and their augmentation by leavers' predicted later scores."""
    if fold.censoring is None:
        return np.ones((len(fits), len(units))), np.zeros((len(fits) + spec.lags, len(units)))
    plug_in = np.zeros((len(fits), spec.lags + 1, spec.data.units))
    for index, fit in enumerate(fits):
        if fit is not None and fit.training_plug_in is not None:
            plug_in[index] = spec.settings.discount**index * fit.training_plug_in
    return fold.censoring.inflation()[:, units], fold.censoring.augmentation(plug_in)[:, units]


def control_variates(spec: FitSpec, advantage: Array, inflation: Array) -> Array:
    """The part of each target that the noise in later actions explains. Its mean is zero."""
    discount = spec.settings.discount
    weighted, controls = advantage * inflation[:, None], np.zeros_like(advantage)
    for now in reversed(range(len(advantage) - 1)):
        ahead = discount * (weighted[now + 1] + controls[now + 1])
        resolved = min(spec.lags - 1, spec.reach(now + 1))
        controls[now, 1 : resolved + 1] = ahead[:resolved]
        controls[now, -1] = ahead[-1]
    if spec.settings.max_lag is not None:
        for now in range(len(advantage) - 1):
            # Only part of a later, truncated return falls inside this one. Any share is unbiased.
            gaps = np.arange(1, spec.reach(now + 1) + 1)
            lengths = [spec.reach(now + 1 + gap) + 1 for gap in gaps.tolist()]
            shares = (len(gaps) + 1 - gaps) / lengths
            controls[now, -1] = (shares * discount**gaps) @ weighted[now + gaps, -1]
    if spec.reach() < spec.lags:
        controls[:, -1] = controls[:, :-1].sum(axis=1)
    return controls / np.where(inflation > 0, inflation, 1)[:, None]
