"""A picture of what each design detects."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dynmpe.report import planning
from dynmpe.report.plots import _MARK, _RULE, _figure, _literal, _prepare
from dynmpe.report.wording import name_of

if TYPE_CHECKING:
    from dynmpe.results.outlook import Outlook


def plot_designs(outlook: "Outlook", effect: float | None, ax: Axes | None = None) -> Figure:
    """A line for each level of noise, dotted and hollow where it is extrapolated."""
    table, count = outlook.table(), len(outlook.prospects)
    ax = _prepare(ax, 4.0 + 0.2 * count)
    colours = colormaps["viridis"](np.linspace(0, 0.75, count))
    for (_, rows), colour in zip(table.groupby("noise"), colours, strict=True):
        first, sure = rows.iloc[0], rows["detectable"].mask(rows["extrapolated"])
        label = planning.noise_label(outlook, first["noise"])
        if first["noise"]:
            label += f": {planning.change(first['cost'], first['cost_low'], first['cost_high'])}"
        ax.plot(rows["units"], rows["detectable"], ":o", color=colour, markerfacecolor="white")
        (line,) = ax.plot(rows["units"], sure, "-o", color=colour)
        (ax.lines[-2] if sure.isna().all() else line).set_label(label)
    if table["extrapolated"].any():
        ax.plot([], [], ":o", color=_RULE, markerfacecolor="white", label="beyond the pilot")
    if effect is not None:
        ax.axhline(effect, color=_MARK, linewidth=1, label=f"effect to detect: {effect:g}")
        if (best := outlook.cheapest(effect)) is not None:
            ring: dict[str, Any] = {"color": _MARK, "markersize": 14, "markerfacecolor": "none"}
            ax.plot(best["units"], best["detectable"], "o", label="cheapest design", **ring)

    ax.set(xscale="log", yscale="log", xlabel=f"{outlook.noun} in the study")
    outcome = _literal(name_of(outlook.settings, "outcome"))
    ax.set_ylabel(f"smallest effect on {outcome}\ndetected {outlook.power:.0%} of the time")
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_locator(LogLocator(subs=_steps(high / low)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: planning.rounded(value)))
        axis.set_minor_formatter(NullFormatter())
    if np.all(np.diff(np.log(outlook.sizes)) > np.ptp(np.log(ax.get_xlim())) / 8):
        ax.set_xticks(outlook.sizes, [f"{size:,}" for size in outlook.sizes])
        ax.set_xticks([], minor=True)
    title = f"noise: cost in {outcome} ({100 * outlook.level:g}% interval)"
    fonts: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, title=title, **fonts
    )
    return _figure(ax)


def _steps(span: float) -> tuple[float, ...]:
    """Where the ticks of a decade go."""
    if span > 300:
        return (1.0,)
    return (1.0, 2.0, 5.0) if span > 10 else (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)
