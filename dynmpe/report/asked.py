"""What `ask` adds to an answer: its choices, a regression, and the command that repeats it."""

import shlex
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dynmpe.design.profile import Asked, Mean, Regression
from dynmpe.report.answer import Answer
from dynmpe.report.figures import Interval
from dynmpe.report.lead import Lead
from dynmpe.report.nudge import as_percent
from dynmpe.report.wording import count, joined

_WHY_THEY_DIFFER = (
    "The two can differ where the action reacts to past outcomes, which the regression ignores, or "
    "where the effect varies between units or levels, since they average it differently."
)
_WITHOUT_UNIT_EFFECTS = (
    " Only the regression takes out lasting traits that the covariates and the past do not show."
)
_UNSAVED = "log.csv"


@dataclass(frozen=True, eq=False)
class Workings:
    """A sentence or a table that has nothing to say is None."""

    asked: Asked
    answer: Answer
    lead: Lead | None

    def choices(self) -> dict[str, str]:
        return {each.topic: f"{each.choice} ({each.reason})." for each in self.asked.choices}

    def command(self, with_folder: bool = True) -> str | None:
        if self.asked.flags is None:
            return None
        file = (self.asked.file if with_folder else self.answer.profile.source) or _UNSAVED
        words = [f"./{file}" if file.startswith("-") else file, *self.asked.flags]
        return shlex.join(["dynmpe", "estimate", *words])

    def command_title(self) -> str:
        if self.asked.flags is None:
            return "No command repeats this result, because an option is a Python object."
        saved = f", with the table saved as {_UNSAVED}" * (self.asked.file is None)
        return f"To repeat this result{saved}:"

    @cached_property
    def rivals(self) -> list[Interval]:
        """The regression's figures on the scale of the lead: now, and if it has lags, lasting."""
        regression, lead = self.asked.regression, self.lead
        if regression is None or lead is None:
            return []
        amount, found = lead.step.amount, regression.slope
        if self._uses_elasticity:
            if regression.elasticity is None:
                return []
            found = regression.elasticity
        elif lead.step.relative:
            amount *= lead.moves.today
        means = [found.now, found.lasting] if regression.lags else [found.now]
        return [self._on_scale(each, amount, regression) for each in means]

    def comparison(self) -> pd.DataFrame | None:
        if not (self.rivals and self.lead):
            return None
        rows = {
            when[:1].upper() + when[1:]: [beside(each, self.lead.suffix) for each in (own, rival)]
            for (when, own), rival in zip(self.lead.horizons.items(), self.rivals, strict=False)
        }
        return pd.DataFrame(rows, ["this answer", "regression"]).T

    def comparison_title(self) -> str:
        regression = self.asked.regression
        assert regression is not None
        effects = f" with {joined(regression.effects)} effects" * bool(regression.effects)
        terms = ["the action", *[f"{count(regression.lags, 'lag')} of it"] * bool(regression.lags)]
        terms += ["the covariates"] * bool(self.answer.profile.covariates)
        logs = ", in logarithms" * (self._uses_elasticity and regression.in_logs)
        partial = self.answer.nudge.partial or "where=" in (self.answer.settings.kernel or "")
        whole = ", over all decisions" * partial
        ways = "block" if regression.by_time else "cluster"
        return (
            f"Beside it, a regression{effects}{logs}{whole}: least squares on {joined(terms)}, "
            f"with errors from {count(regression.clusters, ways)}{' of time' * regression.by_time}."
        )

    def why_they_differ(self) -> str:
        effects = self.asked.regression.effects if self.asked.regression else ()
        settings = self.answer.settings
        exposed = "unit" in effects and not (settings.unit_effects or settings.policy)
        return _WHY_THEY_DIFFER + _WITHOUT_UNIT_EFFECTS * exposed

    def to_dict(self) -> dict[str, Any]:
        regression = None
        if (fit := self.asked.regression) is not None:
            now, lasting = (
                self._interval(each, fit).to_dict() for each in (fit.slope.now, fit.slope.lasting)
            )
            changes = [*(each.to_dict() for each in self.rivals), None, None]
            regression = fit.model_dump(exclude={"slope", "elasticity", "in_logs"}) | {
                "same_period": now,
                "lasting": lasting if fit.lags else None,
                "same_period_change": changes[0],
                "change": changes[1],
            }
        choices = [each.model_dump() for each in self.asked.choices]
        return {"choices": choices, "regression": regression, "command": self.command()}

    @property
    def _uses_elasticity(self) -> bool:
        return bool(self.lead and self.lead.step.percent is not None and self.lead.in_percent)

    def _interval(self, mean: Mean, regression: Regression) -> Interval:
        margin = mean.error * float(stdtrit(regression.clusters - 1, (1 + self.answer.level) / 2))
        return Interval(mean.value, mean.error, mean.value - margin, mean.value + margin)

    def _on_scale(self, mean: Mean, amount: float, regression: Regression) -> Interval:
        change = self._interval(mean, regression).times(amount)
        if not self.answer.in_logs:
            return change.times(100 if self._uses_elasticity else 1)
        ends = np.array([change.value, change.low, change.high])
        assert self.lead is not None
        own = self.lead.on_scale["estimate"].abs().max() * abs(self.lead.step.amount)
        value, low, high = as_percent(ends, max(own, abs(change.value))).tolist()
        return Interval(value, change.error * (high - low) / (np.ptp(ends) or 1), low, high)


def beside(figure: Interval, suffix: str) -> str:
    return "{} ({})".format(*figure.shown(suffix))
