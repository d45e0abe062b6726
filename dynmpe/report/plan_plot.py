"""A picture of what each design detects."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dynmpe.report import planning
from dynmpe.report.planning import PlanDigest
from dynmpe.report.plots import MARK, RULE, figure_of, literal, prepare


def plot_designs(plan: PlanDigest, ax: Axes | None = None) -> Figure:
    """A line for each level of noise, dotted and hollow where it is extrapolated."""
    table, count = plan.table, plan.table["noise"].nunique()
    ax = prepare(ax, 4.0 + 0.2 * count)
    colours = colormaps["viridis"](np.linspace(0, 0.75, count))
    for (_, rows), colour in zip(table.groupby("noise"), colours, strict=True):
        first, sure = rows.iloc[0], rows["detectable"].mask(rows["extrapolated"])
        label = planning.noise_label(plan, first["noise"])
        if first["noise"]:
            label += f": {planning.change(first['cost'], first['cost_low'], first['cost_high'])}"
        ax.plot(rows["units"], rows["detectable"], ":o", color=colour, markerfacecolor="white")
        (line,) = ax.plot(rows["units"], sure, "-o", color=colour)
        (ax.lines[-2] if sure.isna().all() else line).set_label(label)
    if table["extrapolated"].any():
        ax.plot([], [], ":o", color=RULE, markerfacecolor="white", label="beyond the pilot")
    if plan.effect is not None:
        ax.axhline(plan.effect, color=MARK, linewidth=1, label=f"effect to detect: {plan.effect:g}")
        if (best := plan.cheapest) is not None:
            ring: dict[str, Any] = {"color": MARK, "markersize": 14, "markerfacecolor": "none"}
            ax.plot(best["units"], best["detectable"], "o", label="cheapest design", **ring)

    ax.set(xscale="log", yscale="log", xlabel=f"{plan.nouns.size} in the study")
    outcome = literal(plan.settings.outcome)
    ax.set_ylabel(f"smallest effect on {outcome}\ndetected {plan.power:.0%} of the time")
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_locator(LogLocator(subs=_steps(high / low)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: planning.rounded(value)))
        axis.set_minor_formatter(NullFormatter())
    sizes = table["units"].unique().tolist()
    if np.all(np.diff(np.log(sizes)) > np.ptp(np.log(ax.get_xlim())) / 8):
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
    title = f"noise: cost in {outcome} ({100 * plan.level:g}% interval)"
    fonts: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, title=title, **fonts
    )
    return figure_of(ax)


def _steps(span: float) -> tuple[float, ...]:
    """Where the ticks of a decade go."""
    if span > 300:
        return (1.0,)
    return (1.0, 2.0, 5.0) if span > 10 else (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)
