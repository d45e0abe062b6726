"""The effect of a natural nudge: in the outcome's units, in percent, per period and in all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.design.description import Description
from dynmpe.design.nouns import Nouns
from dynmpe.design.profile import LogProfile
from dynmpe.report.logarithms import Column, column_of
from dynmpe.report.nudge import Nudge, as_percent, natural_nudge
from dynmpe.report.tables import scaled
from dynmpe.report.wording import rounded

_MOST_NEGATIVE_SHARE = 0.01
_CLEAR_OF_ZERO = 5  # standard errors: a ratio to less is far from normal
_SLIGHT_CARRY_OVER = 0.15


class Interval(NamedTuple):
    """An estimate with its error and its interval."""

    value: float
    error: float
    low: float
    high: float

    @classmethod
    def of(cls, row: pd.Series) -> "Interval":
        return cls(*map(float, row[["estimate", "std_error", "conf_low", "conf_high"]]))

    def times(self, factor: float) -> "Interval":
        low, high = sorted((factor * self.low, factor * self.high))
        return Interval(factor * self.value, abs(factor) * self.error, low, high)

    @property
    def sign(self) -> int:
        """Zero if the interval holds zero."""
        return int(self.low > 0) - int(self.high < 0)

    @property
    def clearance(self) -> float:
        """How many times as wide it could be, and still leave out zero."""
        towards_zero = self.value - self.low if self.value > 0 else self.high - self.value
        return abs(self.value) / towards_zero if towards_zero else np.inf

    def to_dict(self) -> dict[str, Any]:
        return {"estimate": self.value, "conf_int": [self.low, self.high]}

    def shown(self, suffix: str = "") -> tuple[str, str]:
        error = max(self.error, abs(self.value) / 10)
        value, low, high = (
            rounded(each, error, signed=True) + suffix for each in (self.value, self.low, self.high)
        )
        return value, f"{low} to {high}"


@dataclass(frozen=True, eq=False)
class Figures:
    """`slope` and `first_lag` are for the whole kernel; every other figure is for the `nudge`.

    `share` is the slope over today's outcome, with the error that the two have in common.
    """

    settings: Description
    nouns: Nouns
    profile: LogProfile
    level: float
    units: int
    slope: Interval
    first_lag: Interval
    weights: Array
    size: float | None
    share: Interval | None = None

    @cached_property
    def action(self) -> Column:
        return column_of("action", self.settings, self.profile)

    @cached_property
    def outcome(self) -> Column:
        return column_of("outcome", self.settings, self.profile)

    @cached_property
    def nudge(self) -> Nudge:
        return natural_nudge(self.settings, self.action, self.weights, self.size)

    @property
    def repeats(self) -> bool:
        """Whether each unit has an outcome in several periods."""
        return max(self.horizon, self.settings.horizon) > 1 and not self.settings.final_outcome

    @property
    def scored(self) -> int:
        """How many units, or decisions, the estimate is a mean of."""
        return self.settings.rows_used or self.units

    @property
    def horizon(self) -> int:
        return self.weights.shape[1]

    @property
    def has_periods(self) -> bool:
        """Whether the effect is a total over several periods' outcomes."""
        return self.horizon > 1 and not self.settings.final_outcome

    @property
    def interval_name(self) -> str:
        return f"{100 * self.level:g}% interval"

    @property
    def effect(self) -> Interval:
        return self.slope.times(self.nudge.size)

    @cached_property
    def periods(self) -> float:
        """What the total would be if every outcome that counts were one."""
        discounts = float(self.settings.discount) ** np.arange(self.horizon)
        return max(float(discounts.sum() if self.has_periods else discounts[-1]), 1e-300)

    @cached_property
    def why_no_percent(self) -> str | None:
        name, profile = self.outcome.name, self.profile
        if self.outcome.is_log:
            gone = profile.ended or self.settings.dropout == "ended"
            return f"{name} counts as zero once a unit has ended" if gone else None
        if self.outcome.guessed:
            return f"{name} may be a logarithm"
        if profile.today is None:
            known = profile.rows_used is not None
            return f"the {'log' if known else 'saved result'} does not show today's {name} in full"
        if profile.negative_share > _MOST_NEGATIVE_SHARE:
            return f"{name} is often below zero"
        if profile.today.value > _CLEAR_OF_ZERO * profile.today.error:
            return None
        if profile.negative_share or profile.today.value <= 0:
            return f"today's {name} is too close to zero"
        # A few large units make a mean of positive amounts uncertain, but not a share of it.
        return None if self.share else f"the log shows today's {name} too roughly"

    @property
    def in_logs(self) -> bool:
        """Whether the outcome is a logarithm, and the answer a percentage of what it measures."""
        return self.outcome.is_log and not self.why_no_percent

    @property
    def subject(self) -> str:
        return self.outcome.quantity if self.in_logs else self.outcome.name

    @cached_property
    def today(self) -> float | None:
        """What `percent` is of, for an outcome that is no logarithm."""
        usable = self.profile.today and not self.why_no_percent and not self.in_logs
        return self.profile.today.value if usable and self.profile.today else None

    @cached_property
    def percent(self) -> Interval | None:
        if self.in_logs:
            each = self.effect.times(1 / self.periods)
            changes = np.array([each.value, each.low, each.high])
            value, low, high = as_percent(changes, each.value).tolist()
            return Interval(
                value, each.error * (high - low) / (each.high - each.low or 1), low, high
            )
        if self.today and self.share:
            return self.share.times(100 * self.nudge.size)
        return self.effect.times(100 / self.today) if self.today else None

    @property
    def per_period(self) -> Interval | None:
        return self.effect.times(1 / self.periods) if self.repeats else None

    @property
    def whole_log(self) -> Interval | None:
        """A sum of logarithms is no total of anything."""
        return None if self.outcome.is_log else self.effect.times(self.scored)

    @property
    def builds_up(self) -> bool:
        """Whether a change in the action clearly lasts into the next period."""
        lasting = self.profile.carry_over
        return bool(lasting and lasting.value - 2 * lasting.error > _SLIGHT_CARRY_OVER)

    @cached_property
    def elasticities(self) -> dict[str, Interval]:
        """As `Lead.elasticities`, as far as a result without the action's response has them."""
        profile, nudge = self.profile, self.nudge
        whole = self.periods if self.in_logs else self.today
        if nudge.percent is None or not whole or (self.action.guessed and not self.action.is_log):
            return {}
        share = profile.nudged_share if self.in_logs else profile.nudged_outcome_share
        if nudge.partial and (not share or profile.censored):
            return {}
        factor = 100 * nudge.size / nudge.percent / whole / (share or 1 if nudge.partial else 1)
        found = {}
        if self.repeats or self.horizon == 1:
            found["same_period"] = self.first_lag.times(factor)
        # Where nudges pile up, the action moves by more than the 1% that the total is divided by.
        stays_put = profile.carry_over and abs(profile.carry_over.value) < _SLIGHT_CARRY_OVER
        if stays_put and not nudge.partial and self.slope != self.first_lag:
            found["total"] = self.slope.times(factor)
        return found

    def in_measure(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of slopes as effects of the nudge, in the `measure`."""
        return scaled(table, self.nudge.size * (100 / self.periods if self.in_percent else 1))

    @property
    def measure(self) -> str:
        return f"{self.outcome.quantity} (in %)" if self.in_percent else self.outcome.name

    def to_dict(self, elasticities: dict[str, Interval]) -> dict[str, Any]:
        figures = {
            "elasticity": elasticities.get("total"),
            "same_period_elasticity": elasticities.get("same_period"),
            "effect": self.effect,
            "percent": self.percent,
            "per_period": self.per_period,
            "whole_log": self.whole_log,
        }
        return {
            "nudge": self.nudge.phrase,
            "size": self.nudge.size,
            "today": self.today,
            "logarithms": [each.name for each in (self.action, self.outcome) if each.is_log],
            **{name: each and each.to_dict() for name, each in figures.items()},
        }

    @property
    def in_percent(self) -> bool:
        """Whether percentages are small enough to add up over the rows of a table."""
        return self.in_logs and abs(self.effect.value / self.periods) < 0.0999
