"""Pictures of effects, curves, plans, weights and sampling distributions.

Each function draws on `ax`, or on a new pyplot figure without one, and returns the figure.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.design.description import Description
from dynmpe.report import planning
from dynmpe.report.curve_summary import CurveDigest
from dynmpe.report.planning import PlanDigest
from dynmpe.report.wording import label_of, printable

MAX_ROWS = 100
INK, WASH, RULE, MARK = "#1f5fa8", "#a9c6e8", "#6b7480", "#c2410c"
_WIDTH, HEIGHT = 6.4, 3.6
_AXIS_CHARACTERS = 38
_SHADE, _HATCH = "#eceef1", "#c3c9d1"


def effect_label(settings: Description, level: float, simultaneous: bool = False) -> str:
    band = "simultaneous band" if simultaneous else "interval"
    return f"effect on {literal(settings.outcome)}\n({100 * level:g}% {band})"


def height_for(rows: int) -> float:
    """Inches for a plot with a line for each row."""
    return 1.3 + 0.32 * rows


def plot_stages(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Figure:
    """Effects and their intervals along the stages."""
    ax = prepare(ax, HEIGHT)
    stages, few = np.arange(1, len(table) + 1), len(table) <= 30
    ax.axhline(0, color=RULE, linewidth=0.8)
    ax.vlines(stages, table["conf_low"], table["conf_high"], color=WASH, linewidth=3 if few else 1)
    ax.plot(stages, table["estimate"], "o", color=INK, markersize=6 if few else 2.5)
    ax.set_ylabel(label)
    return _along_stages(ax, table.index)


def plot_rows(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Figure:
    """Effects and their intervals, a line for each row. One with no interval is hollow."""
    if len(table) > MAX_ROWS:
        raise DataError(
            f"{len(table)} rows are too many to draw (the limit is {MAX_ROWS}). "
            "Make fewer groups with bins=, or read the table."
        )
    ax = prepare(ax, height_for(len(table)))
    rows, known = np.arange(len(table)), table["std_error"].notna().to_numpy()
    estimates = table["estimate"].to_numpy()
    ax.axvline(0, color=RULE, linewidth=0.8)
    ax.hlines(rows, table["conf_low"], table["conf_high"], color=WASH, linewidth=3)
    ax.plot(estimates[known], rows[known], "o", color=INK)
    ax.plot(estimates[~known], rows[~known], "o", color=RULE, markerfacecolor="none")
    ax.set_yticks(rows, _distinct([label_of(key) for key in table.index]))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_ylabel(literal(label_of([name for name in table.index.names if name is not None])))
    ax.set_xlabel(label)
    ax.locator_params(axis="x", nbins=5)
    return figure_of(ax)


def plot_response(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Figure:
    """The response at each lag, and its running total in a band."""
    ax = prepare(ax, HEIGHT)
    lags, few = table.index.to_numpy(dtype=float), len(table) <= 30
    ax.axhline(0, color=RULE, linewidth=0.8)
    ax.vlines(lags, table["conf_low"], table["conf_high"], color=WASH, linewidth=3 if few else 1)
    ax.plot(lags, table["estimate"], "o", color=INK, ms=5 if few else 2, label="at this lag")
    low, high = table["cumulative_low"], table["cumulative_high"]
    ax.fill_between(lags, low, high, color=MARK, alpha=0.15, linewidth=0)
    ax.plot(lags, table["cumulative"], color=MARK, label="running total")
    ax.set_xlabel("periods after the nudge")
    ax.set_ylabel(label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(ax)
    return figure_of(ax)


def plot_path(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Figure:
    """The outcome at each lag after a lasting change in the action, in its band."""
    ax, lags = prepare(ax, HEIGHT), np.arange(len(table))
    ax.axhline(0, color=RULE, linewidth=0.8)
    ax.fill_between(lags, table["conf_low"], table["conf_high"], color=WASH, linewidth=0)
    ax.vlines(lags[:1], table["conf_low"][:1], table["conf_high"][:1], color=WASH, linewidth=3)
    ax.plot(lags, table["estimate"], "o-", color=INK, markersize=5 if len(table) <= 30 else 0)
    ax.set_xlabel("periods since the action changed")
    ax.set_ylabel(label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure_of(ax)


def plot_weights(weights: Array, ax: Axes | None = None, periods: pd.Index | None = None) -> Figure:
    """The middle and the tails of the held-out weights (units, stages) at each stage."""
    ax = prepare(ax, HEIGHT)
    shares = [0, 0.025, 0.25, 0.75, 0.975, 1]
    least, low, lower, upper, high, most = pd.DataFrame(weights).quantile(shares).to_numpy()
    stages = np.arange(1, weights.shape[1] + 1)
    ax.axhline(0, color=RULE, linewidth=0.8)
    ax.bar(stages, upper - lower, 0.5, lower, color=INK, label="middle half", zorder=3)
    ax.bar(stages, high - low, 0.5, low, color=WASH, label="middle 95%", zorder=2)
    ax.plot(np.r_[stages, stages], np.r_[least, most], ".", color=MARK, label="extremes")
    ax.use_sticky_edges = False
    ax.set_ylabel("held-out weight H")
    legend(ax)
    return _along_stages(ax, pd.Index(stages, name="stage") if periods is None else periods)


def plot_sampling(estimates: pd.DataFrame, truth: float, ax: Axes | None = None) -> Figure:
    """A study's estimates, a column an estimator, as histograms about the true effect."""
    samples = [column.to_numpy(dtype=float) for _, column in estimates.items()]
    samples = [sample[np.isfinite(sample)] for sample in samples]
    if not any(map(len, samples)):
        raise DataError("There are no estimates to draw.")
    ax = prepare(ax, 1.3 + 0.8 * len(samples))
    for row, sample in enumerate(samples):
        if len(sample):
            # Bins of its own, so that one wild estimator does not flatten the others.
            counts, edges = np.histogram(sample, int(np.clip(np.sqrt(len(sample)), 5, 30)))
            tops = row - 0.8 * counts / counts.max()
            ax.stairs(tops, edges, baseline=row, fill=True, color=WASH)
    rows = np.arange(len(samples))
    means = [sample.mean() if len(sample) else np.nan for sample in samples]
    ax.plot(means, rows, "o", color=INK, label="mean estimate")
    ax.axvline(truth, color=MARK, linewidth=1.2, label="true effect")
    ax.set_yticks(rows, _distinct(list(map(str, estimates.columns))))
    ax.set_ylim(len(samples) - 0.75, -1)
    ax.set_xlabel("estimate")
    legend(ax)
    return figure_of(ax)


def prepare(ax: Axes | None, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(_WIDTH, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _along_stages(ax: Axes, periods: pd.Index) -> Figure:
    labels = [literal(label, 20) for label in periods]
    room = _AXIS_CHARACTERS // (max(map(len, labels)) + 2)
    shown = slice(None, None, -(-len(labels) // max(room, 1)))
    ax.set_xlabel(literal(periods.name))
    ax.set_xlim(0.4, len(labels) + 0.6)
    ax.set_xticks(range(1, len(labels) + 1)[shown], labels[shown])
    return figure_of(ax)


def legend(ax: Axes, ncols: int = 3, centre: float = 0.5, **style: Any) -> None:
    """A key above the plot."""
    style |= {"frameon": False, "fontsize": "small"}
    ax.legend(loc="lower center", bbox_to_anchor=(centre, 1), ncols=ncols, **style)


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # the outermost, if `ax` is in a subfigure


def _distinct(labels: list[str]) -> list[str]:
    """Labels cut to fit. Those that would then look alike keep the words in which they differ."""
    shown = [literal(label) for label in labels]
    for cut in {text for text in shown if shown.count(text) > 1}:
        rows = [row for row, text in enumerate(shown) if text == cut]
        first, last = min(labels[row] for row in rows), max(labels[row] for row in rows)
        shared = first[: next((i for i in range(len(first)) if first[i] != last[i]), len(first))]
        start = max(shared.rfind(" ") + 1, len(shared) - 6)
        for row in rows if start > 9 else ():
            rest = labels[row][start:]
            shown[row] = literal(f"{shared[:8]}…{rest[:18]}{'…' * (len(rest) > 18)}")
    return [
        f"{text} [{row + 1}]" if shown.count(text) > 1 else text for row, text in enumerate(shown)
    ]


def literal(text: object, limit: int = 28) -> str:
    """Text cut in the middle to fit, with dollar signs kept from starting mathtext."""
    shown = printable(text)
    if len(shown) > limit:
        shown = f"{shown[: limit // 2]}…{shown[1 - limit // 2 :]}"
    return shown.replace("$", r"\$")


def plot_curve(digest: CurveDigest, ax: Axes | None = None) -> Figure:
    """The supported sizes as a line in a band, the tangent, and the rest shaded."""
    ax, band, best = prepare(ax, HEIGHT), digest.band, digest.best
    origin = pd.DataFrame(0.0, [-1], ["size", "estimate", "conf_low", "conf_high"])
    known = band[band["supported"] & (band["size"] != 0)]
    line = pd.concat([known[origin.columns], origin]).sort_values("size")
    sizes, ends = line["size"], np.array([min(band["size"].min(), 0), max(band["size"].max(), 0)])

    ax.axhline(0, color=RULE, linewidth=0.8)
    if len(known):
        ax.fill_between(sizes, line["conf_low"], line["conf_high"], color=WASH, linewidth=0)
        ax.plot(sizes, line["estimate"], "o-", color=INK, markersize=4, label="change")
    span = sizes.iloc[[0, -1]].to_numpy() if len(known) else ends
    tangent = digest.at_zero.answer.slope.value * span
    ax.plot(span, tangent, "--", color=MARK, linewidth=1.2, label="tangent")
    if best["size"] and len(known) > 1:
        ax.plot(best["size"], best["estimate"], "o", color=INK, ms=11, mfc="none", label="best")

    # The scale is that of what is known: an extrapolated figure may be wild.
    ax.set_ylim(*ax.get_ylim())
    margin = 0.05 * np.ptp(ends) or 1.0
    label = "not supported"
    for edge, end, outward in zip(sizes.iloc[[0, -1]], ends, (-margin, margin), strict=True):
        if end != edge:
            ax.axvspan(edge, end + outward, fc=_SHADE, ec=_HATCH, hatch="//", lw=0, label=label)
            label = "_"
    ax.set_xlim(ends[0] - margin, ends[1] + margin)
    ax.set_xlabel(f"size of the nudge to {literal(digest.settings.action)}")
    outcome = literal(digest.settings.outcome)
    ax.set_ylabel(f"change in {outcome}\n({digest.percent} simultaneous band)")
    legend(ax, ncols=4, centre=0.45, columnspacing=1, handlelength=1.6, handletextpad=0.5)
    return figure_of(ax)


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
        ax.axhline(plan.effect, color=MARK, linewidth=1, label=f"to detect: {plan.sought}")
        if (best := plan.cheapest) is not None:
            ring: dict[str, Any] = {"color": MARK, "markersize": 14, "markerfacecolor": "none"}
            ax.plot(best["units"], best["detectable"], "o", label="cheapest design", **ring)

    ax.set(xscale="log", yscale="log", xlabel=f"{plan.nouns.size} in the study")
    outcome = literal(plan.settings.outcome)
    ax.set_ylabel(
        f"the nudge's smallest effect on {outcome}\ndetected {plan.power:.0%} of the time"
    )
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_locator(LogLocator(subs=_steps(high / low)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: planning.rounded(value)))
        axis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda slope, _: plan.of_nudge(slope)))
    sizes = table["units"].unique().tolist()
    if np.all(np.diff(np.log(sizes)) > np.ptp(np.log(ax.get_xlim())) / 8):
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
    title = f"noise: cost in {outcome} ({100 * plan.level:g}% interval)"
    legend(ax, ncols=2, title=title, title_fontsize="small")
    return figure_of(ax)


def _steps(span: float) -> tuple[float, ...]:
    """Where the ticks of a decade go."""
    if span > 300:
        return (1.0,)
    return (1.0, 2.0, 5.0) if span > 10 else (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)
