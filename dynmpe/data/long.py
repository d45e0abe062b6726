"""Tables with one row for each unit and period."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.expressions import under_log
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.data.computed import expression_of, with_computed
from dynmpe.data.events.bins import suggested_every
from dynmpe.data.events.gather import gather
from dynmpe.data.events.log import EventLog
from dynmpe.data.followup import Rules, censor_at_empty_cells
from dynmpe.data.grid import Grid, Variable, check_size, name_units, pooled_hint
from dynmpe.data.origin import Origin, file_name, texts
from dynmpe.data.periods import Periods, order_periods, warn_if_rows_disagree, warn_if_uneven
from dynmpe.data.roles import Roles
from dynmpe.data.source import Source
from dynmpe.data.tables import as_frame, refuse_empty_cells, refuse_shared_columns
from dynmpe.data.units import duplicate_rows, units_of, warn_of_respelling
from dynmpe.files.tables import find_column, reading_note

_MOST_PADDING, _SMALL_GRID = 50, 2_000_000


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
    if gaps == "censor" and rules.dropout != "censored":
        text = 'gaps="censor" needs dropout="censored"; mark true ends with ended=.'
        raise OptionError(text, {"gaps": "censor", "dropout": "censored", "ended": None})
    table = checked_table(given, roles)
    line = timeline(table, roles)
    rows, interrupted = _place(line, rules, late_entry, gaps, len(roles.inputs))
    if gaps != "close":
        warn_if_uneven(str(roles.time), line.periods, None if late_entry else len(rows))
    grid, source = read(table, roles, line.units, rows)
    used = np.zeros(len(table) + 1, dtype=bool)  # the last place takes the -1 of "no row"
    used[rows] = True
    last = line.period[used[line.row]].max()
    span = str(line.periods.labels[0]), str(line.periods.labels[last])
    entries = line.period[np.flatnonzero(np.diff(line.unit, prepend=-1))]
    grid = replace(grid, span=roles.time and span, entries=entries if entries.any() else None)
    shared = roles.time is not None and gaps != "close" and not entries.any()
    periods = texts(line.periods.labels[: len(rows) * shared])
    origin = origin_of(given, line, source)._replace(periods=periods)
    grid = replace(grid, interrupted=interrupted, origin=origin)
    return (censor_at_empty_cells(grid, rules) if gaps == "censor" else grid), source


def origin_of(given: Any, line: Timeline, source: Source) -> Origin:
    unit, time = texts(line.units.names), line.periods.labels.name
    time = None if time is None else str(time)
    made = reading_note(source.table, "made")
    return Origin(file_name(given), unit, time, (), source.covariates, len(line.row), *made)


def checked_table(given: Any, roles: Roles) -> pd.DataFrame:
    """A private table with a row for each unit and period, and a column for each name."""
    log = given if isinstance(given, EventLog) else EventLog(as_frame(given, roles.every is None))
    table = log.table
    if not roles.actions:
        raise OptionError("action= must name a column.", "action")
    trees = {name: expression_of(table, name, role) for role, name in roles.measured}
    refuse_shared_columns(table, roles.measured)
    formulas, account = {name: tree for name, tree in trees.items() if tree is not None}, None
    notes = table.attrs.get("dynmpe", {})
    if roles.every is None:
        table = with_computed(table, formulas)
    else:
        table, aggregates, account = gather(log, roles)
        formulas[roles.outcome] = aggregates[roles.outcome]  # a sum of logarithms is no logarithm
    logarithms = {str(name): under_log(tree) is not None for name, tree in formulas.items()}
    table.attrs["dynmpe"] = notes | {"made": (logarithms, account)}
    return table


def read(table: pd.DataFrame, roles: Roles, units: pd.Index, rows: Array) -> tuple[Grid, Source]:
    """The variables at the (stages, units) `rows` of the table, where -1 is no row."""
    present = rows >= 0
    used = rows[present]

    def variable_of(name: Hashable, role: str, reader: columns.Reader) -> Variable:
        variable = reader(str(name), find_column(table, name, role).take(used))
        if len(used) == rows.size:
            return replace(variable, values=variable.values.reshape(rows.shape))
        values = np.full(rows.shape, np.nan)
        values[present] = variable.values
        return replace(variable, values=values)

    grid = Grid(
        units,
        [variable_of(name, "action", columns.action) for name in roles.actions],
        variable_of(roles.outcome, "outcome", columns.number),
        [variable_of(name, "covariates", columns.covariate) for name in roles.inputs],
        rows=present.sum(axis=0),
    )
    extras: dict[str, Any] = {
        role: variable_of(name, role, columns.PER_UNIT[role])
        for role, name in roles.per_unit.items()
        if name is not None
    }
    first = {
        variable.name: columns.as_given(find_column(table, name, "covariates"), variable, rows[0])
        for name, variable in zip(roles.inputs, grid.covariates, strict=True)
    }
    baseline = pd.DataFrame(first, index=pd.RangeIndex(len(units)))
    return replace(grid, **extras), Source(table, rows, tuple(first), baseline)


def timeline(table: pd.DataFrame, roles: Roles) -> Timeline:
    unit, units = units_of(table, roles.unit)
    period, periods = np.zeros(len(table), dtype=int), Periods(pd.Index([1]), np.zeros(1))
    if roles.time is not None:
        period, periods = order_periods(str(roles.time), find_column(table, roles.time, "time"))
    refuse_empty_cells("time", roles.time, period < 0)
    key = unit.astype(np.int64) * len(periods.labels) + period
    row = np.argsort(key, kind="stable")
    if len(repeats := row[1:][np.diff(key[row]) == 0]):
        label, when = listed(units[unit[repeats[:1]]]), listed(periods.labels[period[repeats[:1]]])
        if roles.time is None:
            text = f"Unit {label} has several rows. Name the period's column with time=."
            raise DataError(text, "time")
        whose = "The series" if roles.unit is None else f"Unit {label}"
        fault = f"{whose} has duplicate rows for period {when} (repeats in all: {len(repeats):,})."
        raise duplicate_rows(fault, table, roles, unit, key)
    warn_of_respelling(units, unit, period)
    periods = Periods(periods.labels.rename(roles.time), periods.positions)
    line = Timeline(units, periods, row, unit[row], period[row])
    if roles.time is not None:
        column = find_column(table, roles.time, "time")
        warn_if_rows_disagree(column, periods.labels, row, line.unit, line.period)
    return line


def _place(
    line: Timeline, rules: Rules, late_entry: bool, gaps: str, width: int
) -> tuple[Array, Array]:
    """The table's row at each stage of each unit (-1 if none), and who is cut at a gap."""
    starts = np.flatnonzero(np.diff(line.unit, prepend=-1))
    entry = line.period[starts]
    size = len(line.row) // len(starts), len(starts)
    hint, pooled = _events_hint(line) or pooled_hint(*size, rules.need_stages)
    if not late_entry and gaps != "close" and entry.any():
        raise DataError(
            f"The first period is {listed(line.periods.labels[:1])}, but there is no row for it "
            f"from {name_units(line.units, entry > 0)}. Pass late_entry=True to count stages "
            f"from each unit's first row, or remove the units that enter late.{hint}",
            *pooled,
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
            'gaps="close" if units act at irregular times and each row is simply the next stage.'
            + hint,
            *pooled,
            {"gaps": "censor", "dropout": "censored"},
            {"gaps": "close"},
            code="gaps",
        )
    kept &= ~after_gap
    stages = int(stage[kept].max()) + 1
    check_size(stages, len(starts), width)
    _refuse_sparse_grid(np.bincount(line.unit[kept]), width)
    rows = np.full((stages, len(starts)), -1)
    rows[stage[kept], line.unit[kept]] = line.row[kept]
    if late_entry and rules.dropout == "ended" and gaps != "close":
        _refuse_open_ends(line, entry, (rows >= 0).sum(axis=0), rules.horizon or stages)
    return rows, interrupted


def _events_hint(line: Timeline) -> tuple[str, list[Any]] | None:
    """A sentence and its advice, if most rows have a time to themselves, as events do."""
    if len(line.units) < 2 or 2 * len(line.periods.labels) <= len(line.row):
        return None
    times = pd.Series(line.periods.labels[line.period])
    if (every := suggested_every(times.name, times, line.unit)) == "period":
        return None
    return f' If the rows are events, such as sales, gather them with every="{every}".', [
        {"every": every}
    ]


def _refuse_sparse_grid(lengths: Array, width: int) -> None:
    """A few long units would make every unit's grid long, and their late stages are unusable."""
    cells = lengths.max() * len(lengths)
    if cells > _MOST_PADDING * lengths.sum() and cells * (width + 2) > _SMALL_GRID:
        horizon = int(np.quantile(lengths, 0.98, method="lower"))
        raise DataError(
            f"The longest unit has {lengths.max():,} stages, but 98% of units have at most "
            f"{horizon}, so the later stages hold too few to estimate from. Use horizon={horizon}, "
            "or pooled=True for the effect per period.",
            {"horizon": horizon},
            {"pooled": True},
            code="thin-stage",
        )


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
