"""Whether shocks that a period's units share bias a pooled fit that has no period effects.

It is Hausman's test: the action's slope is compared with that within periods.
"""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.regression import recent, residuals

_HAUSMAN_Z = 3.5  # few periods give the statistic longer tails than a normal one
_LEAST_WITHIN = 0.002  # of the action's noise: under that, period effects would be refused
_MOST_COLUMNS = 60  # a limit on the time


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.data
    if not analysis.common_share or analysis.policy is not None:
        return
    period = np.unique(np.asarray(data.periods), return_inverse=True)[1]
    history = recent(data, data.horizon, np.arange(data.units)).values[:_MOST_COLUMNS]
    whole = np.vstack([data.actions[-1, 0], data.outcomes[-1], history])
    within = (
        whole - np.array([np.bincount(period, v) / np.bincount(period) for v in whole])[:, period]
    )
    within = within[np.r_[True, True, within[2:].std(axis=1) > 1e-9 * whole[2:].std(axis=1)]]
    pairs = [residuals(each[2:], each[:2]) for each in (whole, within)]
    if pairs[1][0].var() <= _LEAST_WITHIN * pairs[0][0].var():
        return
    slopes = [a @ y / (a @ a) for a, y in pairs]
    pulls = [a * (y - b * a) / (a @ a) for (a, y), b in zip(pairs, slopes, strict=True)]
    if abs(slopes[0] - slopes[1]) > _HAUSMAN_Z * np.linalg.norm(
        np.bincount(period, pulls[0] - pulls[1])
    ):
        action, outcome = data.schema.action.names[0], data.schema.outcome
        text = (
            f"Shocks that all units share in a period seem to drive both {action!r} and "
            f"{outcome!r}: a line between them has a slope of {slopes[0]:.2g} over the whole log, "
            f"but of {slopes[1]:.2g} among the units of one period. Allow for such shocks with "
            "period_effects=True."
        )
        yield Finding("shared-shocks", text, advice=[{"period_effects": True}])
