"""The figure that people ask for: what if the price were 1% higher?"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from dynmpe.report.figures import Figures, Interval
from dynmpe.report.nudge import as_percent
from dynmpe.report.step import Moves, Step, period_noun
from dynmpe.report.tables import scaled
from dynmpe.report.wording import count, discounted, rounded


class Scale(NamedTuple):
    """Which of today's levels turn an effect per unit of dose into the figure that is shown."""

    times: str | None
    over: str | None


def scale_of(figures: Figures, step: Step) -> Scale:
    if step.each and not figures.in_logs:
        return Scale(None, None)
    times = "dose" if step.relative else "count"
    if step.percent is not None and figures.today:
        return Scale(times, "outcome")
    return Scale(times, None if figures.settings.final_outcome else "count")


@dataclass(frozen=True, eq=False)
class Lead:
    """`per_unit` and `on_scale` have a row for each horizon, from the period of the change on.

    The first is the outcome per unit of dose, and the second that on the scale of `scale_of`.
    """

    figures: Figures
    step: Step
    moves: Moves
    per_unit: pd.DataFrame
    on_scale: pd.DataFrame

    @cached_property
    def in_percent(self) -> bool:
        return self.figures.in_logs or scale_of(self.figures, self.step).over == "outcome"

    @property
    def suffix(self) -> str:
        return "%" * self.in_percent

    @cached_property
    def path(self) -> pd.DataFrame:
        """What the step does at each horizon, in percent or in the outcome's units."""
        path = scaled(self.on_scale, self.step.amount / self._final_discount)
        if not self.figures.in_logs:
            return scaled(path, 100 if self.in_percent else 1)
        percents = as_percent(path, path["estimate"].abs().max())
        stretch = (percents["conf_high"] - percents["conf_low"]) / (
            path["conf_high"] - path["conf_low"]
        )
        return percents.assign(std_error=path["std_error"] * stretch.fillna(100))

    @property
    def lasting(self) -> Interval:
        return Interval.of(self.path.iloc[-1])

    @property
    def now(self) -> Interval | None:
        """None if there is only one horizon to speak of."""
        several = self.figures.repeats and self.figures.settings.max_lag != 0
        return Interval.of(self.path.iloc[0]) if several else None

    @cached_property
    def noun(self) -> str:
        return period_noun(self.figures.settings, self.figures.profile)

    def question(self) -> str:
        if self.counts:
            return f"What does {self.step.each} do to {self.figures.subject}?"
        return f"What would {self.figures.subject} be with {self.step.state}?"

    def sentence(self, doubted: bool) -> str:
        opening = f"with {self.step.state}, {self.figures.subject} would be"
        if self.counts:
            opening = f"{self.step.each} would change {self.figures.subject} by"
        parts = [f"{self._amount(figure)} {when}".strip() for when, figure in self.horizons.items()]
        text = f"{'at face value, ' * doubted}{opening} {', and '.join(parts)}."
        return text[0].upper() + text[1:]

    def table(self) -> pd.DataFrame:
        shown = {
            (when[:1].upper() + when[1:] or f"In {self.figures.subject}"): figure.shown(self.suffix)
            for when, figure in self.horizons.items()
        }
        return pd.DataFrame(shown, ["change", f"likely range ({100 * self.figures.level:g}%)"]).T

    def remark(self) -> str | None:
        """The same as an elasticity, or for each unit of an action that is an amount."""
        figures, action = self.figures, self.figures.profile.dose.name
        if elasticity := self.elasticities.get("total"):
            return "That is an elasticity of {} ({}).".format(*elasticity.shown())
        if self.step.each or figures.in_logs or figures.action.is_log or self.step.amount == 1:
            return None
        value, interval = Interval.of(self.per_unit.iloc[-1]).shown()
        return f"For each extra 1 in {action}, that is {value} in {figures.subject} ({interval})."

    def action_moves(self) -> str | None:
        """How far repeated nudges take the action, since later decisions follow earlier ones."""
        figures, step = self.figures, self.step
        if step.each or not self.now:
            return None
        periods = figures.periods if figures.has_periods else 1
        change = figures.nudge.size * self.moves.total / periods
        if step.percent is not None:
            change = (
                100 * change / self.moves.today if step.relative else as_percent(change, change)
            )
        amount = rounded(abs(change), abs(change)) + "%" * (step.percent is not None)
        name = figures.action.quantity if step.percent is not None else figures.profile.dose.name
        way = "higher" if change > 0 else "lower"
        return f"With later decisions, {name} would end up {amount} {way} on average."

    @cached_property
    def elasticities(self) -> dict[str, Interval]:
        """The "total" and the "same_period" one, if both sides are percentages."""
        action = self.figures.action
        if (
            self.step.percent is None
            or not self.in_percent
            or (action.guessed and not action.is_log)
        ):
            return {}
        rows = scaled(self.on_scale, 1 / self._final_discount)
        found = {"total": Interval.of(rows.iloc[-1]), "same_period": Interval.of(rows.iloc[0])}
        return {"total": found["total"]} if self.figures.settings.final_outcome else found

    def per_unit_label(self) -> str:
        dose, outcome = self.figures.profile.dose, self.figures.outcome.name
        when = list(self.horizons)[-1]
        each = f"time that {dose.name} is {dose.level}" if dose.level else f"1 in {dose.name}"
        return f"The change in {outcome} for each extra {each}{f', {when}' * bool(when)}"

    def to_dict(self) -> dict[str, Any]:
        now = Interval.of(self.per_unit.iloc[0]).to_dict() if self.now else None
        return Interval.of(self.per_unit.iloc[-1]).to_dict() | {
            "same_period": now,
            "step": self.step.state,
            "in_percent": self.in_percent,
            "change": self.lasting.to_dict(),
            "same_period_change": self.now and self.now.to_dict(),
        }

    @property
    def counts(self) -> bool:
        """Whether single actions are counted. A sum of logarithms over periods is no amount."""
        return bool(self.step.each) and not self.figures.in_logs

    @property
    def _final_discount(self) -> float:
        totalled = scale_of(self.figures, self.step) in (("count", None), ("dose", None))
        return self.figures.periods if totalled else 1.0

    @cached_property
    def horizons(self) -> dict[str, Interval]:
        """The figures to show, by when they hold."""
        figures, noun, note = self.figures, self.noun, discounted(self.figures.settings)
        if figures.settings.final_outcome:
            return {
                "" if self.counts else f"after {count(figures.horizon, noun)} of that": self.lasting
            }
        if not self.now:
            return {f"in that {noun}" * figures.repeats: self.lasting}
        span = count(figures.horizon if figures.has_periods else len(self.path) - 1, noun)
        if figures.has_periods:
            later = f"in all over the {span}" if self.counts else f"on average over {span}"
            return {f"in the same {noun}": self.now, later + note: self.lasting}
        later = (
            f"in all, counting the next {span.removeprefix('1 ')}"
            if self.counts
            else f"after {span}"
        )
        return {f"in that {noun}": self.now, later: self.lasting}

    def _amount(self, figure: Interval) -> str:
        value, interval = figure.shown(self.suffix)
        if self.counts:
            return value if figure.sign else f"anything from {interval}"
        if not figure.sign:
            low, high = (end.lstrip("+-") for end in interval.split(" to "))
            return f"between {low} lower and {high} higher"
        return f"{value.lstrip('+-')} {'higher' if figure.sign > 0 else 'lower'}"
