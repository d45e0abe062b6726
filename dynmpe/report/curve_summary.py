"""What a curve of finite changes says, in the sentences and the table of a terminal or a page."""

from dataclasses import dataclass, replace

import pandas as pd

from dynmpe.design.description import Description
from dynmpe.report import wording
from dynmpe.report.figures import Interval
from dynmpe.report.findings import undermining
from dynmpe.report.grounds import confounding
from dynmpe.report.summary import NO_WARNINGS, Digest, Text, bullets
from dynmpe.report.wording import number, paragraph


@dataclass(frozen=True, eq=False)
class CurveDigest:
    """`table` has single intervals and `band` simultaneous ones, both in order of size.

    `best_share` is the best change over today's outcome, with the error that the two share.
    """

    minimize: bool
    exact_shares: bool
    best_share: Interval | None
    warnings: tuple[str, ...]
    level: float
    table: pd.DataFrame
    band: pd.DataFrame
    best: pd.Series
    at_zero: Digest

    @property
    def settings(self) -> Description:
        return self.at_zero.settings

    @property
    def trusted(self) -> pd.DataFrame:
        """The rows that the log supports, other than size 0."""
        return self.table[self.table["supported"] & (self.table["size"] != 0)]

    @property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    @property
    def doubted(self) -> bool:
        return bool(
            undermining(self.at_zero.findings, self.settings, Interval.of(self.best).clearance)
        )

    @property
    def settled(self) -> bool:
        return not self.doubted and bool(Interval.of(self.best).sign or not self.best["size"])

    def title(self) -> str:
        return f"What changing {self.settings.action} would do to {self.settings.outcome}"

    def nudge(self, size: float) -> str:
        """The nudge at one size, in words."""
        if (percent := self.settings.nudge_percent) and not self.exact_shares:
            share = (
                size * percent / 100 * (-1 if str(self.settings.nudge).startswith("lower") else 1)
            )
            if abs(share) >= 1:
                return f"{wording.nudge_of(self.settings)}, at size {size:g}"
            size *= 1 + share / 2
        return replace(self.at_zero.answer, size=size).nudge.phrase

    def answer(self) -> str:
        """The best size that the log supports, and what it would do."""
        settings, best, trusted = self.settings, self.best, self.trusted
        welfare = wording.welfare_of(settings, self.at_zero.answer.horizon)
        lower = self.minimize
        if not len(trusted):
            return "None of these sizes is a nudge that the log supports, so there is no best one."
        if best["size"] == 0:
            return (
                f"No supported size is estimated to {'lower' if lower else 'raise'} {welfare}, so "
                "the best of them is to leave the policy as it is."
            )
        figures = (
            *best[["estimate", "conf_low", "conf_high", "level"]],
            best["level"] - best["estimate"],
        )
        estimate, low, high, after, before = (number(x, best["std_error"]) for x in figures)
        when, each = self.at_zero.answer.nouns.once
        allowance = ", allowing for the choice of size" * (len(trusted) > 1)
        opening = "The best supported size is" if len(self.table) > 1 else "The size is"
        doubted = "at face value, " * self.doubted
        return (
            f"{opening} {best['size']:g}: {doubted}{self.nudge(best['size'])}{when} would change "
            f"{welfare} by {estimate} for the average unit{each} ({self.percent} interval {low} to "
            f"{high}{allowance}), from {before} to {after}.{self._in_percent()}"
        )

    def _in_percent(self) -> str:
        size = float(self.best["size"])
        answer, periods = self.at_zero.answer, 1.0
        span = " a period" * (answer.in_logs and answer.has_periods)
        if answer.repeats and not answer.has_periods and (lags := len(self.at_zero.lags)) > 1:
            # A nudge in one period is followed over several, and today's level is that of one.
            periods = sum(self.settings.discount**lag for lag in range(lags))
            span = f", on average over those {lags} periods"
        secant, share = Interval.of(self.best).times(1 / size / periods), self.best_share
        answer = replace(
            answer, slope=secant, size=size, share=share and share.times(1 / size / periods)
        )
        if answer.percent is None:
            return ""
        value, interval = answer.percent.shown("%")
        return f" That is {value}{f' in {answer.subject}' * answer.in_logs}{span} ({interval})."

    def reading(self) -> str:
        """How settled that is, and what the slope alone would have promised."""
        best, sizes, sentences = self.best, self.trusted["size"], []
        slope, guess = self.at_zero.answer.slope, self.at_zero.answer.guess()
        is_all = self.settings.nudge_kind == "jump" and best["size"] == 1
        if best["size"] and best["conf_low"] <= 0 <= best["conf_high"]:
            sentences.append("That interval includes zero: the gain is not settled.")
        elif best["size"] and len(sizes) > 1 and (sizes / best["size"]).max() <= 1 and not is_all:
            sentences.append(
                "It is the last supported size that way: the true best may lie beyond."
            )
        estimate, low, high = (number(x, slope.error) for x in (slope.value, slope.low, slope.high))
        tangent = f"The slope at size 0 is {estimate} ({self.percent} interval {low} to {high})"
        if best["size"]:
            promised = number(slope.value * best["size"], best["std_error"])
            tangent += f", which multiplied out would give {promised}"
        goal = f"Best means the {'lowest' if self.minimize else 'highest'} outcome."
        if self.at_zero.lead:
            sentences.append(f"For a small change: {self.at_zero.sentence()}")
        return " ".join([*sentences, f"{tangent}.", goal, *filter(None, [guess])])

    def cells(self) -> pd.DataFrame:
        """The table as text. A size that is not supported shows no figures to quote."""
        table, errors = self.table, self.trusted["std_error"]
        shown = table[["estimate", "conf_low", "conf_high", "level"]].map(
            number, error=errors.median() if len(errors) else table["level_std_error"].min()
        )
        known, interval = table["supported"], shown["conf_low"] + " to " + shown["conf_high"]
        columns = {
            "change": shown["estimate"].where(known, "-"),
            f"{self.percent} interval": interval.where(table["size"] != 0, "-").where(
                known, "not supported"
            ),
            "level": shown["level"].where(known, "-"),
            "effective sample": table["effective_size"].map(lambda units: f"{int(units + 1e-6):,}"),
        }
        sizes = pd.Index([f"{size:g}" for size in table["size"]], name="size")
        return pd.DataFrame(columns).set_axis(sizes)

    def legend(self) -> str:
        nouns = self.at_zero.answer.nouns
        example = min((size for size in self.table["size"][::-1] if size), key=abs, default=1.0)
        return (
            f"Size {example:g} means {self.nudge(example)}, {nouns.when}. The level is the "
            f"outcome that results. The effective sample is how many {nouns.scored} "
            "the log is worth at that size."
        )

    def rests_on(self) -> dict[str, str]:
        """How strong a hidden factor must be is known for the slope alone, so it is not said."""
        return self.at_zero.rests_on() | {
            "Hidden factors": confounding(self.settings, False, 0, {})
        }

    def text(self, warnings: str | None = None) -> Text:
        """`warnings` is a line to stand in place of their texts."""
        blocks = [paragraph(self.answer()), paragraph(self.reading())]
        if self.warnings:
            blocks.append(warnings or bullets("Warnings:", self.warnings))
        else:
            blocks.append(paragraph(NO_WARNINGS))
        cells = self.cells().reset_index()
        widths = [max(map(len, [name, *cells[name]])) + 2 for name in cells.columns]
        table = cells.to_string(index=False, col_space=widths)
        lines = self.rests_on() | {"Method": self.at_zero.method()}
        grounds = [f"{name}: {text}" for name, text in lines.items()]
        blocks += [table, paragraph(self.legend()), bullets("What it rests on:", grounds)]
        return Text("\n\n".join(blocks))
