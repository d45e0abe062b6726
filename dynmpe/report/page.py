"""A result as HTML, by templates that escape every piece of text."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from numbers import Real
from typing import Any

import pandas as pd

from dynmpe.report import wording
from dynmpe.report.summary import Digest, cells

_PLOT_WIDTH, _PLOT_HEIGHT = 4.5, 2.7  # inches: legible at the width of a phone
_PLOT_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "dynmpe", "font.size": 10}


def templates() -> Any:
    """The macros of templates.html."""
    return environment().get_template("templates.html").module


@cache
def environment() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("dynmpe.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else wording.printable(value),
    )
    pages.filters["label"] = wording.label_of
    return pages


def report(
    digest: Digest, stages: pd.DataFrame, groups: Sequence[pd.DataFrame], sensitivity: object
) -> str:
    """The whole page."""
    from dynmpe.report import plots

    def rows(table: pd.DataFrame, simultaneous: bool) -> dict[str, Any]:
        label = plots.effect_label(digest.settings, digest.level, simultaneous)
        # Beside a band for all rows, a p-value for one would seem to contradict it.
        numbers = cells(table, digest.level).drop(columns=["p-value"] * simultaneous)
        draw, height = partial(plots.plot_rows, table, label), plots.height_for(len(table))
        return {"cells": numbers, "svg": len(table) <= plots.MAX_ROWS and _image(draw, height)}

    nudge, outcome = wording.nudge_of(digest.settings), wording.name_of(digest.settings, "outcome")
    by_stage = partial(plots.plot_stages, stages, plots.effect_label(digest.settings, digest.level))
    lags = rows(digest.label_lags(digest.lags), False) if digest.timing() else None
    if lags and digest.pooled:
        label = plots.effect_label(digest.settings, digest.level)
        lags["svg"] = _image(partial(plots.plot_response, digest.lags, label))
    page = templates().report(
        digest,
        title=f"Marginal effect of {nudge} on {outcome}",
        lags=lags,
        groups=[(wording.label_of(list(each.index.names)), rows(each, True)) for each in groups],
        stages=None
        if digest.pooled
        else {"cells": cells(stages, digest.level), "svg": _image(by_stage)},
        weights=not digest.pooled and _image(partial(plots.plot_weights, digest.weight_sample)),
        sensitivity=sensitivity,
        diagnostics=digest.diagnostics.map(_plain),
    )
    return str(page)


def _image(draw: Callable[..., Any], height: float = _PLOT_HEIGHT) -> str:
    """A plot as an SVG in base64, whose text the browser sets in any script."""
    from matplotlib import style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure = Figure(figsize=(_PLOT_WIDTH, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(svg.getvalue()).decode("ascii")


def _plain(value: Any) -> str:
    if pd.isna(value) is True:
        return "n/a"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    return f"{float(value):,.0f}" if 100 <= abs(float(value)) < 1e12 else f"{float(value):.3g}"
