"""Long series on a shared calendar, whose periods are pooled."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, holding_back, warn
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data import columns, long
from dynmpe.data.assembly import assemble
from dynmpe.data.calendar import Calendar
from dynmpe.data.followup import Rules
from dynmpe.data.grid import name_units
from dynmpe.data.panel import Panel
from dynmpe.data.roles import Roles
from dynmpe.files.tables import find_column

_NOT_POOLED = {
    "dropout": "A pooled panel leaves out the last periods before any exit",
    "final_outcome": "A pooled panel needs an outcome in every period",
    "horizon": "A pooled panel has no stages to cut; max_lag= sets how far effects are followed",
}


class PooledPanel(Panel):
    """What `Panel.from_long(pooled=True)` returns.

    Attributes:
        rows: The usable rows, each as a unit of one stage.
        calendar: Where each of them stands.
        empty_rows: How many rows had no action or outcome, and so count as gaps.
        acted: If some outcomes are empty, every row with an action; those are `unfinished`.
    """

    pooled = True

    def __init__(self, rows: Panel, calendar: Calendar, units: pd.Index, empty_rows: int) -> None:
        super().__init__(rows.trajectories, units)
        self.rows, self.calendar, self.empty_rows = rows, calendar, empty_rows

    @classmethod
    def read(cls, given: Any, roles: Roles, rules: Rules, gaps: str) -> "PooledPanel":
        check_options(roles.time, rules, gaps)
        with holding_back() as findings:
            table = long.checked_table(given, roles)
            line = long.timeline(table, roles)
            values = _actions_and_outcome(table, roles)[:, line.row]
            logged = np.isnan(values).sum(axis=0) == 0
            calendar = Calendar.of(line.periods, line.unit, line.period, gaps == "close")
            calendar, rows = calendar.take(logged), line.row[logged]
            if not len(rows):
                raise DataError(f"No row has both an action and the outcome {roles.outcome!r}.")
            present, unit = np.unique(calendar.unit, return_inverse=True)
            calendar, units = replace(calendar, unit=unit), line.units[present]
            grid, source = long.read(table, roles, calendar.labels(units), rows[None])
            flat = Panel(assemble(grid, rules), grid.units, None, source)
        panel = cls(flat, calendar, units, int((~logged).sum()))
        clusters = flat.trajectories.clusters
        if clusters is not None and (moves := clusters != clusters[calendar.first]).any():
            raise DataError(
                f"The cluster {roles.per_unit['cluster']!r} varies in "
                f"{name_units(units, np.bincount(unit, moves) > 0)}. Give each unit one cluster. "
                "A pooled panel allows for shocks common to a period by itself."
            )
        panel.acted = _acted(flat.trajectories, values, line.unit, line.period)
        panel.findings = tuple(dict.fromkeys(findings))
        panel.origin = long.origin_of(given, line, source)
        warn(*panel.findings)
        return panel

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        roles = repr(self.rows).partition(" stages, ")[2].removesuffix(", dropout=None)")
        return f"Panel({len(self):,} units, {self.horizon:,} periods, {roles}, pooled=True)"

    @property
    def horizon(self) -> int:
        return len(self.calendar.periods.labels)

    @cached_property
    def baseline(self) -> pd.DataFrame:
        return self.rows.baseline.iloc[np.unique(self.calendar.first)].set_axis(self.units)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        codes = {name: pd.factorize(column)[0] for name, column in self.rows.baseline.items()}
        return tuple(
            str(n) for n, code in codes.items() if (code != code[self.calendar.first]).any()
        )

    def column(self, name: str) -> Array:
        values = np.full((len(self), self.horizon), np.nan)
        values[self.calendar.unit, self.calendar.period] = self.rows.column(name)[:, 0]
        return values

    def codes(self, name: str) -> Array:
        """A code for each row's value of a column that groups the units, for `period_effects`."""
        assert self.rows._source is not None  # noqa: SLF001
        source = self.rows._source  # noqa: SLF001
        codes = pd.factorize(find_column(source.table, name, "period_effects"))[0][source.rows[0]]
        if empty := int((codes < 0).sum()):
            raise DataError(
                f"The column {name!r} of period_effects= is empty in {empty:,} rows. Fill them in, "
                'with a group such as "other" if need be.',
                "period_effects",
            )
        return codes

    def take(self, positions: Any) -> "PooledPanel":
        chosen = np.arange(len(self))[np.asarray(positions) if len(positions) else []]
        starts = np.searchsorted(self.calendar.unit, np.arange(len(self) + 1))
        parts = [np.arange(starts[unit], starts[unit + 1]) for unit in chosen]
        rows = np.concatenate([np.arange(0), *parts])
        unit = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        calendar = replace(self.calendar.take(rows), unit=unit)
        part = PooledPanel(self.rows.take(rows), calendar, self.units[chosen], 0)
        part.origin = self.origin._replace(rows=None)
        return part

    def to_frame(self) -> pd.DataFrame:
        frame, calendar = self.rows.to_frame(), self.calendar
        frame.isetitem(0, self.units[calendar.unit].to_numpy())
        frame.isetitem(1, calendar.periods.labels[calendar.period].to_numpy())
        return frame


def check_options(time: Hashable, rules: Rules, gaps: str) -> None:
    """Refuse what only a staged panel can do."""
    if time is None:
        raise OptionError("pooled=True needs time=, the period's column.", {"pooled": True}, "time")
    for option, reason in _NOT_POOLED.items():
        if vars(rules)[option]:
            text = f"{reason}. Leave out {option}= or pooled=True."
            raise OptionError(text, option, {"pooled": True}, "max_lag")
    if gaps == "censor":
        text = 'A pooled panel goes on after a gap. Leave out gaps="censor".'
        raise OptionError(text, {"gaps": "censor"})


def _acted(flat: Trajectories, values: Array, unit: Array, period: Array) -> Trajectories | None:
    rows = ~np.isnan(values[:-1]).any(axis=0)
    if not (empty := np.isnan(values[-1, rows])).any():
        return None
    schema, nothing = replace(flat.schema, covariates=(), baseline=()), np.empty((0, len(empty)))
    known = np.nan_to_num(values[None, :, rows])
    data = Trajectories.complete(schema, nothing[None], nothing, known[:, :-1], known[:, -1])
    return replace(data, unfinished=empty, clusters=unit[rows], periods=period[rows])


def _actions_and_outcome(table: pd.DataFrame, roles: Roles) -> Array:
    """(columns, rows), NaN where empty. The log of zero sales is not merely empty."""

    def values(name: Hashable, role: str, reader: columns.Reader) -> Array:
        read = reader(str(name), find_column(table, name, role)).values
        if infinite := int(np.isinf(read).sum()):
            raise DataError(
                f"The {role} {name!r} is infinite in {infinite:,} rows, the first being data row "
                f"{np.isinf(read).argmax() + 1}. Leaving them out would bias the answer. If they "
                "are the logarithm of zero, give the plain values: an elasticity needs no "
                "logarithm, and adding one to a count would shrink it."
            )
        return read

    read = [values(name, "action", columns.action) for name in roles.actions]
    read.append(values(roles.outcome, "outcome", columns.number))
    return np.array(read, dtype=float)
