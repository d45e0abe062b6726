"""A plan in plain words."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from dynmpe.report.wording import figure, name_of, paragraph, welfare_of

if TYPE_CHECKING:
    from dynmpe.results.outlook import Outlook

_GUESS = "*"


def text(outlook: "Outlook", effect: float | None) -> str:
    table = outlook.table()
    parts = [paragraph(_question(outlook))]
    if effect is not None:
        parts.append(paragraph(_verdict(outlook, effect)))
    if outlook.findings:
        doubts = (paragraph(finding.text, "- ") for finding in outlook.findings)
        parts.append("\n".join(["Read first:", *doubts]))
    parts.append(_aligned(_cells(outlook, table)))
    marked = table["extrapolated"].any()
    if effect is not None and len(needed := outlook.needed(effect)):
        title = f"The smallest study that detects {effect:g}, at each level of noise"
        parts.append(f"{title}\n{_aligned(_cells(outlook, needed))}")
        marked |= needed["extrapolated"].any()
    parts.append("\n".join(paragraph(note, "- ") for note in _notes(outlook, bool(marked))))
    return "\n\n".join(parts)


def shortfall(outlook: "Outlook", effect: float) -> str:
    """Why there is no cheapest design, and what would do."""
    opening = f"None of these designs detects an effect of {effect:g}."
    needed = outlook.needed(effect)
    if not len(needed):
        reason = "No size would"
        if outlook.pooled:
            reason = "More periods may never do, since the effect seems to differ between units"
        return f"{opening} {reason}. Check its scale against the pilot's estimate."
    smallest = needed.sort_values(["extrapolated", "units"]).index[0]
    ways = (
        _design(outlook, row) + " (a guess)" * bool(row["extrapolated"])
        for _, row in needed.loc[sorted({0, smallest})].iterrows()
    )
    return f"{opening} It would take about {', or '.join(ways)}."


def noise_label(outlook: "Outlook", noise: float) -> str:
    if not noise:
        return "none"
    return f"{100 * noise:g}%" if outlook.settings.get("drawn_levels") else f"{noise:g}"


def rounded(value: float, sign: str = "") -> str:
    """Three digits, without an exponent at everyday sizes."""
    value = float(f"{value:.3g}")
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e12 else f"{value:{sign}z.3g}"


def change(value: float, low: float, high: float) -> str:
    return f"{rounded(value, '+')} ({rounded(low, '+')} to {rounded(high, '+')})"


def _question(outlook: "Outlook") -> str:
    settings, pilot = outlook.settings, outlook.prospects[0].precision.pilot
    size = f"{pilot:,} {outlook.noun}" + f" of {settings['units']:,} units" * outlook.pooled
    welfare = welfare_of(settings, 1 if outlook.pooled else settings["horizon"])
    nudge, each = outlook.nudge, figure(outlook.nudge.size)
    text = (
        f"The study is to measure what {nudge.phrase} does to {welfare}, for one unit. The pilot, "
        f"with {size}, puts that at {rounded(outlook.estimate * nudge.size)}, with a standard "
        f"error of {rounded(outlook.std_error * nudge.size)}."
    )
    if nudge.size != 1:
        text += (
            f" Effects and errors below are slopes, such as the pilot's {rounded(outlook.estimate)}"
            f": multiply them by {each} for that nudge."
        )
    return text


def _design(outlook: "Outlook", row: pd.Series) -> str:
    size, noise = f"{row['units']:,} {outlook.noun}", noise_label(outlook, row["noise"])
    if not row["noise"]:
        return f"{size} with no added noise"
    if outlook.settings.get("drawn_levels"):
        return f"{size} with {noise} of decisions drawn at random"
    return f"{size} with noise of {noise}"


def _verdict(outlook: "Outlook", effect: float) -> str:
    if (row := outlook.cheapest(effect)) is None:
        return shortfall(outlook, effect)
    verdict = (
        f"The cheapest of these designs that detects an effect of {effect:g} is "
        f"{_design(outlook, row)}."
    )
    if row["noise"]:
        total = change(row["total_cost"], row["total_cost_low"], row["total_cost_high"])
        verdict += (
            f" That noise would change {name_of(outlook.settings, 'outcome')} by {total} over the "
            "whole study."
        )
    verdict += " It goes beyond what the pilot can show." * bool(row["extrapolated"])
    table = outlook.table()
    smaller = table[(table["detectable"] <= effect) & (table["units"] < row["units"])]
    if len(smaller := smaller[~smaller["extrapolated"]]):
        verdict += (
            f" That counts {outlook.noun} as free: if they are not, "
            f"{_design(outlook, smaller.iloc[0])} would do too."
        )
    return verdict


def _cells(outlook: "Outlook", table: pd.DataFrame) -> list[list[str]]:
    def cells(row: Any) -> list[str]:
        return [
            f"{row.units:,}",
            noise_label(outlook, row.noise),
            rounded(row.std_error),
            rounded(row.detectable),
            change(row.cost, row.cost_low, row.cost_high) if row.noise else "0",
            rounded(row.total_cost, "+") if row.noise else "0",
            _GUESS * row.extrapolated,
        ]

    cost = f"cost, as a change ({100 * outlook.level:g}% interval)"
    header = [outlook.noun, "noise", "std. error", "detects", cost, "in all", ""]
    return [header, *map(cells, table.itertuples())]


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _notes(outlook: "Outlook", marked: bool) -> list[str]:
    settings = outlook.settings
    action, outcome = name_of(settings, "action"), name_of(settings, "outcome")
    notes = [
        f"Detects: the smallest effect that the study would tell from zero {outlook.power:.0%} of "
        f"the time. The pilot fixes it to within about {2 * outlook.roughness:.0%}, so a smaller "
        "difference between levels of noise may be chance."
    ]
    scope = "afresh for each unit and period, wherever the nudge applies"
    if drawn := settings.get("drawn_levels"):
        notes.append(
            f"Noise: the share of decisions in which {action} is drawn evenly from "
            f"{', '.join(map(str, drawn))}, {scope}."
        )
    elif own := settings.get("own_noise"):
        notes.append(
            f"Noise: the standard deviation of a random amount added to {action}, {scope}. Today "
            f"{action} varies by about {own:.2g} beyond what the history explains."
        )
    if any(each.noise for each in outlook.prospects):
        each = "one unit and period of noise" if outlook.pooled else "one unit"
        notes.append(
            f"Cost: what the noise does to {outcome}, for {each}, and in all for the study. "
            "Below zero is a fall."
        )
    guess = f"A row marked {_GUESS} goes beyond what the pilot can show, and is only a guess."
    return notes + [guess] * marked
