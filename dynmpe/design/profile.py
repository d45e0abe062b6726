"""The facts about a log that put its answer in proportion; saved as `basis` (docs/format.md)."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, model_validator

Share = Annotated[float, Field(ge=0, le=1)]
Likeness = Literal["ruled out", "open", "possible", "likely"]


class _Facts(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Mean(_Facts):
    value: float
    error: float


class Strength(_Facts):
    """A covariate's partial R-squared with the action and the return, at each measured stage."""

    action: tuple[Share, ...]
    outcome: tuple[Share, ...]


class DoseFacts(_Facts):
    """What an effect per unit of action is per unit of.

    Attributes:
        name: The action's coordinate; empty if the nudge has no dose, as `why_none` then explains.
        level: The level whose indicator is the dose, if one is.
        gap: The usual distance between the levels of a discrete number.
    """

    name: str = ""
    level: str | None = None
    gap: float | None = None
    why_none: str = "the result was saved before dynmpe had that figure: estimate it again"


class Choice(_Facts):
    """What `ask` chose under one topic, and why."""

    topic: str
    choice: str
    reason: str


class Coefficients(_Facts):
    """That of the period's own action, and the sum over it and all its lags."""

    now: Mean
    lasting: Mean


class Regression(_Facts):
    """Least squares of the outcome on the action, its lags, the covariates and fixed `effects`.

    Attributes:
        by_time: Whether the `clusters` are blocks of time, for want of units.
        slope: In the columns' own units.
        elasticity: The same in percent: `in_logs`, or else in shares of the mean where a column
            has no logarithm.
    """

    effects: tuple[str, ...]
    lags: NonNegativeInt
    rows: PositiveInt
    clusters: PositiveInt
    by_time: bool
    slope: Coefficients
    elasticity: Coefficients | None = None
    in_logs: bool = False


class Asked(_Facts):
    """What `ask` adds to a result.

    Attributes:
        file: The log's path as it was given; None for a table in memory.
        flags: Those with which `dynmpe estimate` repeats the result; None if only Python can.
    """

    choices: tuple[Choice, ...] = ()
    file: str | None = None
    flags: tuple[str, ...] | None = None
    regression: Regression | None = None


class LogProfile(_Facts):
    """The first fields are those of `Origin`. A result of the first release has no LogProfile.

    Attributes:
        rows_used: How many decisions enter the estimate.
        ended, censored: How many units stop early, in either way.
        calendar: Whether functions of time were adjusted for.
        today: The average unit's discounted total outcome; pooled, its outcome in a period.
        negative_share: The share of the outcomes' total size that lies below zero.
        nudged_share, nudged_outcome_share: The discounted shares of the decisions that a shift
            moves, and of the outcome that comes in those periods.
        carry_over: In earlier saved results, how much of a change in the action lasts a period.
        likeness: For "action" and "outcome", how much the values look like a logarithm.
        measured_stages: The stages, counted from 1, at which `strengths` were measured.
    """

    source: str | None = None
    unit: tuple[str, ...] = ()
    time: str | None = None
    periods: tuple[str, ...] = ()
    covariates: tuple[str, ...] | None = None
    rows: NonNegativeInt | None = None
    expressions: dict[str, bool] = Field(default_factory=dict)
    gathered: str | None = None
    rows_used: NonNegativeInt | None = None
    ended: NonNegativeInt = 0
    censored: NonNegativeInt = 0
    calendar: bool = False
    dose: DoseFacts = Field(default_factory=DoseFacts)
    today: Mean | None = None
    negative_share: Share = 0
    nudged_share: Share | None = None
    nudged_outcome_share: Share | None = None
    carry_over: Mean | None = None
    likeness: dict[str, Likeness] = Field(default_factory=dict)
    measured_stages: tuple[PositiveInt, ...] = ()
    strengths: dict[str, Strength] = Field(default_factory=dict)
    asked: Asked | None = None

    @model_validator(mode="after")
    def _has_each_measured_stage(self) -> Self:
        for strength in self.strengths.values():
            if not len(strength.action) == len(strength.outcome) == len(self.measured_stages) > 0:
                raise ValueError("strengths and measured_stages differ in length")
        return self


def merged(
    blocks: Sequence[LogProfile], weights: Sequence[float], shared: bool = False
) -> LogProfile:
    """The profile of several blocks of units. Counts add up, and the rest is a weighted mean.

    If the blocks may have `shared` their shocks, their errors are taken not to cancel.
    """
    shares, first = np.divide(weights, np.sum(weights)), blocks[0]
    update: dict[str, object] = {}
    for name in ("rows", "rows_used", "ended", "censored"):
        counts = [getattr(block, name) for block in blocks]
        update[name] = None if None in counts else sum(counts)
    for name in ("negative_share", "nudged_share", "nudged_outcome_share"):
        values = [getattr(block, name) for block in blocks]
        update[name] = None if None in values else min(float(shares @ values), 1.0)
    means = [block.today for block in blocks if block.today]
    update["today"] = _merged_mean(means, shares, shared) if len(means) == len(blocks) else None
    update["calendar"] = any(block.calendar for block in blocks)
    alike = [block for block in blocks if block.measured_stages == first.measured_stages]
    update["strengths"] = {
        name: _mean_strength([block.strengths[name] for block in alike if name in block.strengths])
        for name in first.strengths
    }
    return first.model_copy(update=update)


def _merged_mean(means: Sequence[Mean], shares: np.ndarray, shared: bool) -> Mean:
    error = np.linalg.norm(shares * [mean.error for mean in means], 1 if shared else 2)
    return Mean(value=float(shares @ [mean.value for mean in means]), error=float(error))


def _mean_strength(strengths: Sequence[Strength]) -> Strength:
    action, outcome = np.mean([(each.action, each.outcome) for each in strengths], axis=0).tolist()
    return Strength(action=action, outcome=outcome)
