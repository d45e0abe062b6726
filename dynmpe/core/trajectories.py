"""A panel as numbers: the arrays that the engine works on."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynmpe.core.errors import DataError

Array: TypeAlias = NDArray[Any]

MAX_ACTION_LEVELS = 50


@dataclass(frozen=True, eq=False)
class ActionSpace:
    """The values that an action takes.

    Attributes:
        names: One name for each coordinate of the action.
        scale: The spread of each coordinate; finite-difference steps are fractions of it.
        levels: The sorted numbers that a discrete action takes, or None if it is continuous.
        labels: What the user calls each level. Text levels are held as 0, 1, 2, ...
    """

    names: tuple[str, ...]
    scale: Array
    levels: Array | None = None
    labels: tuple[Hashable, ...] | None = None

    @classmethod
    def infer(
        cls, names: tuple[str, ...], actions: Array, labels: tuple[Hashable, ...] | None = None
    ) -> "ActionSpace":
        """The space of observed `actions` (rows, coordinates); `labels` name codes 0, 1, ..."""
        scale = np.array([spread(column) for column in actions.T])
        if labels is not None:
            return cls(names, scale, np.arange(len(labels), dtype=float), labels)
        if len(names) > 1 or len(np.unique(actions[:2000])) > MAX_ACTION_LEVELS:
            return cls(names, scale)
        levels = np.unique(actions)
        if len(levels) > min(MAX_ACTION_LEVELS, max(2, len(actions) // 4)):
            return cls(names, scale)
        return cls.of_numbers(names, scale, levels)

    @classmethod
    def of_numbers(cls, names: tuple[str, ...], scale: Array, levels: Array) -> "ActionSpace":
        numbers = tuple(int(v) if v.is_integer() else v for v in levels.tolist())
        return cls(names, scale, levels, numbers)

    def require_levels(self) -> Array:
        """The levels, for a kernel that jumps. A continuous action is refused."""
        if len(self.names) > 1:
            raise DataError(
                f"A jump takes one action, and there are {len(self.names)}. Join the columns into "
                "one that names each combination, and jump to one of those.",
                code="action-vector",
            )
        if self.levels is None:
            raise DataError(
                f"A jump needs a discrete action, but {self.names[0]!r} is continuous (over "
                f'{MAX_ACTION_LEVELS} distinct values, or few repeats). Use kernel="shift", or '
                "group the action into a few levels.",
                {"kernel": "shift"},
                code="action-continuous",
            )
        return self.levels

    def encode(self, label: Hashable) -> float:
        """The number that stands for the level called `label`."""
        for level, known in zip(self.require_levels(), self.labels or (), strict=True):
            if label == known or str(label) == str(known):
                return float(level)
        raise DataError(
            f"The action {self.names[0]!r} never takes the value {label!r}, so the effect of "
            f"moving there is not identified. Choose one of {list(self.labels or ())}.",
            code="level-unseen",
        )


def spread(values: Array) -> float:
    """A standard deviation that a few wild values cannot inflate; 1 for a constant."""
    low, high = np.quantile(values, [0.01, 0.99])
    for candidate in (np.clip(values, low, high), values):
        if np.ptp(candidate) > 0:
            return float(candidate.std())
    return 1.0


@dataclass(frozen=True, eq=False)
class Schema:
    """The names behind the arrays.

    Attributes:
        covariates: Numeric columns that vary within a unit, after encoding.
        baseline: Numeric columns that are fixed within a unit, after encoding.
        action: The action's names and values.
        outcome: The outcome's name.
        categories: For each text covariate, the 0/1 column that marks each of its levels.
        aliases: Covariates stored once under another name, because they are duplicates.
        constants: Covariates that are not stored, because they take this one value.
        derived: The `baseline` columns that dynmpe added, such as a trend or a unit's means.
    """

    covariates: tuple[str, ...]
    baseline: tuple[str, ...]
    action: ActionSpace
    outcome: str
    categories: dict[str, dict[Hashable, str]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Hashable] = field(default_factory=dict)
    derived: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Every unit's trajectory. All values are finite, and zero past a unit's last stage.

    Units are the last axis, so that one variable at one stage is contiguous.

    Attributes:
        covariates: (stages, columns, units).
        baseline: (columns, units).
        actions: (stages, coordinates, units).
        outcomes: (stages, units).
        lengths: How many actions of each unit were observed.
        censored: Whether the unit went on unobserved. If not, its later outcomes are zero.
        unfinished: Whether it was censored between its last action and that stage's outcome.
        weights: Sampling weights, positive and with mean one.
        clusters: A code from 0 for each unit's cluster, or None.
        positions: Where each unit stands in the user's panel.
        periods: Only if the units are a pooled panel's decisions: the period of each. The
            decision is then the last stage, the others are its past, and `clusters` is never None.
        later: (lags, units), the outcomes of the periods after such a decision.
        later_actions: (lags, coordinates, units), the actions of those periods.
        cells: (2, units) under period effects: codes for each decision's series, and for those
            that share its effect.
        offsets: (1 + lags, units), the period effects in the decision's outcome and the later ones.
        entries: Only if units enter at different times: the period in which each does.
    """

    schema: Schema
    covariates: Array
    baseline: Array
    actions: Array
    outcomes: Array
    lengths: Array
    censored: Array
    unfinished: Array
    weights: Array
    clusters: Array | None
    positions: Array
    periods: Array | None = None
    later: Array | None = None
    entries: Array | None = None
    later_actions: Array | None = None
    cells: Array | None = None
    offsets: Array | None = None

    @classmethod
    def complete(
        cls, schema: Schema, covariates: Array, baseline: Array, actions: Array, outcomes: Array
    ) -> "Trajectories":
        """Independent, equally weighted units that are all followed to the end."""
        horizon, units = outcomes.shape
        nobody = np.zeros(units, dtype=bool)
        arrays = (covariates, baseline, actions, outcomes, np.full(units, horizon))
        return cls(schema, *arrays, nobody, nobody, np.ones(units), None, np.arange(units))

    @property
    def horizon(self) -> int:
        return int(self.outcomes.shape[0])

    @property
    def units(self) -> int:
        return int(self.outcomes.shape[1])

    @property
    def stages(self) -> range:
        """The stages at which the action is nudged, counted from 1."""
        return range(1 if self.periods is None else self.horizon, self.horizon + 1)

    @property
    def ahead(self) -> Array:
        """`later`, with no rows if there are none."""
        return self.outcomes[:0] if self.later is None else self.later

    @property
    def has_final_outcome(self) -> bool:
        """Whether outcomes stand on each unit's last stage alone."""
        earlier = (self.outcomes[t - 1, self.lengths > t].any() for t in range(1, self.horizon))
        return len(self.stages) > 1 and not any(earlier)

    @property
    def groups(self) -> Array:
        """Each unit's cluster. Without clusters, each unit is its own."""
        return np.arange(self.units) if self.clusters is None else self.clusters

    def logged_actions(self) -> Array:
        """(rows, coordinates): every action that was observed."""
        return np.moveaxis(self.actions, 1, 2)[np.arange(self.horizon)[:, None] < self.lengths]

    def at_risk(self, stage: int, among: Array | None = None) -> Array:
        """The indices of the units (of `among`) with an action at `stage`, counted from 1."""
        if among is None:
            return np.flatnonzero(self.lengths >= stage)
        return among[self.lengths[among] >= stage]

    def action(self, stage: int, rows: Array) -> Array:
        """Actions as kernels and learners see them: (rows,), or (rows, coordinates)."""
        values = self.actions[stage - 1].take(rows, axis=1)
        return values[0] if len(values) == 1 else values.T

    def with_derived(self, added: dict[str, Array]) -> "Trajectories":
        """A copy with more `baseline` columns.

        :meta private:
        """
        old = self.schema
        schema = replace(old, baseline=(*old.baseline, *added), derived=(*old.derived, *added))
        return replace(self, schema=schema, baseline=np.vstack([self.baseline, *added.values()]))

    def take(self, rows: Array) -> "Trajectories":
        """A copy that holds the units at `rows`, in that order."""
        arrays: dict[str, Any] = {
            name: value.take(rows, axis=-1)
            for name in self.__dataclass_fields__
            if isinstance(value := getattr(self, name), np.ndarray)
        }
        return replace(self, **arrays)

    @cached_property
    def running_totals(self) -> Array:
        """Covariates, actions and outcome summed over stages: (stages, series, units)."""
        series = np.concatenate([self.covariates, self.actions, self.outcomes[:, None]], axis=1)
        return np.cumsum(series, axis=0, out=series)
