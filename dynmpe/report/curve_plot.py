"""A picture of a curve of finite changes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynmpe.report.curve_summary import CurveDigest
from dynmpe.report.plots import HEIGHT, INK, MARK, RULE, WASH, figure_of, literal, prepare

_SHADE, _HATCH = "#eceef1", "#c3c9d1"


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
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.45, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handlelength=1.6,
        handletextpad=0.5,
    )
    return figure_of(ax)
