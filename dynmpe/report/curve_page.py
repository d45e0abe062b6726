"""A curve of finite changes as HTML, in the style of a result's page."""

from functools import partial
from typing import Any

from dynmpe.report.curve_summary import CurveDigest
from dynmpe.report.page import environment, svg_of

_PLOT_HEIGHT = 3.2


def report(digest: CurveDigest) -> str:
    """The whole page."""
    from dynmpe.report.plots import plot_curve

    return str(_macros().report(digest, svg_of(partial(plot_curve, digest), _PLOT_HEIGHT)))


def fragment(digest: CurveDigest) -> str:
    """What a notebook shows."""
    return str(_macros().fragment(digest))


def _macros() -> Any:
    return environment().get_template("curve.html").module
