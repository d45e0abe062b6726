"""A plan in plain words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from dynmpe.design.description import Description
from dynmpe.design.nouns import Nouns
from dynmpe.report.nudge import Nudge
from dynmpe.report.wording import figure, paragraph, welfare_of

_GUESS, _UNKNOWN = "*", "unknown"


class NoiseFacts(NamedTuple):
    """A continuous action's own variation, or the levels that a discrete one is drawn from."""

    own_noise: float | None
    drawn_levels: list[Any] | None


@dataclass(frozen=True, eq=False)
class PlanDigest:
    """As `PowerAnalysis`, with its tables worked out for the `effect` to detect, if any."""

    settings: Description
    nouns: Nouns
    nudge: Nudge
    per_action: str | None
    noise: NoiseFacts
    pilot: int
    estimate: float
    std_error: float
    roughness: float
    level: float
    power: float
    warnings: tuple[str, ...]
    table: pd.DataFrame
    effect: float | None
    needed: pd.DataFrame
    cheapest: pd.Series | None

    def of_nudge(self, slope: float) -> str:
        """A slope, as the size of the nudge's effect."""
        return rounded(abs(slope * self.nudge.size))

    @property
    def sought(self) -> str:
        """The effect to detect, which the user gave as a slope."""
        if self.effect is None or abs(self.nudge.size) == 1:
            return f"{self.effect:g}"
        return f"{self.of_nudge(self.effect)} (a slope of {self.effect:g})"


def text(plan: PlanDigest) -> str:
    table = plan.table
    parts = [paragraph(_question(plan))]
    if plan.effect is not None:
        parts.append(paragraph(_verdict(plan)))
    if plan.warnings:
        doubts = (paragraph(text, "- ") for text in plan.warnings)
        parts.append("\n".join(["Read first:", *doubts]))
    parts.append(_aligned(_cells(plan, table)))
    marked = table["extrapolated"].any()
    if plan.effect is not None and len(needed := plan.needed):
        title = f"The smallest study that detects {plan.sought}, at each level of noise"
        parts.append(f"{title}\n{_aligned(_cells(plan, needed))}")
        marked |= needed["extrapolated"].any()
    parts.append("\n".join(paragraph(note, "- ") for note in _notes(plan, bool(marked))))
    return "\n\n".join(parts)


def shortfall(plan: PlanDigest) -> str:
    """Why there is no cheapest design, and what would do."""
    opening = f"None of these designs detects an effect of {plan.sought}."
    needed = plan.needed
    if not len(needed):
        return (
            f"{opening} {plan.nouns.no_size_detects}. Check its scale against the pilot's estimate."
        )
    smallest = needed.sort_values(["extrapolated", "units"]).index[0]
    ways = (
        _design(plan, row) + " (a guess)" * bool(row["extrapolated"])
        for _, row in needed.loc[sorted({0, smallest})].iterrows()
    )
    return f"{opening} It would take about {', or '.join(ways)}."


def noise_label(plan: PlanDigest, noise: float) -> str:
    if not noise:
        return "none"
    return f"{100 * noise:g}%" if plan.noise.drawn_levels else f"{noise:g}"


def rounded(value: float, sign: str = "") -> str:
    """Three digits, without an exponent at everyday sizes."""
    if math.isnan(value):
        return _UNKNOWN
    value = float(f"{value:.3g}")
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e12 else f"{value:{sign}z.3g}"


def change(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return _UNKNOWN
    return f"{rounded(value, '+')} ({rounded(low, '+')} to {rounded(high, '+')})"


def _question(plan: PlanDigest) -> str:
    settings = plan.settings
    size = plan.nouns.pilot.format(size=plan.pilot, units=settings.units)
    welfare = welfare_of(settings, 1 if settings.pooled else settings.horizon)
    nudge = plan.nudge
    text = f"The study is to measure what {nudge.phrase} does to {welfare}, for one unit. "
    if math.isnan(plan.estimate):
        return f"{text}The log, with {size}, shows only how much {settings.outcome} varies."
    text += (
        f"The pilot, with {size}, puts that at {rounded(plan.estimate * nudge.size)}, with a "
        f"standard error of {rounded(plan.std_error * nudge.size)}."
    )
    if plan.per_action:
        text += f" Per unit of action: {plan.per_action}"
    return text


def _design(plan: PlanDigest, row: pd.Series) -> str:
    size, noise = f"{row['units']:,} {plan.nouns.size}", noise_label(plan, row["noise"])
    if not row["noise"]:
        return f"{size} with no added noise"
    if plan.noise.drawn_levels:
        return f"{size} with {noise} of decisions drawn at random"
    return f"{size} with noise of {noise}"


def _verdict(plan: PlanDigest) -> str:
    if (row := plan.cheapest) is None:
        return shortfall(plan)
    verdict = (
        f"The cheapest of these designs that detects an effect of {plan.sought} is "
        f"{_design(plan, row)}."
    )
    if row["noise"] and not math.isnan(row["cost"]):
        total = change(row["total_cost"], row["total_cost_low"], row["total_cost_high"])
        verdict += (
            f" That noise would change {plan.settings.outcome} by {total} over the whole study."
        )
    verdict += " It goes beyond what the pilot can show." * bool(row["extrapolated"])
    table = plan.table
    smaller = table[(table["detectable"] <= plan.effect) & (table["units"] < row["units"])]
    if len(smaller := smaller[~smaller["extrapolated"]]):
        verdict += (
            f" That counts {plan.nouns.size} as free: if they are not, "
            f"{_design(plan, smaller.iloc[0])} would do too."
        )
    return verdict


def _cells(plan: PlanDigest, table: pd.DataFrame) -> list[list[str]]:
    def cells(row: Any) -> list[str]:
        return [
            f"{row.units:,}",
            noise_label(plan, row.noise),
            plan.of_nudge(row.std_error),
            plan.of_nudge(row.detectable),
            change(row.cost, row.cost_low, row.cost_high) if row.noise else "0",
            rounded(row.total_cost, "+") if row.noise else "0",
            _GUESS * row.extrapolated,
        ]

    cost = f"cost, as a change ({100 * plan.level:g}% interval)"
    header = [plan.nouns.size, "noise", "std. error", "detects", cost, "in all", ""]
    return [header, *map(cells, table.itertuples())]


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _notes(plan: PlanDigest, marked: bool) -> list[str]:
    settings = plan.settings
    action, outcome = settings.action, settings.outcome
    notes = [
        f"Detects: the smallest effect of {plan.nudge.phrase} that the study would tell from zero "
        f"{plan.power:.0%} of "
        f"the time. The pilot fixes it to within about {2 * plan.roughness:.0%}, so a smaller "
        "difference between levels of noise may be chance."
    ]
    if plan.nudge.size != 1:
        like = f" like the pilot's estimate of {rounded(plan.estimate)}"
        notes.append(
            "The effect to detect, and the columns of the table in Python or JSON, are slopes"
            f"{like * (not math.isnan(plan.estimate))}. The figures here are "
            f"{figure(abs(plan.nudge.size))} times those."
        )
    scope = "afresh for each unit and period, wherever the nudge applies"
    if drawn := plan.noise.drawn_levels:
        notes.append(
            f"Noise: the share of decisions in which {action} is drawn evenly from "
            f"{', '.join(map(str, drawn))}, {scope}."
        )
    elif (own := plan.noise.own_noise) or plan.table["noise"].any():
        note = f"Noise: the standard deviation of a random amount added to {action}, {scope}."
        if own:
            note += f" Today {action} varies by about {own:.2g} beyond what the history explains."
        notes.append(note)
    if plan.table["noise"].any():
        notes.append(
            f"Cost: what the noise does to {outcome}, for {plan.nouns.each}, and in all for the "
            "study. Below zero is a fall."
        )
    guess = f"A row marked {_GUESS} goes beyond what the pilot can show, and is only a guess."
    return notes + [guess] * marked
