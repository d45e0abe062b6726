"""Where unit effects fall short: in short series, and before a treatment is adopted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Fit
from dynmpe.checks.tools.regression import clustered_z, residuals

_CORRECTION_Z = 3.0  # two figures are tried, so about one false alarm in two hundred
_MATERIAL = 0.5  # of a standard error: a smaller bias leaves coverage over 0.92
_ADOPTION_Z = 4.0  # adoptions are rare events, whose z has long tails


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if any(name.startswith("unit mean of earlier") for name in analysis.data.schema.derived):
        yield from _adoption(analysis)


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    """The jackknife removes the bias of order 1/T. About the mean lag over T of that is left."""
    if fit.jackknifed is None:
        return
    data, lags = analysis.data, analysis.settings.max_lag or 0
    length = data.units / (_series(analysis).max() + 1)
    figures = {"the effect of repeated nudges, though not that per unit of action": fit.scores}
    if fit.per_action is None or not lags:
        figures = {"the answer": fit.scores}
    else:
        figures["the answer"] = fit.per_action[:, -1]
    for (name, scores), added in reversed([*zip(figures.items(), fit.jackknifed.T, strict=False)]):
        size, error = abs(np.average(added, weights=data.weights)), fit.std_error(scores)
        left = size * (1 + lags / 2) / length
        if (
            clustered_z(data.weights * added, data.groups) > _CORRECTION_Z
            and left > _MATERIAL * error
        ):
            text = (
                f"With {length:.0f} usable periods a unit, feedback from the past to the action "
                f"biases {name}. A correction moved it by {size / error:.1f} standard errors, and "
                "part of the bias may remain. A longer log is the remedy."
            )
            yield Finding("short-series", text)
            return


def _series(analysis: Analysis) -> NDArray:
    """A code for each decision's unit, whatever its cluster."""
    labels: Any = analysis.panel.units
    return labels.droplevel(-1).factorize()[0][analysis.data.positions]


def _adoption(analysis: Analysis) -> Iterator[Finding]:
    """A trait is read off the periods before the decision, whose noise leaves part of it unseen."""
    data, space = analysis.data, analysis.data.schema.action
    changed = data.actions[-1, 0] != data.actions[-2, 0]
    rows = np.isin(data.actions[-2, 0], data.actions[-2, 0, changed])
    place = next(i for i, name in enumerate(data.schema.baseline) if "mean of earlier" in name)
    known = np.vstack([data.covariates[-1], data.baseline[:place]])[:, rows]
    adopts, trait = residuals(known, np.array([changed, data.baseline[place]])[:, rows])
    if clustered_z(adopts * trait, data.groups[rows]) > _ADOPTION_Z:
        text = (
            f"{space.names[0]!r} stays on once it is adopted, and units with a "
            f"{'higher' if adopts @ trait > 0 else 'lower'} {data.schema.outcome!r} adopt it "
            "sooner. A unit's traits can be read only off the periods before it adopts, so part of "
            "that difference stays in the answer. A log that starts earlier is the remedy."
        )
        yield Finding("short-series", text)
