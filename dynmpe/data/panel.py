"""Logged trajectories, checked and ready to estimate from."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, holding_back, warn
from dynmpe.core.findings import Finding
from dynmpe.core.history import History
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data import arrays, long, wide
from dynmpe.data.assembly import assemble
from dynmpe.data.encoding import changes, decode, missing_indicator
from dynmpe.data.events import bins
from dynmpe.data.followup import Rules
from dynmpe.data.grid import Grid
from dynmpe.data.layout import Layout
from dynmpe.data.origin import Origin
from dynmpe.data.roles import Roles
from dynmpe.data.source import Source
from dynmpe.data.suspects import explaining
from dynmpe.files.tables import check_choice

Dropout: TypeAlias = Literal["ended", "censored"] | None
Names: TypeAlias = Hashable | Sequence[Hashable]


class Panel:
    """Units followed over stages, each with covariates, an action and an outcome.

    Build one with `from_long`, `from_wide` or `from_arrays`. A panel holds its own copy of
    the data.

    Attributes:
        trajectories: The data as numbers.
        units: The labels of the units, in the order of every per-unit array.
        dropout: Why units leave early: "ended", "censored" or None.
        findings: The doubts raised while building it. Every result from it repeats them.
        span: The first and last period, if the source names them.
        pooled: Whether the units are long series on one calendar.
    """

    pooled = False
    acted: Trajectories | None = None  #: :meta private:
    layout: Layout | None = None  #: :meta private:

    def __init__(
        self,
        trajectories: Trajectories,
        units: pd.Index,
        dropout: Dropout = None,
        source: Source | None = None,
    ) -> None:
        self.trajectories = trajectories
        self.units = units
        self.dropout = dropout
        self.findings: tuple[Finding, ...] = ()
        self.span: tuple[str, str] | None = None
        self.origin = Origin()
        self._source = source

    @classmethod
    def _build(cls, lay_out: Callable[[], tuple[Grid, Source | None]], rules: Rules) -> "Panel":
        with holding_back() as findings, explaining(findings):
            grid, source = lay_out()
            panel = cls(assemble(grid, rules), grid.units, rules.dropout, source)
        panel.findings, panel.span = tuple(dict.fromkeys(findings)), grid.span
        panel.origin = grid.origin
        warn(*panel.findings)
        return panel

    @classmethod
    def from_long(
        cls,
        frame: Any,
        *,
        unit: Names = None,
        time: Hashable = None,
        action: Names,
        outcome: Hashable,
        covariates: Names = (),
        cluster: Hashable = None,
        weight: Hashable = None,
        dropout: Dropout = None,
        ended: Hashable = None,
        final_outcome: bool = False,
        horizon: int | None = None,
        late_entry: bool = False,
        gaps: Literal["refuse", "censor", "close"] = "refuse",
        pooled: bool = False,
        every: str | None = None,
    ) -> "Panel":
        """A panel from a table with one row for each unit and period, or for each event.

        The action, outcome and covariates may be expressions, such as "log(price / cpi)".

        Args:
            frame: A pandas or polars DataFrame, an Arrow table, or the path of a file.
            unit: The column or index level that names the unit, or a list of several. A single
                series needs none, and is pooled.
            time: The one that gives the period. A single period needs none.
            action: The action's column, or a list of them for a vector action.
            outcome: The column measured after that row's action.
            covariates: The columns measured before that row's action.
            cluster: A column that groups correlated units.
            weight: A column of sampling weights, one a unit.
            dropout: Why some units stop early. "ended": they are gone, and later outcomes are
                zero. "censored": they go on unobserved, at random given their history.
            ended: In a censored panel, a column that is true on the row where a unit truly ends.
            final_outcome: The outcome is measured once, at the end, and stands on the unit's
                last row or on all of its rows.
            horizon: Keep only this many stages.
            late_entry: Count stages from each unit's own first row.
            gaps: What to do where a unit skips periods: "refuse", "censor" the unit at its
                first gap, or "close" the gaps so that each row is the next stage.
            pooled: The units are long series on one calendar, with any entry, exit and gaps.
                The answer is then the effect per period.
            every: Gather the rows by "day", "week", "month", "quarter" or "year", or by the time
                column's own "period". The outcome is summed and the rest averaged, unless an
                expression says otherwise with sum, mean, first, last or count.
        """
        rules = Rules(dropout, final_outcome, horizon, ended is not None)
        per_unit = {"cluster": cluster, "weight": weight, "ended": ended}
        roles = Roles(unit, time, action, outcome, covariates, per_unit, every, final_outcome)
        check_choice("late_entry", late_entry, (False, True))
        check_choice("gaps", gaps, ("refuse", "censor", "close"))
        check_choice("pooled", pooled, (False, True))
        check_choice("every", every, (None, *bins.CHOICES))
        if every is not None and time is None:
            raise OptionError("every= needs time=, the column of times.", "every", "time")
        if unit is None and (time is None or dropout or final_outcome or horizon or late_entry):
            text = "This needs unit=. Only a single series, with time= and no stages, does without."
            raise OptionError(text, "unit", "time")
        if pooled or unit is None:
            from dynmpe.data.pooled import PooledPanel  # a subclass of this one

            pool = PooledPanel.read(frame, roles, rules, gaps)
            panel, source = cast(Panel, pool), pool.rows._source  # noqa: SLF001
        else:
            panel = cls._build(lambda: long.lay_out(frame, roles, rules, late_entry, gaps), rules)
            source = panel._source  # noqa: SLF001
        options: dict[str, Any] = {"unit": unit, "time": time, "action": action, "outcome": outcome}
        options |= {"covariates": roles.inputs, "dropout": dropout, "final_outcome": final_outcome}
        options |= {"horizon": horizon, "late_entry": late_entry, "gaps": gaps, "pooled": pooled}
        panel.layout = None if source is None else Layout(source.table, options | per_unit)
        return panel

    @classmethod
    def from_wide(
        cls,
        frame: Any,
        *,
        action: Names,
        outcome: Names,
        covariates: Sequence[Names] = (),
        baseline: Names = (),
        unit: Hashable = None,
        cluster: Hashable = None,
        weight: Hashable = None,
        dropout: Dropout = None,
        ended: Hashable = None,
        final_outcome: bool = False,
        horizon: int | None = None,
    ) -> "Panel":
        """A panel from a table with one row a unit. Under `dropout`, cells after it are empty.

        Args:
            frame: A pandas or polars DataFrame, an Arrow table, or the path of a file.
            action: A column for each stage, or a list for each stage for a vector action.
            outcome: A column for each stage, or one name for a final outcome.
            covariates: For each stage, the columns measured before its action.
            baseline: The columns measured once, before the first action.
            unit: A column that names the units; by default the index does. The remaining
                options are those of `from_long`.
        """
        per_unit = {"cluster": cluster, "weight": weight, "ended": ended}
        roles = wide.Roles(unit, action, outcome, covariates, baseline, per_unit)
        rules = Rules(dropout, final_outcome or wide.is_final(roles), horizon, ended is not None)
        return cls._build(lambda: wide.lay_out(frame, roles, rules), rules)

    @classmethod
    def from_arrays(
        cls,
        covariates: Any = None,
        actions: Any = None,
        outcomes: Any = None,
        *,
        cluster: Any = None,
        weight: Any = None,
        dropout: Dropout = None,
        ended: Any = None,
        final_outcome: bool = False,
        horizon: int | None = None,
    ) -> "Panel":
        """A panel from arrays. Under `dropout`, NaN pads the trajectories that stop early.

        Args:
            covariates: (units, stages, columns), named x1, x2, ...; or None.
            actions: (units, stages), named "action"; or (units, stages, coordinates), named
                action1, action2, ...
            outcomes: (units, stages), named "outcome"; or (units,) with `final_outcome`.
            cluster: One label a unit. `weight` and `ended` also take one value a unit, and
                otherwise the options are those of `from_long`.
        """
        rules = Rules(dropout, final_outcome, horizon, ended is not None)
        per_unit = {"cluster": cluster, "weight": weight, "ended": ended}
        given = covariates, actions, outcomes, per_unit, rules
        return cls._build(lambda: (arrays.lay_out(*given), None), rules)

    @classmethod
    def from_trajectories(cls, data: Trajectories) -> "Panel":
        """A panel of trajectories that are already numbers, such as a simulator's."""
        ends: Dropout = "ended" if (data.lengths < data.horizon).any() else None
        units = pd.RangeIndex(data.units, name="unit")
        data = replace(data, positions=np.arange(data.units))
        return cls(data, units, "censored" if data.censored.any() else ends)

    def __len__(self) -> int:
        return self.trajectories.units

    def __repr__(self) -> str:
        schema = self.trajectories.schema
        return (
            f"Panel({len(self):,} units, {self.horizon} stages, "
            f"action={', '.join(map(repr, schema.action.names))}, outcome={schema.outcome!r}, "
            f"covariates={list(self._covariates)}, dropout={self.dropout!r})"
        )

    @property
    def horizon(self) -> int:
        """The number of stages."""
        return self.trajectories.horizon

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """Each covariate at the first stage, as it was given, with a row a unit."""
        if self._source is not None:
            return self._source.baseline.set_axis(self.units)
        everyone = np.arange(len(self))
        first = {name: decode(self.trajectories, name, 1, everyone) for name in self._covariates}
        return pd.DataFrame(first, index=self.units)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The covariates that change within a unit, and so may respond to its actions."""
        data, seen = self.trajectories, self._seen
        schema = data.schema
        moving = {
            n for i, n in enumerate(schema.covariates) if changes(data.covariates[:, i], seen)
        }

        def moves(name: str) -> bool:
            name = name if name in self._covariates else schema.aliases[name]
            stored = (name, missing_indicator(name), *schema.categories.get(name, {}).values())
            return any(schema.aliases.get(column, column) in moving for column in stored)

        # A wide table's later columns go by their own names as well as by their series'.
        others = [n for n in schema.aliases if self._source is not None and self._source.has(n)]
        later = [name for name in others if name not in self.baseline.columns]
        return tuple(filter(moves, dict.fromkeys([*self._covariates, *later])))

    def column(self, name: str) -> Array:
        """Any numeric column of the source as (units, stages), NaN after a unit's last stage."""
        if self._source is not None and self._source.has(name):
            values = self._source.numbers(name)[: self.horizon]
        else:
            values = self._stored(name)
        if values.dtype.kind != "f":
            raise DataError(f"The column {name!r} is text, where numbers are needed.")
        return np.where(self._seen, values, np.nan).T

    def take(self, positions: Any) -> "Panel":
        """The panel of the units at these positions, or of those that a Boolean mask picks."""
        rows = np.arange(len(self))[np.asarray(positions) if len(positions) else []]
        if len(rows) == 0:
            raise DataError("Panel.take was given no units.")
        data = self.trajectories.take(rows)
        codes = None if data.clusters is None else np.unique(data.clusters, return_inverse=True)[1]
        weights = data.weights / np.sort(data.weights).mean()
        data = replace(data, weights=weights, clusters=codes, positions=np.arange(len(rows)))
        source = None if self._source is None else self._source.take(rows)
        part = Panel(data, self.units[rows], self.dropout, source)
        part.origin = self.origin._replace(rows=None)
        return part

    def to_frame(self) -> pd.DataFrame:
        """The long table: "unit", "time" (the stage), the covariates, action and outcome.

        "cluster", "weight" and "ended" follow where the panel has them.
        """
        data, schema = self.trajectories, self.trajectories.schema
        unit, stage = np.nonzero(self._seen.T)
        names = (*self._covariates, *schema.action.names, schema.outcome)
        table: dict[str, Any] = {name: self._stored(name)[stage, unit] for name in names}
        if schema.action.levels is not None and schema.action.labels is not None:
            codes = np.searchsorted(schema.action.levels, table[schema.action.names[0]])
            table[schema.action.names[0]] = np.array(schema.action.labels)[codes]
        keys = {"unit": self.units[unit].to_flat_index(), "time": stage + 1}
        extras = {}
        if data.clusters is not None:
            extras["cluster"] = data.clusters[unit]
        if np.ptp(data.weights) > 0:
            extras["weight"] = data.weights[unit]
        ended = ~data.censored & (data.lengths < self.horizon)
        if self.dropout == "censored" and ended.any():
            extras["ended"] = ended[unit] & (stage + 1 == data.lengths[unit])

        def unclaimed(added: dict[str, Any]) -> dict[str, Any]:
            return {f"panel_{key}" if key in table else key: added[key] for key in added}

        return pd.DataFrame(unclaimed(keys) | table | unclaimed(extras))

    @property
    def _seen(self) -> Array:
        return np.arange(self.horizon)[:, None] < self.trajectories.lengths

    @property
    def _covariates(self) -> tuple[str, ...]:
        if self._source is not None:
            return self._source.covariates
        names = History(self.trajectories, 1, np.arange(0)).columns
        indicators = set(map(missing_indicator, names))
        return tuple(name for name in names if name not in indicators)

    def _stored(self, name: str) -> Array:
        """A covariate, the action or the outcome as (stages, units)."""
        data, schema = self.trajectories, self.trajectories.schema
        if name in schema.action.names:
            return data.actions[:, schema.action.names.index(name)]
        if name == schema.outcome:
            unseen = data.unfinished & (np.arange(1, self.horizon + 1)[:, None] == data.lengths)
            return np.where(unseen, np.nan, data.outcomes)
        if name not in self._covariates:
            known = self._covariates if self._source is None else self._source.table.columns
            raise DataError(f"The panel has no column {name!r}. Its columns are {list(known)}.")
        everyone = np.arange(len(self))
        return np.array([decode(data, name, t + 1, everyone) for t in range(self.horizon)])
