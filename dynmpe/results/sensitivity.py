"""How far hidden confounding of a stated strength could move the effect."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from dynmpe.core.options import Options
from dynmpe.core.trajectories import Array
from dynmpe.design.profile import LogProfile
from dynmpe.inference.estimates import Estimates, check_level
from dynmpe.report.grounds import comparison
from dynmpe.report.wording import number, paragraph
from dynmpe.results.record import Record

_MOST_MULTIPLE, _ALL = 1e6, 1 - 1e-12


class Confounding(Options):
    """The strength of what was left out, and the value that the effect is held against."""

    model_config = ConfigDict(title="sensitivity")

    cf_y: Annotated[float, Field(ge=0, le=1)]
    cf_d: Annotated[float, Field(ge=0, lt=1)]
    rho: Annotated[float, Field(ge=-1, le=1)]
    null: float


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """Bounds on the effect under hidden confounding.

    Attributes:
        bounds: The (low, high) effects that confounding of the stated strength allows.
        conf_bounds: The same widened for sampling error; `conf_int(level)` at zero strength.
        max_bias: Half the width of `bounds`.
        max_bias_by_stage: Each stage's part of it.
        robustness_value: The least `cf_y = cf_d` at which `bounds` reach `null`.
        robustness_value_significance: The least at which `conf_bounds` do.
        multiples: For each covariate, strongest first, how many times as strong a hidden factor
            must be for `bounds` to reach `null`. One that bears on too little is left out.
    """

    estimate: float
    bounds: tuple[float, float]
    conf_bounds: tuple[float, float]
    max_bias: float
    max_bias_by_stage: tuple[float, ...]
    robustness_value: float
    robustness_value_significance: float
    cf_y: float
    cf_d: float
    rho: float
    level: float
    null: float
    multiples: dict[str, float] = field(default_factory=dict, hash=False)

    def __repr__(self) -> str:
        scale = (self.conf_bounds[1] - self.conf_bounds[0]) / 4
        estimate, low, high, conf_low, conf_high = (
            number(value, scale) for value in (self.estimate, *self.bounds, *self.conf_bounds)
        )
        return paragraph(
            f"With hidden confounding of strength cf_y={self.cf_y:g}, cf_d={self.cf_d:g} and "
            f"rho={self.rho:g} at every stage, the estimate of {estimate} could stand for an "
            f"effect from {low} to {high} ({100 * self.level:g}% limits {conf_low} to "
            f"{conf_high}). The bounds reach {self.null:g} at cf_y = cf_d = "
            f"{self.robustness_value:.3g}, and the limits at "
            f"{self.robustness_value_significance:.3g}."
            + (f" {comparison(self.multiples)}" if self.multiples and not self.null else "")
        )


def analyse(record: Record, scores: Array, given: Confounding, level: float) -> Sensitivity:
    """The omitted-variable bound for each stage's Riesz representer, summed over stages."""
    level = check_level(level)
    stage_scales, scale_scores = _bias_scale(record)
    joint = record.sample.mean(np.column_stack([scores, scale_scores]))
    estimate, scale = joint.values.tolist()
    strength = abs(given.rho) * float(np.sqrt(given.cf_y * given.cf_d / (1 - given.cf_d)))
    critical = float(joint.quantiles((1 + level) / 2)[0])

    def limit(side: float) -> float:
        mix = np.array([1, side * strength])
        variance = max(mix @ joint.covariance @ mix, 0)
        return float(mix @ joint.values + side * critical * np.sqrt(variance))

    profile, distance = record.profile or LogProfile(), abs(estimate - given.null)
    return Sensitivity(
        estimate=estimate,
        bounds=(estimate - strength * scale, estimate + strength * scale),
        conf_bounds=(limit(-1), limit(1)),
        max_bias=strength * scale,
        max_bias_by_stage=tuple((strength * stage_scales).tolist()),
        robustness_value=_robustness(joint, given, 0.0),
        robustness_value_significance=_robustness(joint, given, critical),
        level=level,
        multiples=_multiples(profile, abs(given.rho) * stage_scales, distance),
        **given.model_dump(),
    )


def _bias_scale(record: Record) -> tuple[Array, Array]:
    """Each stage's discounted `sqrt(E[residual^2] E[H^2])`, and their sum's per-unit scores."""
    residuals, weights = record.scores.squared_residual, record.scores.squared_weight
    residual, weight = record.sample.shares @ residuals, record.sample.shares @ weights
    discounts = record.settings.discount ** np.arange(len(weight))
    root = np.sqrt(residual * weight)
    slope = np.divide(discounts, 2 * root, out=np.zeros_like(root), where=root > 0)
    return discounts * root, residuals @ (slope * weight) + weights @ (slope * residual)


def _robustness(joint: Estimates, given: Confounding, critical: float) -> float:
    """The least `cf_y = cf_d` that brings the bound within `critical` errors of the null."""
    distance, scale = joint.values[0] - given.null, joint.values[1]
    (variance, cross), (_, scale_variance) = critical**2 * joint.covariance
    # (|distance| - k scale)^2 = critical^2 Var(estimate -+ k scale), a quadratic in strength k.
    constant = distance**2 - variance
    if constant <= 0:
        return 0.0
    linear = abs(distance) * scale - np.sign(distance) * cross
    quadratic = scale**2 - scale_variance
    discriminant = max(linear**2 - quadratic * constant, 0) if critical else 0
    inverse = abs(given.rho) * (linear + np.sqrt(discriminant)) / constant
    return float(2 / (1 + np.sqrt(1 + 4 * inverse**2)))  # solves r / sqrt(1 - r) = 1 / inverse


def _multiples(profile: LogProfile, stage_scales: Array, distance: float) -> dict[str, float]:
    """The multiple of each covariate's strength at which the bound on the bias is `distance`."""
    if not profile.strengths:
        return {}
    # Each stage goes by the nearest one at which the strengths were measured.
    gaps = np.arange(1, len(stage_scales) + 1)[:, None] - np.array(profile.measured_stages)
    scales = np.bincount(np.abs(gaps).argmin(axis=1), stage_scales, len(profile.measured_stages))
    shares = np.array([(each.action, each.outcome) for each in profile.strengths.values()])
    low, high = (np.full((len(shares), 1), end) for end in (1 / _MOST_MULTIPLE, _MOST_MULTIPLE))
    for _ in range(40):
        middle = np.sqrt(low * high)
        bias = _bias_factor(middle, shares[:, 0], shares[:, 1]) @ scales
        reached = (bias >= distance)[:, None]
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    found = sorted(zip(high[:, 0].tolist(), profile.strengths, strict=True))
    return {name: multiple for multiple, name in found if multiple < _MOST_MULTIPLE}


def _bias_factor(multiple: Array, action: Array, outcome: Array) -> Array:
    """`sqrt(cf_y cf_d / (1 - cf_d))` of a factor that is a multiple of a covariate in strength.

    Given the action, two of its causes are correlated, and each hides part of the other's bearing
    on the return. `collision` undoes that (Cinelli and Hazlett, 2020).
    """
    cf_d = np.minimum(multiple * action / np.maximum(1 - action, 1 - _ALL), _ALL)
    collision = np.minimum(cf_d * action / np.maximum(1 - multiple * action, 1 - _ALL), _ALL)
    inflation = (np.sqrt(multiple) + np.sqrt(collision)) ** 2 / (1 - collision)
    cf_y = np.minimum(inflation * outcome / np.maximum(1 - outcome, 1 - _ALL), 1)
    return np.sqrt(cf_y * cf_d / (1 - cf_d))
