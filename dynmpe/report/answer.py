"""The figures of an answer, in sentences."""

import pandas as pd

from dynmpe.report.figures import Figures, Interval
from dynmpe.report.wording import count, discounted, number, rounded, welfare_of


class Answer(Figures):
    """A sentence that has nothing to say is None."""

    def question(self) -> str:
        repeated = self.nudge.every_period and max(self.horizon, self.settings.horizon) > 1
        when = " in every period" * (repeated and not self.nudge.partial and not self._jumps)
        return f"What would {self.nudge.phrase}{when} do to {self.subject}?"

    def sentence(self, doubted: bool) -> str:
        """The answer. If it is `doubted`, it is put as no more than what the figures say."""
        figure, suffix = (self.percent, "%") if self.in_logs else (self.effect, "")
        assert figure is not None
        nudge, (welfare, tail) = self.nudge.phrase, self._welfare()
        opening = nudge[:1].upper() + nudge[1:]
        if doubted and figure.sign:
            opening = f"At face value, {nudge}"
        elif not figure.sign:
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
                f"In {name}{each}": (self.effect.times(1 / self.periods), ""),
            }
        else:
            whole = count(self.scored, self.nouns.whole) + " used" * bool(self.settings.rows_used)
            rows = {
                self.nouns.average.format(span=span): (self.effect, ""),
                f"Share of today's {self._today_shown}": (self.percent, "%"),
                per_period: (self.per_period, ""),
                f"Whole log, {whole}": (self.whole_log, ""),
            }
        shown = {label: each.shown(suffix) for label, (each, suffix) in rows.items() if each}
        return pd.DataFrame(shown, ["change", f"likely range ({100 * self.level:g}%)"]).T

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
        parts, profile = [], self.profile
        if self.nudge.partial and profile.nudged_share and profile.nudged_share < 0.995:
            share = f"{100 * profile.nudged_share:.2g}%"
            but = ", except for the elasticity" * bool(self.elasticities and not profile.dose.name)
            parts.append(
                f"The nudge reaches {share} of decisions; these figures average over all{but}."
            )
        if self.builds_up and profile.carry_over and self.nudge.every_period:
            tenths = round(10 * profile.carry_over.value)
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

    def analyst_notes(self) -> list[str]:
        """How to get other figures."""
        value, low, high = (
            number(each, self.slope.error)
            for each in (self.slope.value, self.slope.low, self.slope.high)
        )
        notes = [
            f"The slope itself, the estimate, is {value} ({self.interval_name} {low} to {high}), "
            f"and the nudge is {self.nudge.size:.6g} times it. Choose another with size= or --size."
        ]
        if self.action.guessed or self.outcome.guessed:
            notes.append(
                "Say which columns are natural logarithms with logarithms= or --logarithms; "
                "leave it empty if none is."
            )
        return notes

    def notes(self) -> list[str]:
        """How to read the figures."""
        notes = [
            f"The likely range is the {self.interval_name}. It allows for chance, but not for "
            "hidden factors or for what a warning describes.",
            "The figures follow the slope at today's policy, so they hold for small changes only. "
            "For a large change, use `dynmpe change`.",
        ]
        if self.nudge.large:
            notes.append("This nudge is already large beside the variation in the log.")
        if self.why_no_percent:
            notes.append(f"No percentage is given, because {self.why_no_percent}.")
        if self.outcome.is_log:
            notes.append("No figure is given for the whole log: a sum of logarithms is no amount.")
        return notes

    @property
    def _jumps(self) -> bool:
        return self.settings.nudge_kind == "jump"

    @property
    def _acted_on(self) -> str:
        return self.action.name if self.nudge.percent is None else self.action.quantity

    @property
    def _today_shown(self) -> str:
        return rounded(self.today, self.today / 10) + self.nouns.per if self.today else ""

    def _welfare(self) -> tuple[str, str]:
        """What is affected, and the words that follow the amount."""
        settings, whom = self.settings, " for the average unit" * (not self.in_logs)
        if settings.pooled:
            lags = settings.max_lag
            after = f"for {count(lags, 'period')} after" if lags else "in the period of"
            note = discounted(settings) * bool(lags)
            return self.subject, f" a period{whom}, counting effects {after} each nudge{note}"
        if self.in_logs and self.has_periods:
            return self.subject, f", on average over {self.horizon} periods{discounted(settings)}"
        if self.in_logs:
            settings = settings.updated(outcome=self.subject, discount=1.0)
        return welfare_of(settings, self.horizon), whom


def _size_of(figure: Interval) -> str:
    return figure.shown()[0].lstrip("+-")
