"""A pooled panel's decisions as the engine's units, each with its past and its later outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.grid import MAX_VALUES
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel

DEFAULT_MAX_LAG, MAX_LAG, MAX_HISTORY = 8, 200, 200
MIN_DECISIONS = 40  # fewer leave the default five folds too little to train on
_FEW_LEFT_OUT = 0.05  # of the units: fewer are only counted in the summary
_LENGTH_A_PAST_PERIOD = 8  # a mean and most of its terms would give the last term away
_MIN_FOR_UNIT_MEANS = 6  # three for each half of the jackknife


@dataclass(frozen=True, eq=False)
class Windows:
    """The rows of `panel` that have the period before them, and `max_lag` periods after.

    Under period effects, `cells` has a code for each row, shared by those that it is compared with.
    """

    panel: PooledPanel
    max_lag: int
    unit_effects: bool = False
    cells: Array | None = None

    @classmethod
    def of(cls, panel: PooledPanel, max_lag: int | None, unit_effects: bool) -> "Windows":
        """By default 8 lags: fewer if that is over a quarter of a series or loses half the rows."""
        before, after = panel.calendar.unbroken
        reach = after[before > 0]
        affordable = int(np.median(reach)) if len(reach) else 0
        default = min(DEFAULT_MAX_LAG, _typical(np.bincount(panel.calendar.unit)) // 4, affordable)
        if max_lag is not None and max_lag > MAX_LAG:
            text = f"A pooled panel follows at most {MAX_LAG} lags. Lower max_lag=."
            raise DataError(text, "max_lag")
        windows = cls(panel, default if max_lag is None else max_lag, unit_effects)
        if (plain := int((reach >= windows.max_lag).sum())) < MIN_DECISIONS:
            fewer = int(np.sort(reach)[-MIN_DECISIONS]) if len(reach) >= MIN_DECISIONS else None
            way_out = 'If units act at irregular times, pass gaps="close"; or bring longer series.'
            raise DataError(
                f"Only {plain} rows have the period before them and the {windows.max_lag} after, "
                f"and {MIN_DECISIONS} are needed. "
                + (way_out if fewer is None else f"Use max_lag={min(fewer, default)}."),
                {"gaps": "close"} if fewer is None else {"max_lag": min(fewer, default)},
                code="few-decisions",
            )
        if unit_effects:
            windows._require_long_series()
        return windows

    def _require_long_series(self) -> None:
        def needed(max_lag: int) -> int:
            return max(_MIN_FOR_UNIT_MEANS, 2 * (max_lag + 1))  # each half must span a whole return

        if self.typical_length >= needed(self.max_lag):
            return
        shorter = (replace(self, max_lag=lag) for lag in reversed(range(self.max_lag)))
        most = next((w.max_lag for w in shorter if w.typical_length >= needed(w.max_lag)), None)
        way_out = "Log the lasting traits as covariates, and use unit_effects=False."
        raise DataError(
            f"The series are too short for unit effects: a typical one has {self.typical_length} "
            f"usable periods, and {self.max_lag} lags need {needed(self.max_lag)}. "
            + (way_out if most is None else f"Use max_lag={most}."),
            {"unit_effects": False} if most is None else {"max_lag": most},
            code="short-series",
        )

    @cached_property
    def _unused(self) -> dict[str, Array]:
        """Rows by the first reason for which they are no decision."""
        calendar = self.panel.calendar
        before, after = calendar.unbroken
        cut = (before > 0) & (after < self.max_lag)
        usable, unused = (before > 0) & ~cut, {"no_history": before == 0, "no_follow_up": cut}
        if self.unit_effects:
            length = np.bincount(calendar.unit, usable)[calendar.unit]
            unused["short_series"] = usable & (length < _MIN_FOR_UNIT_MEANS)
            usable = usable & ~unused["short_series"]
            unused["never_changes"] = usable & self._never_changes(usable)
            usable = usable & ~unused["never_changes"]
        if self.cells is not None:
            unused["alone"] = usable & (np.bincount(self.cells, usable)[self.cells] < 2)
        return unused

    def _never_changes(self, usable: Array) -> Array:
        """Unit effects learn nothing from such a unit, unless it stands for not adopting."""
        actions, unit = self.panel.trajectories.actions[0], self.panel.calendar.unit
        changed = usable & (actions != np.roll(actions, 1, axis=1)).any(axis=0)
        still = np.bincount(unit, changed)[unit] == 0
        return still & (not self.one_way and (usable & ~still).sum() >= MIN_DECISIONS)

    @cached_property
    def one_way(self) -> bool:
        """Whether a discrete action moves one way only, as a treatment that is adopted for good."""
        flat, calendar = self.panel.trajectories, self.panel.calendar
        steps = np.sign(np.diff(flat.actions[0, 0]))[np.diff(calendar.unit) == 0]
        return flat.schema.action.levels is not None and np.ptp(np.r_[0, steps]) == 1

    def findings(self) -> list[Finding]:
        still, unit = self._unused.get("never_changes", np.arange(0)), self.panel.calendar.unit
        if (count := len(np.unique(unit[still]))) <= _FEW_LEFT_OUT * len(self.panel):
            return []
        name = self.panel.trajectories.schema.action.names[0]
        text = (
            f"In {count:,} of {len(self.panel):,} units, {name!r} never changes. Unit effects "
            "compare a unit with itself, so those are left out, and the answer is for the others."
        )
        return [Finding("rows-left-out", text)]

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(~np.logical_or.reduce(list(self._unused.values())))

    @property
    def typical_length(self) -> int:
        """How many decisions the series of a typical decision has."""
        return _typical(np.bincount(self.panel.calendar.unit[self.rows])) if len(self.rows) else 0

    def account(self) -> dict[str, Any]:
        """The size of the panel, and how many of its rows are used or not."""
        calendar = self.panel.calendar
        unused = {reason: int(rows.sum()) for reason, rows in self._unused.items()}
        unused["empty"], labels = self.panel.empty_rows, calendar.periods.labels
        return {
            "pooled": True,
            "on_calendar": not (np.diff(calendar.period)[calendar.unbroken[0][1:] > 0] > 1).any(),
            "max_lag": self.max_lag,
            "units": len(np.unique(calendar.unit[self.rows])),
            "horizon": len(labels),
            "first_period": str(labels[0]),
            "last_period": str(labels[-1]),
            "rows": len(self.rows) + sum(unused.values()),
            "rows_used": len(self.rows),
            "rows_unused": {reason: count for reason, count in unused.items() if count},
        }

    def as_panel(self, history: int | str) -> "WindowPanel":
        """A panel whose units are the decisions, at its last stage."""
        flat, calendar, rows = self.panel.trajectories, self.panel.calendar, self.rows
        length = _typical(np.bincount(calendar.unit))
        depth = max(
            1, min(length // 4, MAX_HISTORY, length if isinstance(history, str) else history)
        )
        if self.unit_effects:
            depth = max(1, min(depth, self.typical_length // _LENGTH_A_PAST_PERIOD))
        moves = (flat.baseline != flat.baseline[:, calendar.first]).any(axis=1)
        if (depth + 1) * len(rows) * (moves.sum() + 2) > MAX_VALUES:
            raise DataError(
                f"{len(rows):,} decisions with {depth} past periods each are over the limit of "
                f"{MAX_VALUES:,} values in memory. Use a shorter history= or fewer covariates.",
                "history",
            )
        past = np.array([calendar.earlier(rows, lag) for lag in range(depth, -1, -1)])
        names, covariates = np.array(flat.schema.baseline, dtype=object), flat.baseline[moves]
        schema = replace(flat.schema, covariates=tuple(names[moves]), baseline=tuple(names[~moves]))
        data = Trajectories.complete(
            schema,
            np.stack([covariates.take(each, axis=1) for each in past]),
            flat.baseline[~moves].take(rows, axis=1),
            np.stack([flat.actions[0].take(each, axis=1) for each in past]),
            flat.outcomes[0][past],
        )
        groups = calendar.unit if flat.clusters is None else flat.clusters
        ahead = rows + np.arange(1, self.max_lag + 1)[:, None]
        data = replace(
            data,
            weights=flat.weights[rows] / flat.weights[rows].mean(),
            clusters=np.unique(groups[rows], return_inverse=True)[1],
            periods=calendar.period[rows],
            later=flat.outcomes[0][ahead],
            later_actions=flat.actions[0][:, ahead].swapaxes(0, 1),
        )
        if self.cells is not None:
            ways = calendar.unit[rows], self.cells[rows]
            data = replace(
                data, cells=np.array([np.unique(w, return_inverse=True)[1] for w in ways])
            )
        return WindowPanel(data, self, past)

    def candidates(self) -> Trajectories:
        """Rows that could be decisions, after their previous period; `censored` if cut short."""
        flat, calendar = self.panel.trajectories, self.panel.calendar
        in_time = calendar.period + self.max_lag < len(calendar.periods.labels)
        rows = np.flatnonzero(~self._unused["no_history"] & in_time)
        pairs = np.array([rows - 1, rows])
        data = Trajectories.complete(
            replace(flat.schema, covariates=flat.schema.baseline, baseline=()),
            flat.baseline[:, pairs].swapaxes(0, 1),
            flat.baseline[:0, rows],
            flat.actions[0][:, pairs].swapaxes(0, 1),
            flat.outcomes[0][pairs],
        )
        groups = calendar.unit if flat.clusters is None else flat.clusters
        cut = self._unused["no_follow_up"][rows]
        return replace(data, censored=cut, clusters=groups[rows], periods=calendar.period[rows])


class WindowPanel(Panel):
    """`past` is (stages, decisions): the pooled panel's row that stands at each."""

    def __init__(self, data: Trajectories, windows: Windows, past: Array) -> None:
        pooled, self.windows = windows.panel, windows
        super().__init__(data, pooled.rows.units[past[-1]])
        self.findings, self._pooled = (*pooled.findings, *windows.findings()), pooled
        self._past = past
        self.origin, self.acted = pooled.origin, pooled.acted

    def with_data(self, data: Trajectories) -> "WindowPanel":
        return WindowPanel(data, self.windows, self._past)

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """All that is known before a decision may group it, its unit's name included."""
        known = self._pooled.rows.baseline.iloc[self._past[-1]]
        new = [(i, str(name)) for i, name in enumerate(self.units.names) if name not in known]
        return known.assign(**{name: self.units.get_level_values(i) for i, name in new})

    @cached_property
    def varying(self) -> tuple[str, ...]:
        return ()

    def column(self, name: str) -> Array:
        return self._pooled.rows.column(name)[:, 0][self._past.T]


def _typical(lengths: Array) -> int:
    """The median length of a series, counting each by its rows."""
    return int(np.median(np.repeat(lengths, lengths)))
