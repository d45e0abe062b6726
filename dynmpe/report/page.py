"""A result as HTML, by templates that escape every piece of text."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from numbers import Real
from typing import Any

import pandas as pd

from dynmpe.report import wording
from dynmpe.report.grounds import as_strong
from dynmpe.report.summary import NO_WARNINGS, Digest
from dynmpe.report.tables import label_lags, label_stages, plain_cells

_PLOT_WIDTH, _PLOT_HEIGHT = 4.5, 2.7  # inches: legible at the width of a phone
_PLOT_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "dynmpe", "font.size": 10}
_PHONE_CHARACTERS = 36  # of a table, beside the labels of its rows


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
    pages.filters["apply"] = lambda value, function: function(value)
    pages.filters["label"] = wording.label_of
    pages.filters["commands"] = re.compile("`(dynmpe [a-z]+)`").split
    pages.tests["wide"] = _is_wide
    pages.globals["no_warnings"] = NO_WARNINGS
    return pages


def report(
    digest: Digest,
    stages: pd.DataFrame,
    groups: Sequence[tuple[pd.DataFrame, pd.DataFrame | None]],
    sensitivity: object,
    diagnostics: pd.DataFrame,
) -> str:
    """The whole page. Each of `groups` is a table of slopes, and one per unit of action if any."""
    from dynmpe.report import plots

    answer, profile, level = digest.answer, digest.answer.profile, digest.answer.level
    # The text above each plot names the outcome, which may be too long for an axis.
    label = f"change{' in %' * answer.in_percent}\n({answer.interval_name})"

    def rows(table: pd.DataFrame, label: str = label) -> dict[str, Any]:
        draw, height = partial(plots.plot_rows, table, label), plots.height_for(len(table))
        svg = len(table) <= plots.MAX_ROWS and svg_of(draw, height)
        return {"cells": plain_cells(table, level), "svg": svg}

    def along(draw: Callable[..., Any], table: pd.DataFrame, numbers: pd.DataFrame) -> Any:
        return {"cells": numbers, "svg": svg_of(partial(draw, answer.in_measure(table), label))}

    def by_group(slopes: pd.DataFrame, per_action: pd.DataFrame | None) -> tuple[str, str, Any]:
        name = wording.label_of(list(slopes.index.names))
        if digest.lead is None or per_action is None:
            return name, f"The change in {answer.measure}", rows(answer.in_measure(slopes))
        return (
            name,
            digest.lead.per_unit_label(),
            rows(per_action, f"change\n({answer.interval_name})"),
        )

    path = lags = by_stage = weights = None
    if digest.lead and digest.path_title():
        measure = f"change{' in %' * digest.lead.in_percent}\n({answer.interval_name})"
        draw = partial(plots.plot_path, digest.lead.path, measure)
        path = {"cells": digest.path_cells(), "svg": svg_of(draw)}
    if digest.timing() and "cumulative" in digest.lags:
        lags = along(plots.plot_response, digest.lags, digest.lag_cells())
    elif digest.timing():
        lags = rows(answer.in_measure(label_lags(digest.lags, digest.settings)))
    if not answer.settings.pooled:
        stages = label_stages(stages.rename_axis("period"), profile.periods, profile.time)
        diagnostics = diagnostics.set_axis(stages.index)
        weights = svg_of(partial(plots.plot_weights, answer.weights, periods=stages.index))
    if len(stages) > 1:
        by_stage = along(plots.plot_stages, stages, plain_cells(answer.in_measure(stages), level))
    yardsticks = {name: as_strong(multiple) for name, multiple in digest.multiples.items()}
    page = templates().report(
        digest,
        path=path,
        lags=lags,
        groups=[by_group(*each) for each in groups],
        stages=by_stage,
        weights=weights,
        yardsticks=pd.DataFrame({"a hidden factor could erase the effect if": yardsticks}).head(10),
        sensitivity=sensitivity,
        diagnostics=diagnostics.map(_plain),
    )
    return str(page)


def _is_wide(cells: pd.DataFrame) -> bool:
    """Whether a table would overflow a phone, even with every cell wrapped at its spaces."""
    longest = (
        max(map(len, " ".join(map(str, [name, *column])).split())) for name, column in cells.items()
    )
    return sum(length + 1 for length in longest) > _PHONE_CHARACTERS


def svg_of(draw: Callable[..., Any], height: float = _PLOT_HEIGHT) -> str:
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
