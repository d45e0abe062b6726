"""A pooled panel's decisions, adjusted for periods, units, trend and season."""

from dataclasses import replace

import numpy as np

from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.calendar import Calendar
from dynmpe.data.pooled import PooledPanel
from dynmpe.design import period_effects, unit_effects
from dynmpe.design.base import Decisions
from dynmpe.design.shocks import matters
from dynmpe.design.windows import Windows


def adjusted_decisions(panel: PooledPanel, settings: Settings) -> Decisions:
    windows, option = _windows(panel, settings)
    settings = replace(settings, max_lag=windows.max_lag, lags=windows.max_lag + 1)
    rows = windows.as_panel(settings.history)
    data, unit = rows.trajectories, panel.calendar.unit[windows.rows]
    account = windows.account() | {"history": rows.horizon - 1, "period_effects": option}
    data = period_effects.absorbed(data) if option else data
    versions = [data]
    if settings.unit_effects and windows.one_way:
        versions = [data.with_derived(unit_effects.earlier_means(data, unit))]
    elif settings.unit_effects:
        own = unit_effects.own_series(data)
        account["unit_trends"] = trends = unit_effects.has_trends(data, own, unit)
        columns = (unit_effects.unit_columns(data, own, unit, parts, trends) for parts in (1, 2))
        versions = list(map(data.with_derived, columns))
    whole, *halves = (
        rows.with_data(each if option else _with_calendar(each, panel.calendar))
        for each in versions
    )
    return Decisions(whole, settings, account, *halves)


def _windows(panel: PooledPanel, settings: Settings) -> tuple[Windows, bool | str]:
    """The windows, and what is done about period effects."""
    windows = Windows.of(panel, settings.max_lag, settings.unit_effects)
    option, cells = settings.period_effects, panel.calendar.period
    # Under a known policy, nothing unlogged drives the action.
    if option is False or (option is None and settings.policy is not None):
        return windows, False
    if isinstance(option, str):
        cells = np.unique(panel.codes(option) * panel.horizon + cells, return_inverse=True)[1]
    if not period_effects.chosen(windows.as_panel(1).trajectories, cells[windows.rows], option):
        return windows, False
    return replace(windows, cells=cells), option or True


def _with_calendar(data: Trajectories, calendar: Calendar) -> Trajectories:
    for columns in calendar.trend_and_seasons():
        own = {name: values[data.periods] for name, values in columns.items()}
        # An idle function of time costs much precision, since few periods pin it down.
        if matters(data, np.array([*own.values()])).any():
            data = data.with_derived(own)
    return data
