"""What a curve of finite changes says, in the sentences and the table of a terminal or a page."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dynmpe.report import wording
from dynmpe.report.summary import Text
from dynmpe.report.wording import count, number, paragraph


@dataclass(frozen=True, eq=False)
class CurveDigest:
    """`table` has single intervals and `band` simultaneous ones, both in order of size."""

    settings: dict[str, Any]
    warnings: tuple[str, ...]
    level: float
    table: pd.DataFrame
    band: pd.DataFrame
    best: pd.Series
    slope: pd.Series

    @property
    def trusted(self) -> pd.DataFrame:
        """The rows that the log supports, other than size 0."""
        return self.table[self.table["supported"] & (self.table["size"] != 0)]

    @property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    def title(self) -> str:
        action, outcome = (wording.name_of(self.settings, role) for role in ("action", "outcome"))
        return f"What changing {action} would do to {outcome}"

    def nudge(self, size: float) -> str:
        """The nudge at one size, in words."""
        settings, unit = self.settings, wording.nudge_of(self.settings)
        kind = settings.get("nudge") and settings.get("nudge_kind")
        if kind == "jump":
            return f"{unit} in {'all' if size == 1 else f'a random {100 * size:g}% of'} decisions"
        action = wording.name_of(settings, "action")
        # Only a kernel of unit strength reads as its size. A relative one compounds.
        for verb, opposite in (("raising", "lowering"), ("lowering", "raising")):
            for amount, moved in (("1", abs(size)), ("100%", _compounded(verb, size))):
                before, found, scope = f"{unit} ".partition(f"{verb} {action} by {amount} ")
                if found and not before and moved:
                    shown = f"{moved:g}" if amount == "1" else f"{100 * moved:.3g}%"
                    return f"{verb if size > 0 else opposite} {action} by {shown} {scope}".strip()
        if kind == "diffusion" and unit.startswith(noise := "adding noise of variance 1 "):
            return f"adding noise of variance {size:g} {unit.removeprefix(noise)}"
        return f"{unit}, at size {size:g}"

    def answer(self) -> str:
        """The best size that the log supports, and what it would do."""
        settings, best, trusted = self.settings, self.best, self.trusted
        welfare = wording.welfare_of(settings, 1 if settings.get("pooled") else settings["horizon"])
        lower = settings["minimize"]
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
        when, each = (", in one period,", " and period") if settings.get("pooled") else ("", "")
        allowance = ", allowing for the choice of size" * (len(trusted) > 1)
        opening = "The best supported size is" if len(self.table) > 1 else "The size is"
        return (
            f"{opening} {best['size']:g}: {self.nudge(best['size'])}{when} would change {welfare} "
            f"by {estimate} for the average unit{each} ({self.percent} interval {low} to {high}"
            f"{allowance}), from {before} to {after}."
        )

    def reading(self) -> str:
        """How settled that is, and what the slope alone would have promised."""
        best, sizes, slope, sentences = self.best, self.trusted["size"], self.slope, []
        is_all = self.settings.get("nudge_kind") == "jump" and best["size"] == 1
        if best["size"] and best["conf_low"] <= 0 <= best["conf_high"]:
            sentences.append("That interval includes zero: the gain is not settled.")
        elif best["size"] and len(sizes) > 1 and (sizes / best["size"]).max() <= 1 and not is_all:
            sentences.append(
                "It is the last supported size that way: the true best may lie beyond."
            )
        estimate, low, high = (
            number(slope[name], slope["std_error"])
            for name in ("estimate", "conf_low", "conf_high")
        )
        tangent = f"The slope at size 0 is {estimate} ({self.percent} interval {low} to {high})"
        if best["size"]:
            promised = number(slope["estimate"] * best["size"], best["std_error"])
            tangent += f", which multiplied out would give {promised}"
        goal = f"Best means the {'lowest' if self.settings['minimize'] else 'highest'} outcome."
        return " ".join([*sentences, f"{tangent}.", goal])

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
        pooled = self.settings.get("pooled")
        when = "in one period" if pooled else "at each stage that is nudged"
        example = min((size for size in self.table["size"][::-1] if size), key=abs, default=1.0)
        return (
            f"Size {example:g} means {self.nudge(example)}, {when}. The level is the outcome that "
            f"results. The effective sample is how many {'decisions' if pooled else 'units'} "
            "the log is worth at that size."
        )

    def basis(self) -> str:
        settings = self.settings
        learners = dict.fromkeys(settings.get(f"{role}_learner") for role in ("outcome", "weight"))
        named = {
            "kernel": settings.get("kernel"),
            "learner": " and ".join(filter(None, learners)),
            "known policy": settings.get("policy"),
            "dropout": settings.get("dropout"),
            "folds": settings.get("folds"),
        }
        sizes = [count(settings["units"], "unit"), count(settings["horizon"], "period")]
        return "; ".join([*sizes, *(f"{k} {value}" for k, value in named.items() if value)]) + "."

    def text(self, warnings: str | None = None) -> Text:
        """`warnings` is a line to stand in place of their texts."""
        blocks = [paragraph(self.answer()), paragraph(self.reading())]
        if self.warnings:
            bullets = (paragraph(warning, "- ") for warning in self.warnings)
            blocks.append(warnings or "\n".join(["Warnings:", *bullets]))
        cells = self.cells().reset_index()
        widths = [max(map(len, [name, *cells[name]])) + 2 for name in cells.columns]
        table = cells.to_string(index=False, col_space=widths)
        return Text(
            "\n\n".join([*blocks, table, paragraph(self.legend()), paragraph(self.basis())])
        )


def _compounded(verb: str, size: float) -> float:
    """The share by which a relative shift moves the action, or 0 where that would mislead."""
    signed = size if verb == "raising" else -size
    return abs(signed + signed**2 / 2) if abs(size) < 1 else 0.0
