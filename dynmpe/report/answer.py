"""The effect of a natural nudge: in the outcome's units, in percent, per period and in all."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.report.basis import Basis
from dynmpe.report.logarithms import Column, column_of
from dynmpe.report.nudge import Nudge, as_percent, natural_nudge
from dynmpe.report.tables import scaled
from dynmpe.report.wording import count, discounted, number, rounded, welfare_of

_MOST_NEGATIVE_SHARE = 0.01
_CLEAR_OF_ZERO = 5  # standard errors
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

    def shown(self, suffix: str = "") -> tuple[str, str]:
        error = max(self.error, abs(self.value) / 10)
        value, low, high = (
            rounded(each, error, signed=True) + suffix for each in (self.value, self.low, self.high)
        )
        return value, f"{low} to {high}"


@dataclass(frozen=True, eq=False)
class Answer:
    """`slope` and `first_lag` are for the whole kernel; every other figure is for the `nudge`."""

    settings: Mapping[str, Any]
    basis: Basis
    level: float
    units: int
    slope: Interval
    first_lag: Interval
    weights: Array
    size: float | None

    @cached_property
    def action(self) -> Column:
        return column_of("action", self.settings, self.basis)

    @cached_property
    def outcome(self) -> Column:
        return column_of("outcome", self.settings, self.basis)

    @cached_property
    def nudge(self) -> Nudge:
        return natural_nudge(self.settings, self.action, self.weights, self.size)

    @property
    def pooled(self) -> bool:
        return bool(self.settings.get("pooled"))

    @property
    def horizon(self) -> int:
        return self.weights.shape[1]

    @property
    def has_periods(self) -> bool:
        """Whether the effect is a total over several periods' outcomes."""
        return self.horizon > 1 and not self.settings.get("final_outcome")

    @property
    def interval_name(self) -> str:
        return f"{100 * self.level:g}% interval"

    @property
    def effect(self) -> Interval:
        return self.slope.times(self.nudge.size)

    @cached_property
    def _periods(self) -> float:
        """What the total would be if every outcome that counts were one."""
        discounts = float(self.settings.get("discount", 1)) ** np.arange(self.horizon)
        return max(float(discounts.sum() if self.has_periods else discounts[-1]), 1e-300)

    @cached_property
    def why_no_percent(self) -> str | None:
        name, basis = self.outcome.name, self.basis
        if self.outcome.is_log:
            gone = basis.ended or self.settings.get("dropout") == "ended"
            return f"{name} counts as zero once a unit has ended" if gone else None
        if self.outcome.guessed:
            return f"{name} may be a logarithm"
        if basis.today is None:
            known = basis.rows_used is not None
            return f"the {'log' if known else 'saved result'} does not show today's {name} in full"
        if basis.negative_share > _MOST_NEGATIVE_SHARE:
            return f"{name} is often below zero"
        if basis.today.value <= _CLEAR_OF_ZERO * basis.today.error:
            return f"today's {name} is too close to zero"
        return None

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
        usable = self.basis.today and not self.why_no_percent and not self.in_logs
        return self.basis.today.value if usable and self.basis.today else None

    @cached_property
    def percent(self) -> Interval | None:
        if self.in_logs:
            each = self.effect.times(1 / self._periods)
            changes = np.array([each.value, each.low, each.high])
            value, low, high = as_percent(changes, each.value).tolist()
            return Interval(
                value, each.error * (high - low) / (each.high - each.low or 1), low, high
            )
        return self.effect.times(100 / self.today) if self.today else None

    @property
    def per_period(self) -> Interval | None:
        return self.effect.times(1 / self._periods) if self.has_periods or self.pooled else None

    @property
    def whole_log(self) -> Interval | None:
        """A sum of logarithms is no total of anything."""
        times = self.settings["rows_used"] if self.pooled else self.units
        return None if self.outcome.is_log else self.effect.times(times)

    @property
    def builds_up(self) -> bool:
        """Whether a change in the action clearly lasts into the next period."""
        lasting = self.basis.carry_over
        return bool(lasting and lasting.value - 2 * lasting.error > _SLIGHT_CARRY_OVER)

    @cached_property
    def elasticities(self) -> dict[str, Interval]:
        """The "same_period" one among the nudged decisions, and the "total" if it is one too."""
        basis, nudge = self.basis, self.nudge
        whole = self._periods if self.in_logs else self.today
        if nudge.percent is None or not whole or (self.action.guessed and not self.action.is_log):
            return {}
        share = basis.nudged_share if self.in_logs else basis.nudged_outcome_share
        if nudge.partial and (not share or basis.censored):
            return {}
        factor = 100 * nudge.size / nudge.percent / whole / (share or 1 if nudge.partial else 1)
        found = {}
        if self.has_periods or self.pooled or self.horizon == 1:
            found["same_period"] = self.first_lag.times(factor)
        # Where nudges pile up, the action moves by more than the 1% that the total is divided by.
        stays_put = basis.carry_over and abs(basis.carry_over.value) < _SLIGHT_CARRY_OVER
        if stays_put and not nudge.partial and self.slope != self.first_lag:
            found["total"] = self.slope.times(factor)
        return found

    def question(self) -> str:
        repeated = self.nudge.every_period and (self.pooled or self.horizon > 1)
        when = " in every period" * (repeated and not self.nudge.partial and not self._jumps)
        return f"What would {self.nudge.phrase}{when} do to {self.subject}?"

    def sentence(self, settled: bool) -> str:
        """The answer. Unless it is `settled`, it is put as no more than what the figures say."""
        figure, suffix = (self.percent, "%") if self.in_logs else (self.effect, "")
        assert figure is not None
        nudge, (welfare, tail) = self.nudge.phrase, self._welfare()
        opening = nudge[:1].upper() + nudge[1:]
        if not settled and figure.sign:
            opening = f"At face value, {nudge}"
        elif not settled:
            value, interval = figure.shown(suffix)
            return (
                f"{opening} would have an effect on {welfare} of anything from {interval}{tail}. "
                f"The best guess is {value}."
            )
        verb, amount = "raise" if figure.value > 0 else "lower", _size_of(figure)
        text = f"{opening} would {verb} {welfare} by about {amount}{suffix}{tail}."
        if self.today and self.percent:
            text += f" That is {_size_of(self.percent)}% of today's {self._today_shown}."
        return text

    def table(self) -> pd.DataFrame:
        """The same effect on each scale that makes sense."""
        span = f" over {self.horizon} periods" * self.has_periods
        per_period = "Average unit, per period"
        rows: dict[str, tuple[Interval | None, str]]
        if self.in_logs:
            each, name = ", per period" * (self.per_period is not None), self.outcome.name
            rows = {
                f"In {self.subject}{each}": (self.percent, "%"),
                f"In {name}{each}": (self.effect.times(1 / self._periods), ""),
            }
        else:
            whole = count(self.units, "such unit")
            if self.pooled:
                whole = f"{count(self.settings['rows_used'], 'row')} used"
            rows = {
                per_period if self.pooled else f"Average unit{span}": (self.effect, ""),
                f"Share of today's {self._today_shown}": (self.percent, "%"),
                per_period: (self.per_period, ""),
                f"Whole log, {whole}": (self.whole_log, ""),
            }
        shown = {label: each.shown(suffix) for label, (each, suffix) in rows.items() if each}
        return pd.DataFrame(shown, ["change", self.interval_name]).T

    def elasticity(self) -> str | None:
        if not self.elasticities:
            return None
        figures = {
            name: f"{figure.shown()[0]} ({figure.shown()[1]})"
            for name, figure in self.elasticities.items()
        }
        if "total" in figures:
            text = f"This is an elasticity of {figures['total']}"
            if "same_period" in figures:
                text += f"; in the period of the nudge alone, {figures['same_period']}"
        elif self.slope == self.first_lag:
            text = f"This is an elasticity of {figures['same_period']}"
        else:
            text = f"In the period of a nudge, the elasticity is {figures['same_period']}"
        return f"{text}: the percentage change in {self.subject} for each 1% on {self._acted_on}."

    def reach(self) -> str | None:
        """Why the total may be more or less than the elasticity suggests."""
        parts, basis = [], self.basis
        if self.nudge.partial and basis.nudged_share and basis.nudged_share < 0.995:
            share = f"{100 * basis.nudged_share:.2g}%"
            but = ", except for the elasticity" * bool(self.elasticities)
            parts.append(f"The nudge reaches {share} of decisions; figures average over all{but}.")
        if self.builds_up and basis.carry_over and (self.pooled or self.nudge.every_period):
            tenths = round(10 * basis.carry_over.value)
            parts.append(
                f"Nudges build up: {f'about {10 * tenths}%' if tenths < 10 else 'all'} of a change "
                f"in {self._acted_on} lasts into the next period, and the effect includes that."
            )
        return " ".join(parts) or None

    def guess(self) -> str | None:
        """The assumption that the answer makes about undeclared logarithms."""
        read = [each for each in (self.action, self.outcome) if each.guessed and each.is_log]
        if not read:
            return None
        names = " and ".join(each.name for each in read)
        verb = "are natural logarithms, as they seem" if read[1:] else "is a natural logarithm"
        return f"This assumes that {names} {verb}{', as it seems' * (len(read) == 1)}."

    def notes(self) -> list[str]:
        """How to read the figures, and how to get others."""
        size = f"{self.nudge.size:.6g}"
        value, low, high = (
            number(each, self.slope.error)
            for each in (self.slope.value, self.slope.low, self.slope.high)
        )
        notes = [
            "The figures follow the slope at today's policy, so they hold for small changes only. "
            "Later decisions are left to that policy. For a large change, use `dynmpe change`.",
            f"The slope itself, the estimate, is {value} ({self.interval_name} {low} to {high}), "
            f"and this nudge is {size} times it. Choose another with size= or --size.",
        ]
        if self.nudge.large:
            notes.append("This nudge is already large beside the variation in the log.")
        if self.why_no_percent:
            notes.append(f"No percentage is given, because {self.why_no_percent}.")
        if self.outcome.is_log:
            notes.append("No figure is given for the whole log: a sum of logarithms is no amount.")
        if self.action.guessed or self.outcome.guessed:
            notes.append(
                "Say which columns are natural logarithms with logarithms= or --logarithms; "
                "leave it empty if none is."
            )
        return notes

    def in_measure(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of slopes as effects of the nudge, in the `measure`."""
        return scaled(table, self.nudge.size * (100 / self._periods if self.in_percent else 1))

    @property
    def measure(self) -> str:
        return f"{self.outcome.quantity} (in %)" if self.in_percent else self.outcome.name

    def to_dict(self) -> dict[str, Any]:
        figures = {
            "effect": self.effect,
            "percent": self.percent,
            "per_period": self.per_period,
            "whole_log": self.whole_log,
            "elasticity": self.elasticities.get("total"),
            "same_period_elasticity": self.elasticities.get("same_period"),
        }
        return {
            "nudge": self.nudge.phrase,
            "size": self.nudge.size,
            "today": self.today,
            "logarithms": [each.name for each in (self.action, self.outcome) if each.is_log],
            **{
                name: each and {"estimate": each.value, "conf_int": [each.low, each.high]}
                for name, each in figures.items()
            },
        }

    @property
    def in_percent(self) -> bool:
        """Whether percentages are small enough to add up over the rows of a table."""
        return self.in_logs and abs(self.effect.value / self._periods) < 0.0999

    @property
    def _jumps(self) -> bool:
        return self.settings.get("nudge_kind") == "jump"

    @property
    def _acted_on(self) -> str:
        return self.action.name if self.nudge.percent is None else self.action.quantity

    @property
    def _today_shown(self) -> str:
        return (
            rounded(self.today, self.today / 10) + " a period" * self.pooled if self.today else ""
        )

    def _welfare(self) -> tuple[str, str]:
        """What is affected, and the words that follow the amount."""
        settings, whom = self.settings, " for the average unit" * (not self.in_logs)
        if self.pooled:
            lags = settings["max_lag"]
            after = f"for {count(lags, 'period')} after" if lags else "in the period of"
            note = discounted(settings) * bool(lags)
            return self.subject, f" a period{whom}, counting effects {after} each nudge{note}"
        if self.in_logs and self.has_periods:
            return self.subject, f", on average over {self.horizon} periods{discounted(settings)}"
        if self.in_logs:
            settings = {**settings, "outcome": self.subject, "discount": 1}
        return welfare_of(settings, self.horizon), whom


def _size_of(figure: Interval) -> str:
    return figure.shown()[0].lstrip("+-")
