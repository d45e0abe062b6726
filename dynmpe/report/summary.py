"""What a result says, in sentences and formatted tables that a terminal and a page share."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.engine.score import HEADLINE
from dynmpe.report import wording
from dynmpe.report.wording import count, number, paragraph

LATER = "later"


class Text(str):
    """A string that shows as it prints, in a REPL and a notebook too."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False)
class Digest:
    """A result's main tables, and the words for them."""

    settings: dict[str, Any]
    warnings: tuple[str, ...]
    level: float
    units: int
    clusters: int
    estimators: pd.DataFrame
    lags: pd.DataFrame
    diagnostics: pd.DataFrame
    weight_sample: Array

    @property
    def pooled(self) -> bool:
        return bool(self.settings.get("pooled"))

    @property
    def horizon(self) -> int:
        return self.weight_sample.shape[1]

    def figures(self, factor: float = 1.0) -> tuple[str, str]:
        """The estimate and its interval, for `factor` times the nudge."""
        row = self.estimators.iloc[0]
        estimate, low, high = (
            number(factor * row[name], factor * row["std_error"])
            for name in ("estimate", "conf_low", "conf_high")
        )
        return estimate, f"{100 * self.level:g}% interval {low} to {high}"

    def answer(self) -> str:
        estimate, interval = self.figures()
        when, each = (" in one period", " and period") if self.pooled else ("", "")
        return (
            f"The marginal effect of {wording.nudge_of(self.settings)}{when} on "
            f"{wording.welfare_of(self.settings, self.horizon)} is {estimate} for the average "
            f"unit{each} ({interval})."
        )

    def reading(self) -> str:
        """The units of the answer, and whether its sign is settled."""
        outcome = wording.name_of(self.settings, "outcome")
        text = (
            f"That is a slope at the current policy, in {outcome} per unit of nudge, and not a "
            "forecast for a large change"
        )
        if small := wording.one_percent(self.settings):
            estimate, interval = self.figures(small[1])
            text += f": {small[0]} would have an effect of about {estimate} ({interval})"
        row = self.estimators.iloc[0]
        unsettled = row["conf_low"] <= 0 <= row["conf_high"]
        return f"{text}.{' The interval includes zero: the sign is not settled.' * int(unsettled)}"

    def changed_target(self) -> str | None:
        max_lag = self.settings.get("max_lag")
        if self.pooled or max_lag is None or max_lag >= self.horizon - 1:
            return None
        when = f"more than {count(max_lag, 'period')} after" if max_lag else "after the period of"
        return (
            f"The target has changed: with max_lag={max_lag}, effects that come {when} a nudge "
            "are left out, so this is not the full long-run effect."
        )

    def timing(self) -> str | None:
        """The split into now and later."""
        if len(self.lags) == 1:
            return None
        if self.settings.get("final_outcome"):
            return (
                "The outcome comes once, at the end, so the split is by distance to the final "
                "outcome: lag 0 is the nudge at a unit's last stage, and the rest are earlier."
            )
        if self.pooled:
            now = number(self.lags["estimate"].iloc[0], self.lags["std_error"].iloc[0])
            return (
                f"Of the total, {now} comes in the same period as the nudge. Once the lags have "
                "died away, their undiscounted total is what a lasting nudge does in each period."
            )
        error, effects = self.estimators["std_error"].iloc[0], self.lags["estimate"]
        return (
            f"Of the total, {number(effects.iloc[0], error)} comes in the same period as the "
            f"nudge, which is all that a myopic analysis sees, and "
            f"{number(effects.iloc[1:].sum(), error)} comes later."
        )

    def basis(self) -> str:
        """What the estimate was computed from."""
        settings, units = self.settings, count(self.units, "unit")
        if self.clusters:
            units += f" in {count(self.clusters, 'cluster')}"
        learners = dict.fromkeys(settings.get(f"{role}_learner") for role in ("outcome", "weight"))
        named = {
            "kernel": settings.get("kernel"),
            "learner": " and ".join(str(learner) for learner in learners if learner),
            "known policy": settings.get("policy"),
            "dropout": settings.get("dropout"),
            "allowing for": "unit effects" * bool(settings.get("unit_effects")),
            "split by": "blocks of time" * (settings.get("split") == "time"),
            "folds": settings.get("folds"),
            "repeats": settings.get("repeats") if settings.get("repeats") != 1 else None,
        }
        parts = [f"{name} {value}" for name, value in named.items() if value]
        periods = count(settings["horizon"] if self.pooled else self.horizon, "period")
        if "first_period" in settings:
            periods += f", from {settings['first_period']} to {settings['last_period']}"
        return f"{'; '.join([units, periods, *parts])}.{self._rows_used()}"

    def _rows_used(self) -> str:
        if not self.pooled:
            return ""
        settings = self.settings
        reasons = {
            "no_history": "start a series or follow a gap, and so supply history only",
            "no_follow_up": f"lack the next {count(settings['max_lag'], 'period')}",
            "short_series": "are in series too short for unit effects",
            "empty": "have no action or outcome",
        }
        unused = [f"{n:,} {reasons[reason]}" for reason, n in settings["rows_unused"].items()]
        return (
            f" Of {count(settings['rows'], 'row')}, {settings['rows_used']:,} are used as "
            f"decisions; {'; '.join(unused)}."
        )

    def label_lags(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by lag with its rows named in words."""
        if self.settings.get("final_outcome"):
            first, last = "last stage (lag 0)", "earlier stages"
        else:
            first, last = "same period", "later periods"
        labels = [{0: first, LATER: last}.get(lag, f"lag {lag}") for lag in table.index]
        return table.set_axis(pd.Index(labels))

    def lag_cells(self) -> pd.DataFrame:
        return cells(self.label_lags(self.lags), self.level)

    def estimator_cells(self) -> pd.DataFrame:
        marked = self.estimators["ignores_nuisance_error"].items()
        labels = pd.Index([f"{name}{'*' * int(mark)}" for name, mark in marked])
        return cells(self.estimators.set_axis(labels), self.level)

    def nuisance_note(self) -> str:
        marked = self.estimators["ignores_nuisance_error"].any()
        return "* For comparison only: this interval ignores nuisance error." if marked else ""

    def text(self) -> Text:
        blocks = [paragraph(self.answer()), paragraph(self.reading())]
        if changed := self.changed_target():
            blocks.append(paragraph(changed))
        if timing := self.timing():
            blocks += [paragraph(timing), _aligned(self.lag_cells())]
        estimators = f"{_aligned(self.estimator_cells())}\n{self.nuisance_note()}".rstrip()
        blocks += [estimators, paragraph(self.basis())]
        if self.warnings:
            bullets = (paragraph(warning, "- ") for warning in self.warnings)
            blocks.append("\n".join(["Warnings:", *bullets]))
        return Text("\n\n".join(blocks))


def cells(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """A table of effects as text, every row to the same decimal place."""
    errors = table["std_error"]
    scale = errors.iloc[0] if table.index[0] == HEADLINE else errors[errors > 0].median()
    shown = table[["estimate", "std_error", "conf_low", "conf_high"]].map(number, error=scale)
    interval = (shown["conf_low"] + " to " + shown["conf_high"]).where(errors.notna(), "too few")
    columns = {
        "estimate": shown["estimate"],
        "std. error": shown["std_error"],
        f"{100 * level:g}% interval": interval,
        "p-value": table["p_value"].map(wording.p_value_text),
    }
    for size in {"units", "rows"} & set(table):
        columns[size] = table[size].map("{:,}".format)
    if "cumulative" in table:
        total = table[["cumulative", "cumulative_low", "cumulative_high"]].map(number, error=scale)
        del columns["std. error"], columns["p-value"]
        columns["running total"] = total["cumulative"]
        columns["its interval"] = total["cumulative_low"] + " to " + total["cumulative_high"]
    return pd.DataFrame({name: list(text) for name, text in columns.items()}, table.index)


def _aligned(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], *map(list, table.itertuples())]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([label.ljust(first), *map(str.rjust, row, widths)]) for label, *row in rows
    )
