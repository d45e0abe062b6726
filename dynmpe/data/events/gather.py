"""The table of periods that `every=` makes of a table of events, and an account of how."""

import ast
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.expressions import function_of, under_log, written
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.data.computed import aggregates_in, expression_of
from dynmpe.data.events.cells import Cells
from dynmpe.data.events.log import EventLog
from dynmpe.data.events.selection import warn_of_selection
from dynmpe.data.roles import Roles
from dynmpe.files.numerals import parse_numbers
from dynmpe.files.tables import distinct, find_column, is_categorical, matching_columns

_BUSY = 10  # rows in the usual period; chance then leaves one in 20,000 empty


def gather(log: EventLog, roles: Roles) -> tuple[pd.DataFrame, dict[Hashable, ast.expr], str]:
    """The table with a row for each unit and period, how each column was made, and all in words."""
    table, cells = log.table, log.cells(roles)
    units = cells.units
    gathered = pd.DataFrame({roles.time: cells.bins.labels.take(cells.period).array})
    for level, name in enumerate(units.names if roles.unit is not None else ()):
        gathered[name] = units.get_level_values(level)[cells.unit]
    for role, name in roles.per_unit.items():
        if name is not None and not matching_columns(gathered, name):
            gathered[name] = _per_unit(find_column(table, name, role), role, cells)
    formulas = {}
    for role, name in roles.measured:
        if role == "covariates" and matching_columns(gathered, name):
            continue
        formulas[name] = formula = _formula(table, name, role, roles.final_outcome)
        values = _values(log, name, formula, cells, role)
        # A covariate that is missing just where nothing happened would give the outcome away.
        gathered[name] = values.groupby(cells.unit).ffill() if role == "covariates" else values
    silent = _silent_periods(cells, gathered[roles.actions[0]])
    for action in roles.actions:
        pair = {name: formulas[name] for name in (action, roles.outcome)}
        warn_of_selection(table, gathered, pair, cells, silent)
    return gathered, formulas, _account(cells, formulas, bool(roles.inputs))


def _formula(table: pd.DataFrame, name: Hashable, role: str, final_outcome: bool) -> ast.expr:
    """With the aggregate that a name leaves unsaid. It goes inside an outermost logarithm."""
    tree = expression_of(table, name, role) or ast.Name(str(name), ast.Load())
    if aggregates_in(tree):
        return tree
    function = "mean" if role != "outcome" else "last" if final_outcome else "sum"
    if isinstance(tree, ast.Name) and role != "outcome" and not _has_mean(table, tree.id, role):
        function = "first"
    inner = under_log(tree)
    return _call(function, tree) if inner is None else _call("log", _call(function, inner))


def _has_mean(table: pd.DataFrame, name: str, role: str) -> bool:
    """Labels have none, and a date is better left whole."""
    if columns.is_numeric(column := find_column(table, name, role)):
        return True
    if (columns.action if role == "action" else columns.covariate)(name, column).labels is not None:
        return False
    return not parse_numbers(distinct(name, column)[1]).unreadable.any()


def _call(function: str, argument: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), [argument], [])


def _values(log: EventLog, name: Hashable, formula: ast.expr, cells: Cells, role: str) -> pd.Series:
    match formula:
        case ast.Call(args=[ast.Name(id=source)]) if function_of(formula) in ("first", "last"):
            column = find_column(log.table, source, role)
            if is_categorical(column):  # its type, and any order of its levels, are kept
                rows = cells.end_rows(column.notna().to_numpy(), function_of(formula) == "last")
                values = pd.Series(column.array.take(rows, allow_fill=True))
            else:
                values = pd.Series(log.values(name, formula, cells))
            if role == "action" and matching_columns(log.table, name):
                bare = written(formula.args[0])
                way_out = f"Text has no mean: choose first({bare}) or last({bare})."
                _refuse_variation(column, role, cells, way_out)
            return values
    return pd.Series(log.values(name, formula, cells))


def _per_unit(column: pd.Series, role: str, cells: Cells) -> Array | pd.Series:
    """A cluster or a weight, which a period without rows keeps; or whether the unit ended."""
    if role == "ended":
        return cells.total(columns.flag(str(column.name), column).values == 1) > 0
    _refuse_variation(column, role, cells, f"Give each unit one {role}.")
    rows = np.full(len(cells.units), -1)
    filled = np.flatnonzero(column.notna().to_numpy() & (cells.of_row < len(cells)))
    rows[cells.unit[cells.of_row[filled]]] = filled
    own = cells.end_rows(column.notna().to_numpy(), last=False)
    return pd.Series(column.array.take(np.where(own < 0, rows[cells.unit], own), allow_fill=True))


def _refuse_variation(column: pd.Series, role: str, cells: Cells, way_out: str) -> None:
    codes, one = columns.identify(str(column.name), column)[0], np.full(len(cells) + 1, -1)
    np.maximum.at(one, cells.of_row, codes.astype(np.int64))
    if (varies := cells.total((codes >= 0) & (codes != one[cells.of_row])) > 0).any():
        raise DataError(f"The {role} {column.name!r} varies in {cells.named(varies)}. {way_out}")


def _silent_periods(cells: Cells, action: pd.Series) -> Array:
    """The cells of periods in which a busy log has no row at all, which are warned of."""
    rows = np.bincount(cells.bins.codes, minlength=len(cells.bins.labels))
    silent = (rows[cells.period] == 0) & (np.median(rows[rows > 0]) >= _BUSY)
    if silent.any():
        periods = cells.bins.labels.take(np.unique(cells.period[silent])).astype(str)
        text = (
            f"The log has no row at all for {listed(periods)}, though it is busy otherwise. Sums "
            "and counts are taken as zero there. If those periods went unlogged or are closed, "
            "cut the log there, or choose a longer period with every=."
        )
        # Without an action they are only gaps. With one, they enter the estimate.
        code = "zero-or-missing" if action[silent].notna().any() else "uneven-periods"
        warn(Finding(code, text, advice=["every"]))
    return silent


def _account(cells: Cells, formulas: Mapping[Hashable, ast.expr], has_covariates: bool) -> str:
    bins, events = cells.bins, int(cells.rows.sum())
    text = (
        f"{events:,} rows were gathered into {len(cells):,}, one for each "
        f"{'unit and ' * (len(cells.units) > 1)}{bins.how}, as "
        f"{'; '.join(map(written, formulas.values()))}."
    )
    if empty := int((cells.rows == 0).sum()):
        text += (
            f" {empty:,} of those had no row: sums and counts are zero there, and means are missing"
            f"{', except that a covariate keeps its last value' * has_covariates}."
        )
    if partial := [end for end in (0, len(bins.labels) - 1) if end not in bins.complete]:
        starts = " and from ".join(bins.labels.take(partial).astype(str))
        text += (
            f" Left out as incomplete: the period from {starts}, with "
            f"{len(cells.of_row) - events:,} rows."
        )
    return text
