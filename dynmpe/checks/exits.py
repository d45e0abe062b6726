"""Whether the action decides which rows of a pooled panel can be followed up."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.regression import clustered_z, recent, residuals

_EXIT_Z = 4.0  # under one false alarm in ten thousand logs
_LEAST_LOST = 20  # units, for that z to be near normal
_LEAST_PERIODS = 30  # a z over fewer, with exits in only some of them, seldom gets so far
_MOST_ROWS, _MOST_COLUMNS = 200_000, 60  # limits on the time that it takes


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if (data := analysis.candidates) is None:
        return
    rows = np.flatnonzero(data.groups % -(-data.units // _MOST_ROWS) == 0)
    period = np.unique(np.asarray(data.periods)[rows], return_inverse=True)[1]
    # A period that nobody logged costs every unit its follow-up, whatever the action.
    series = np.vstack([data.censored[rows], data.actions[1][:, rows]])
    series -= np.array([np.bincount(period, v) / np.bincount(period) for v in series])[:, period]
    if len(np.unique(data.groups[rows][series[0] > 0])) < _LEAST_LOST:
        return
    history = recent(data, 2, rows).values[:_MOST_COLUMNS]
    lost, *actions = residuals(history, series)
    ways = [data.groups[rows], *[period] * int(period.max() + 1 >= _LEAST_PERIODS)]
    for name, action in zip(data.schema.action.names, actions, strict=True):
        if min(clustered_z(action * lost, way) for way in ways) > _EXIT_Z:
            text = (
                f"Series break off more often after a {'high' if action @ lost > 0 else 'low'} "
                f"{name!r}. Only rows with {analysis.settings.max_lag} periods after them are "
                "used, so the answer leaves out what the action does through exits, and is "
                "biased. For the same period alone, use max_lag=0. If a unit that is gone yields "
                'nothing, use dropout="ended" with pooled=False.'
            )
            advice = [{"max_lag": 0}, {"dropout": "ended", "pooled": False}]
            yield Finding("exits-follow-action", text, advice=advice)
            return
