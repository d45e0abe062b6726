"""Whether units have lasting traits that are not logged, and that drive action and outcome.

The distant past then tells of both, beyond all that the recent past does.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Trajectories
from dynmpe.checks.tools.regression import clustered_z, residuals

_ROWS, _MOST_STAGES, _MOST_COVARIATES = 20_000, 12, 30  # limits on the time that it takes
_LEAST_GROUPS, _SPARE_ROWS = 20, 20  # for the z to be near normal, and the fit to leave noise
_DISTANT_PAST_Z = 4.0  # the index is fitted to the action, so chance alone takes it past 2
_MATERIAL = 0.01  # of the action's noise: a trait that explains less hardly biases


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if analysis.settings.unit_effects or analysis.policy is not None:
        return
    recent = 2 if analysis.data.horizon > 4 else 1
    stages = [stage for stage in analysis.data.stages if stage > recent + 1][-_MOST_STAGES:]
    data = analysis.sample(_ROWS // max(len(stages), 1))
    parts = [part for stage in stages if (part := _unexplained(data, stage, recent)) is not None]
    if not parts:
        return
    rows, action, outcome, *distant = np.hstack(parts)
    index = np.linalg.lstsq(np.transpose(distant), action)[0] @ np.array(distant)
    ways = [codes[rows.astype(int)] for codes in (data.groups, data.periods) if codes is not None]
    ways = [codes for codes in ways if len(np.unique(codes)) >= _LEAST_GROUPS]
    if not ways or index @ index <= _MATERIAL * (action @ action):
        return
    z = min(clustered_z(index * target, codes) for target in (action, outcome) for codes in ways)
    if z > _DISTANT_PAST_Z:
        way_out, advice = "Log what sets units apart, such as a list price, and adjust for it.", []
        if (lacking := analysis.design.options_to_pool(analysis.panel, analysis.data)) is not None:
            advice = [lacking | {"unit_effects": True}]
            way_out += f" Or allow for such traits with {'=True and '.join(advice[0])}=True."
        text = (
            "Units differ in a lasting way that the log does not explain: their distant past "
            "predicts both the action and the outcome. Unless the policy itself looks that far "
            f"back, an unlogged trait drives both, and biases the estimate. {way_out}"
        )
        yield Finding("unit-traits", text, advice=advice)


def _unexplained(data: Trajectories, stage: int, recent: int) -> NDArray | None:
    """The rows, and what all else leaves of their action, outcome and distant means of both."""
    rows = np.flatnonzero(data.lengths - data.unfinished >= stage)
    now, own = stage - 1, slice(_MOST_COVARIATES)
    if stage > 1 and data.schema.action.levels is None:  # a held action is no new decision
        rows = rows[(data.actions[now, 0] != data.actions[now - 1, 0])[rows]]
    near, far = slice(now - recent, now), slice(now - recent)
    known = [data.baseline[own], data.covariates[now, own], data.covariates[far, own].mean(axis=0)]
    known += [*data.covariates[near, own], *data.actions[near], data.outcomes[near]]
    inputs = np.vstack(known)[:, rows]
    if len(rows) < 2 * len(inputs) + _SPARE_ROWS:
        return None
    distant = data.actions[far, 0].mean(axis=0), data.outcomes[far].mean(axis=0)
    series = np.array([data.actions[now, 0], data.outcomes[now], *distant])
    left = residuals(inputs, series[:, rows])
    left[1] = residuals(left[:1], left[1:2])[0]
    return np.vstack([rows, left])
