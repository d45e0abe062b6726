"""What is known about some units just before they act."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import ActionSpace, Array, Trajectories

T = TypeVar("T")


class Block(NamedTuple):
    """Columns of a history that share an age.

    Attributes:
        kind: "baseline", "current", "lag", or for summarised history "older" (the mean over
            the stages too old to be kept) and "first" (the first stage's covariates).
        lag: How many stages ago, for the kind "lag"; otherwise 0.
        names: The series in the block.
        values: (columns, units).
    """

    kind: str
    lag: int
    names: tuple[str, ...]
    values: Array


class History:
    """The history of some units at one stage: everything observed before the action.

    `history["visits"]` is a covariate at this stage, `history.lag("price")` the last action,
    and `history.matrix()` all of it as numbers. Every array has one entry a unit and is a
    fresh copy. dynmpe builds histories; kernels, learners and policies only read them.

    Attributes:
        stage: The stage, counted from 1.
    """

    def __init__(
        self, data: Trajectories, stage: int, rows: Array, memory: int | None = None
    ) -> None:
        self.stage = stage
        self._data = data
        self._rows = rows
        self._memory = memory
        self._cache: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, name: str) -> Array:
        """A covariate at this stage. Text covariates come back as their labels."""
        return self._covariate(name, self.stage)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that `history[name]` knows."""
        schema = self._data.schema
        stored = (*schema.covariates, *schema.baseline, *schema.aliases, *schema.constants)
        markers = {column for levels in schema.categories.values() for column in levels.values()}
        return (*(name for name in stored if name not in markers), *schema.categories)

    @property
    def derived(self) -> tuple[str, ...]:
        """The baseline columns that dynmpe added: trend, season, and means of units or periods."""
        return self._data.schema.derived

    @property
    def space(self) -> ActionSpace:
        """The values that the action takes."""
        return self._data.schema.action

    @property
    def outcome(self) -> str:
        """The outcome's name, for `lag`. The action's is in `space.names`."""
        return self._data.schema.outcome

    @property
    def positions(self) -> Array:
        """Where these units stand in the panel."""
        return self._data.positions[self._rows]

    def lag(self, name: str, by: int = 1, fill: Any = 0.0) -> Array:
        """A covariate, the action or the outcome `by` stages ago; `fill` before the first."""
        if by < 1:
            raise ValueError(f"by must be at least 1, got {by}: the present is history[name]")
        data, then = self._data, max(self.stage - by, 1)
        if name in self.space.names:
            values = data.actions[then - 1, self.space.names.index(name), self._rows]
        elif name == data.schema.outcome:
            values = data.outcomes[then - 1, self._rows]
        else:
            values = self._covariate(name, then)
        return values if by < self.stage else np.full(len(self), fill)

    def blocks(self) -> Iterator[Block]:
        """The history as numbers, most recent first. Past actions of a text type are 0/1."""
        data, schema, now = self._data, self._data.schema, self.stage - 1
        yield Block("baseline", 0, schema.baseline, data.baseline.take(self._rows, axis=1))
        yield Block("current", 0, schema.covariates, data.covariates[now].take(self._rows, axis=1))
        kept = now if self._memory is None else min(now, self._memory)
        series = (*schema.covariates, *self.space.names, schema.outcome)
        parts = (data.covariates, data.actions, data.outcomes[:, None])
        past = np.concatenate([p[now - kept : now].take(self._rows, axis=2) for p in parts], axis=1)
        series_shown, past = self._mark_levels(series, past)
        for lag in range(1, kept + 1):
            yield Block("lag", lag, series_shown, past[-lag])
        if older := now - kept:
            totals = data.running_totals[older - 1].take(self._rows, axis=1)
            yield Block("older", 0, series, totals / older)
            yield Block("first", 0, schema.covariates, data.covariates[0].take(self._rows, axis=1))

    def matrix(self) -> Array:
        """All of `blocks` as one (units, features) array. It may have no columns."""
        return np.vstack([block.values for block in self.blocks()]).T

    def take(self, rows: Array) -> "History":
        """The history of some of these units, chosen by index or by a Boolean mask."""
        return History(self._data, self.stage, self._rows[rows], self._memory)

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """`build()`, computed once for this history: features that several calls share."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def forget(self) -> None:
        """Drop what is cached. It refers back to this history, and would pile up."""
        self._cache.clear()

    def _covariate(self, name: str, stage: int) -> Array:
        schema = self._data.schema
        name = schema.aliases.get(name, name)
        if name in schema.covariates:
            return self._data.covariates[stage - 1, schema.covariates.index(name), self._rows]
        if name in schema.baseline:
            return self._data.baseline[schema.baseline.index(name), self._rows]
        if name in schema.constants:
            return np.full(len(self), schema.constants[name])
        if name in schema.categories:
            labels = np.full(len(self), None, dtype=object)
            for label, marker in schema.categories[name].items():
                labels[self._covariate(marker, stage) == 1] = label
            return labels
        raise DataError(
            f"{name!r} is not a covariate of the panel, whose covariates are {list(self.columns)}. "
            "Add it to covariates= if it is measured before the action; for an earlier action "
            "or outcome use history.lag(name).",
            "covariates",
        )

    def _mark_levels(self, names: tuple[str, ...], past: Array) -> tuple[tuple[str, ...], Array]:
        """Replace the code of a text action by indicators: its order means nothing."""
        levels, labels = self.space.levels, self.space.labels
        if levels is None or labels is None or len(labels) < 3 or not isinstance(labels[0], str):
            return names, past
        marked = (f"{self.space.names[0]}={label}" for label in labels)
        parts = past[:, :-2], past[:, -2:-1] == levels[:, None], past[:, -1:]
        return (*names[:-2], *marked, names[-1]), np.concatenate(parts, axis=1)
