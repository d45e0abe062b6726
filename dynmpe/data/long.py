"""Tables with one row for each unit and period."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.data.followup import Rules
from dynmpe.data.grid import Grid, Variable, check_size, name_units
from dynmpe.data.periods import Periods, order_periods, warn_if_uneven
from dynmpe.data.source import Source
from dynmpe.data.tables import as_frame, refuse_empty_cells, refuse_shared_columns
from dynmpe.files.tables import check_choice, find_column, name_list


class Roles(NamedTuple):
    """The names that the user gave. `per_unit` holds cluster, weight and ended."""

    unit: Hashable
    time: Hashable
    action: Any
    outcome: Hashable
    covariates: Any
    per_unit: dict[str, Hashable]


class Timeline(NamedTuple):
    """The rows of the table in order of unit and period, with the code of each."""

    units: pd.Index
    periods: Periods
    row: Array
    unit: Array
    period: Array


def lay_out(
    given: Any, roles: Roles, rules: Rules, late_entry: bool, gaps: str
) -> tuple[Grid, Source]:
    """The grid of a long table."""
    check_choice("late_entry", late_entry, (False, True))
    check_choice("gaps", gaps, ("refuse", "censor", "close"))
    if gaps == "censor" and rules.dropout != "censored":
        text = 'gaps="censor" needs dropout="censored"; mark true ends with ended=.'
        raise OptionError(text, {"gaps": "censor", "dropout": "censored", "ended": None})
    table = as_frame(given)
    actions, covariates = (
        list(dict.fromkeys(name_list(n))) for n in (roles.action, roles.covariates)
    )
    if not actions:
        raise OptionError("action= must name a column.", "action")
    named = {"action": actions, "outcome": [roles.outcome], "covariates": covariates}
    refuse_shared_columns(table, named)
    line = _timeline(table, roles)
    rows, interrupted = _place(line, rules, late_entry, gaps, len(covariates))
    if gaps != "close":
        warn_if_uneven(str(roles.time), line.periods, None if late_entry else len(rows))
    present = rows >= 0
    used = rows[present]

    def read(name: Hashable, role: str, reader: columns.Reader) -> Variable:
        variable = reader(str(name), find_column(table, name, role).iloc[used])
        values = np.full(rows.shape, np.nan)
        values[present] = variable.values
        return replace(variable, values=values)

    grid = Grid(
        line.units,
        [read(name, "action", columns.action) for name in actions],
        read(roles.outcome, "outcome", columns.number),
        [read(name, "covariates", columns.covariate) for name in covariates],
        rows=present.sum(axis=0),
        interrupted=interrupted,
    )
    extras: dict[str, Any] = {
        role: read(name, role, columns.PER_UNIT[role])
        for role, name in roles.per_unit.items()
        if name is not None
    }
    first = {
        variable.name: columns.as_given(find_column(table, name, "covariates"), variable, rows[0])
        for name, variable in zip(covariates, grid.covariates, strict=True)
    }
    baseline = pd.DataFrame(first, index=pd.RangeIndex(len(line.units)))
    return replace(grid, **extras), Source(table, rows, tuple(first), baseline)


def _timeline(table: pd.DataFrame, roles: Roles) -> Timeline:
    unit, units = columns.identify(str(roles.unit), find_column(table, roles.unit, "unit"))
    period, periods = np.zeros(len(table), dtype=int), Periods(pd.Index([1]), np.zeros(1))
    if roles.time is not None:
        period, periods = order_periods(str(roles.time), find_column(table, roles.time, "time"))
    refuse_empty_cells("unit", roles.unit, unit < 0)
    refuse_empty_cells("time", roles.time, period < 0)
    key = unit.astype(np.int64) * len(periods.labels) + period
    row = np.argsort(key, kind="stable")
    if len(repeats := row[1:][np.diff(key[row]) == 0]):
        label, when = listed(units[unit[repeats[:1]]]), listed(periods.labels[period[repeats[:1]]])
        if roles.time is None:
            raise DataError(
                f"Unit {label} has several rows. Name the period's column with time=.", "time"
            )
        raise DataError(
            f"Unit {label} has duplicate rows for period {when} (repeats of {roles.unit!r} and "
            f"{roles.time!r} in all: {len(repeats):,}). Keep one row for each unit and period.",
            code="duplicate-rows",
        )
    return Timeline(units.rename(roles.unit), periods, row, unit[row], period[row])


def _place(
    line: Timeline, rules: Rules, late_entry: bool, gaps: str, width: int
) -> tuple[Array, Array]:
    """The table's row at each stage of each unit (-1 if none), and who is cut at a gap."""
    starts = np.flatnonzero(np.diff(line.unit, prepend=-1))
    entry = line.period[starts]
    if not late_entry and entry.any():
        raise DataError(
            f"The first period is {listed(line.periods.labels[:1])}, but there is no row for it "
            f"from {name_units(line.units, entry > 0)}. Pass late_entry=True to count stages "
            "from each unit's first row, or remove the units that enter late.",
            {"late_entry": True},
            code="late-entry",
        )
    stage = np.arange(len(line.row)) - starts[line.unit]
    kept = stage < (rules.stages_read or len(stage))
    after_gap = kept & (line.period - entry[line.unit] != stage) & (gaps != "close")
    interrupted = np.bincount(line.unit[after_gap], minlength=len(starts)) > 0
    if gaps == "refuse" and after_gap.any():
        skipped = line.periods.labels[[line.period[after_gap.argmax() - 1] + 1]]
        raise DataError(
            f"There are gaps inside the trajectories of {name_units(line.units, interrupted)}; "
            f"the first of them has no row for period {listed(skipped)}. Add the rows, or pass "
            'gaps="censor" with dropout="censored" to stop each unit at its first gap, or '
            'gaps="close" if units act at irregular times and each row is simply the next stage.',
            {"gaps": "censor", "dropout": "censored"},
            {"gaps": "close"},
            code="gaps",
        )
    kept &= ~after_gap
    stages = int(stage[kept].max()) + 1
    check_size(stages, len(starts), width)
    rows = np.full((stages, len(starts)), -1)
    rows[stage[kept], line.unit[kept]] = line.row[kept]
    if late_entry and rules.dropout == "ended" and gaps != "close":
        _refuse_open_ends(line, entry, (rows >= 0).sum(axis=0), rules.horizon or stages)
    return rows, interrupted


def _refuse_open_ends(line: Timeline, entry: Array, lengths: Array, horizon: int) -> None:
    """A late entrant that is still there when the log stops has not ended."""
    window = len(line.periods.labels) - entry
    if (still_there := (lengths == window) & (lengths < horizon)).any():
        raise DataError(
            f"This would count {name_units(line.units, still_there)} as gone, though "
            "they enter late and are still there when the log stops. "
            f'Use horizon={window.min()}, remove the latest entrants, or use dropout="censored" '
            "and mark the true ends with ended=.",
            {"horizon": int(window.min())},
            {"dropout": "censored", "ended": None},
            code="open-ends",
        )
