"""A result as HTML. Every piece of text passes through `_tag` or `_table`, which escape it."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from numbers import Real
from typing import Any

import pandas as pd

from dynmpe.results import wording
from dynmpe.results.sensitivity import Sensitivity
from dynmpe.results.summary import NUISANCE_NOTE, Digest, cells

_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PLOT_WIDTH, _PLOT_HEIGHT = 4.5, 2.7  # inches: legible at the width of a phone
_PLOT_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "dynmpe", "font.size": 10}
_ASSUMPTION = (
    "The estimate assumes that the logged history holds everything that drove both the "
    "actions and later outcomes. The data cannot check this."
)
_STRENGTHS = (
    "cf_y is the share of the unexplained variance of later outcomes that a hidden factor "
    "explains, cf_d its share of the weights' mean square, and rho=1 the worst case."
)


def fragment(digest: Digest) -> str:
    """The summary, for a notebook."""
    parts = [f"<p>{_tag('strong', digest.answer())}</p>", _tag("p", digest.reading())]
    if changed := digest.changed_target():
        parts.append(_tag("p", changed))
    if timing := digest.timing():
        parts += [_tag("p", timing), _table(digest.lag_cells())]
    parts += [_estimators(digest), _tag("p", digest.basis())]
    if digest.record.warnings:
        parts += [_tag("strong", "Warnings"), _list(digest.record.warnings)]
    # The classes keep a notebook from reading dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def report(
    digest: Digest, stages: pd.DataFrame, groups: Sequence[pd.DataFrame], sensitivity: Sensitivity
) -> str:
    """The whole page."""
    nudge = wording.nudge_of(digest.settings)
    title = f"Marginal effect of {nudge} on {wording.name_of(digest.settings, 'outcome')}"
    style = files("dynmpe.results").joinpath("page.css").read_text("utf-8")
    sections = [
        _header(digest, title),
        *_breakdowns(digest, stages, groups),
        _section(
            "Hidden confounding",
            _tag("p", _ASSUMPTION) + _tag("p", sensitivity) + _tag("p", _STRENGTHS, "note"),
        ),
        _section("Estimators", _estimators(digest)),
        _section("Diagnostics", _table(digest.record.diagnostics.map(_plain))),
        _section("Settings", _settings(digest.settings)),
    ]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">',
            f"{_tag('title', title)}\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
            *sections,
            "</main>\n</body>\n</html>\n",
        ]
    )


def _header(digest: Digest, title: str) -> str:
    estimate, interval = digest.figures()
    cautions = [text for text in (digest.changed_target(), *digest.record.warnings) if text]
    checks = _tag("p", "The checks on the data and the fit raised no warnings.", "note")
    if cautions:
        checks = f'<div class="warnings">{_tag("h2", "Warnings")}{_list(cautions)}</div>'
    return (
        f"<header>{_tag('h1', title)}"
        f'<p class="figure">{_tag("strong", estimate)} {_tag("span", interval)}</p>'
        f"{_tag('p', digest.answer(), 'answer')}{_tag('p', digest.reading())}"
        f"{_tag('p', digest.basis(), 'note')}{checks}</header>"
    )


def _breakdowns(digest: Digest, stages: pd.DataFrame, groups: Sequence[pd.DataFrame]) -> list[str]:
    from dynmpe.results import plots

    def rows(table: pd.DataFrame, description: str, simultaneous: bool) -> str:
        label = plots.effect_label(digest.settings, digest.level, simultaneous)
        # Beside a band for all rows, a p-value for one would seem to contradict it.
        numbers = _table(cells(table, digest.level).drop(columns=["p-value"] * simultaneous))
        if len(table) > plots.MAX_ROWS:
            return numbers
        draw = partial(plots.plot_rows, table, label)
        return _pair(_image(draw, plots.height_for(len(table)), description), numbers)

    sections = []
    if timing := digest.timing():
        lags = rows(digest.label_lags(digest.lags), "The effect by lag", False)
        sections.append(_section("Now or later", _tag("p", timing) + lags))
    for table in groups:
        title = f"By {wording.label_of(list(table.index.names))}"
        note = _tag("p", "The intervals hold for all groups at once.", "note")
        sections.append(_section(title, rows(table, title, True) + note))
    label = plots.effect_label(digest.settings, digest.level)
    by_stage = partial(plots.plot_stages, stages, label)
    weights = partial(plots.plot_weights, digest.record.weight_sample)
    text = (
        "Each stage's part of the effect, and a sample of the weights behind it. Weights with "
        "long tails mean that a few units carry the answer."
    )
    pictures = _pair(
        _image(by_stage, _PLOT_HEIGHT, "The effect by stage"),
        _image(weights, _PLOT_HEIGHT, "The weights by stage"),
    )
    numbers = _tag("summary", "The numbers") + _table(cells(stages, digest.level))
    body = f"{_tag('p', text)}{pictures}<details>{numbers}</details>"
    return [*sections, _section("By stage", body)]


def _image(draw: Callable[..., Any], height: float, description: str) -> str:
    """A plot as an embedded SVG, whose text the browser sets in any script."""
    from matplotlib import style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure = Figure(figsize=(_PLOT_WIDTH, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    data = base64.b64encode(svg.getvalue()).decode("ascii")
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _estimators(digest: Digest) -> str:
    marked = digest.estimators["ignores_nuisance_error"].any()
    return _table(digest.estimator_cells()) + (_tag("p", NUISANCE_NOTE, "note") if marked else "")


def _settings(settings: dict[str, Any]) -> str:
    given = ((name, value) for name, value in settings.items() if value is not None)
    return f"<dl>{''.join(_tag('dt', name) + _tag('dd', value) for name, value in given)}</dl>"


def _plain(value: Any) -> str:
    if pd.isna(value) is True:
        return "n/a"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    return f"{float(value):,.0f}" if 100 <= abs(float(value)) < 1e12 else f"{float(value):.3g}"


def _table(table: pd.DataFrame) -> str:
    corner = wording.label_of([name for name in table.index.names if name is not None])
    head = "".join(_tag("th", name) for name in [corner, *table.columns])
    body = "".join(
        f"<tr>{_tag('th', wording.label_of(key))}{''.join(_tag('td', cell) for cell in row)}</tr>"
        for key, *row in table.itertuples(name=None)
    )
    inner = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="scroll"><table>{inner}</table></div>'


def _section(title: str, markup: str) -> str:
    return f"<section>{_tag('h2', title)}{markup}</section>"


def _pair(left: str, right: str) -> str:
    return f'<div class="pair">{left}{right}</div>'


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>"


def _tag(name: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(wording.printable(text))}</{name}>"
