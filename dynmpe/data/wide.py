"""Tables with one row a unit."""

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns, suspects
from dynmpe.data.followup import Rules
from dynmpe.data.grid import Grid, Variable, check_size
from dynmpe.data.origin import Origin, file_name, texts
from dynmpe.data.source import Source
from dynmpe.data.tables import as_frame, refuse_empty_cells, refuse_shared_columns
from dynmpe.files.tables import find_column, name_list

Series = dict[int, Hashable]
"""The column that holds one variable at each stage (from 0) at which it is measured."""


class Roles(NamedTuple):
    """The names that the user gave. `per_unit` holds cluster, weight and ended."""

    unit: Hashable
    action: Any
    outcome: Any
    covariates: Any
    baseline: Any
    per_unit: dict[str, Hashable]


def is_final(roles: Roles) -> bool:
    """Whether there is one outcome for the whole trajectory."""
    return len(name_list(roles.outcome)) == 1


def lay_out(given: Any, roles: Roles, rules: Rules) -> tuple[Grid, Source]:
    """The grid of a wide table."""
    actions, outcomes, covariates = _by_stage(roles)
    table, fixed = as_frame(given), list(dict.fromkeys(name_list(roles.baseline)))
    _refuse_leaks(table, actions, outcomes, [fixed + covariates[0], *covariates[1:]])
    units, order = _units(given, table, roles.unit)
    stages = min(len(actions), rules.stages_read or len(actions))
    check_size(stages, len(units), len(fixed) + max(map(len, covariates)))

    def read(name: str, series: Series, role: str, reader: columns.Reader) -> Variable:
        """One variable; a stage that does not measure it keeps the last value."""
        parts = [find_column(table, series[t], role).iloc[order] for t in series if t < stages]
        variable = _stack(parts, reader)
        latest = np.searchsorted(list(series), np.arange(stages), side="right") - 1
        values = np.vstack([variable.values, np.full(len(units), np.nan)])[latest]
        return replace(variable, name=name, values=values)

    taken = {str(name) for names in (fixed, outcomes, *actions, *covariates) for name in names}
    coordinates = [dict(enumerate(names)) for names in zip(*actions, strict=True)]
    measured = [{0: name} for name in fixed]
    measured += _link(
        [[n for n in names if n not in fixed] for names in covariates[:stages]], table
    )
    named = {_name(series, taken): series for series in measured}
    outcome = dict(enumerate(outcomes))
    grid = Grid(
        units,
        [read(_name(s, taken, "action"), s, "action", columns.action) for s in coordinates],
        read(_name(outcome, taken, "outcome"), outcome, "outcome", columns.number),
        [read(name, series, "covariates", columns.covariate) for name, series in named.items()],
        aliases={str(c): name for name, s in named.items() for c in s.values() if str(c) != name},
    )
    extras: dict[str, Any] = {
        role: read(str(name), {0: name}, role, columns.PER_UNIT[role])
        for role, name in roles.per_unit.items()
        if name is not None
    }
    first = {
        str(series[0]): columns.as_given(find_column(table, series[0], "covariates"), v, order)
        for series, v in zip(named.values(), grid.covariates, strict=True)
        if 0 in series
    }
    baseline = pd.DataFrame(first, index=pd.RangeIndex(len(units)))
    periods = texts(names[0] for names in actions[:stages])
    extras["origin"] = Origin(file_name(given), texts([roles.unit]), None, periods, tuple(named))
    return replace(grid, **extras), Source(table, order[None], tuple(named), baseline)


def _by_stage(roles: Roles) -> tuple[list[list[Hashable]], list[Hashable], list[list[Hashable]]]:
    actions = [name_list(names) for names in name_list(roles.action)]
    outcomes, stages = name_list(roles.outcome), len(actions)
    if len({len(names) for names in actions}) != 1 or not actions[0]:
        raise OptionError(
            "action= needs a column for each stage, or equally many for each.", "action"
        )
    if len(outcomes) not in (1, stages):
        raise OptionError(
            f"outcome= has {len(outcomes)} columns for {stages} stages. Give one for each stage, "
            "or one name for a final outcome.",
            "outcome",
        )
    entries = name_list(roles.covariates)
    if stages == 1 and all(name_list(entry) == [entry] for entry in entries):
        entries = [entries]
    covariates = [list(dict.fromkeys(name_list(entry))) for entry in entries or [[]] * stages]
    if len(covariates) != stages:
        raise OptionError(
            f"covariates= has {len(covariates)} entries for {stages} stages. Give a list for each "
            "stage (it may be empty) of the columns measured before that stage's action, and put "
            "columns measured once, at the start, in baseline=.",
            "covariates",
            "baseline",
        )
    return actions, outcomes, covariates


def _refuse_leaks(
    table: pd.DataFrame,
    actions: list[list[Hashable]],
    outcomes: list[Hashable],
    covariates: list[list[Hashable]],
) -> None:
    """A covariate may be an earlier action or outcome, but not one that is still to come."""
    for stage, names in enumerate(covariates):
        if names or stage == 0:
            to_come = {
                "action": [name for later in actions[stage:] for name in later],
                "outcome": outcomes[min(stage, len(outcomes) - 1) :],
            }
            named = to_come | {"covariates": names}
            refuse_shared_columns(table, ((role, n) for role in named for n in named[role]))


def _units(given: Any, table: pd.DataFrame, unit: Hashable) -> tuple[pd.Index, Array]:
    """The units' labels and rows: sorted by `unit`, or else as they come, named by the index."""
    if unit is None:
        index = given.index if isinstance(given, pd.DataFrame) else table.index
        usable = index.is_unique and index.nlevels == 1
        first = table.iloc[:, 0]
        if isinstance(first.iloc[0], str):  # it names the rows, even if unit= does not say so
            suspects.warn_of_totals(str(first.name), pd.Index(first.dropna()))
        labels = index.copy(deep=True) if usable else table.index
        return labels.rename(labels.name or "unit"), np.arange(len(table))
    codes, units = columns.units(str(unit), find_column(table, unit, "unit"))
    refuse_empty_cells("unit", unit, codes < 0)
    if len(units) < len(table):
        raise DataError(
            f"A wide table has one row a unit, but {unit!r} has duplicates: "
            f"{listed(units[np.bincount(codes) > 1])}. With a row a period, name it with time=.",
            "time",
        )
    return units.rename(unit), np.argsort(codes)


def _link(covariates: list[list[Hashable]], table: pd.DataFrame) -> list[Series]:
    """Join each stage's columns into series: by their places in equal lists, else by name."""
    by_name: dict[Hashable, Series] = {}
    owners: dict[Hashable, Hashable] = {}
    for stage, names in enumerate(covariates):
        stems = [re.sub(r"\d+(?=\D*$)", "#", str(name)) for name in names]
        for name, stem in zip(names, stems, strict=True):
            key = owners.setdefault(name, stem if stems.count(stem) == 1 else name)
            series = by_name.setdefault(key, {})
            (series if stage not in series else by_name.setdefault(name, {}))[stage] = name
    linked = list(by_name.values())
    equal = len({len(names) for names in covariates}) == 1
    if equal and any(len(series) < len(covariates) for series in linked):
        by_place = [dict(enumerate(names)) for names in zip(*covariates, strict=True)]
        if sum(len(set(series.values())) for series in by_place) == len(owners):
            linked = by_place
    return [part for series in linked for part in _split_kinds(series, table)]


def _split_kinds(series: Series, table: pd.DataFrame) -> list[Series]:
    """Numbers and text are never one series."""
    kinds: dict[bool, Series] = {}
    for stage, name in series.items():
        column = find_column(table, name, "covariates")
        is_text = columns.covariate(str(name), column).labels is not None
        kinds.setdefault(is_text, {})[stage] = name
    return list(kinds.values())


def _name(series: Series, taken: set[str], fallback: str | None = None) -> str:
    """What the columns share ("price" for price_1, price_2), if nothing else is called that."""
    names = list(dict.fromkeys(map(str, series.values())))
    if len(names) == 1:
        return names[0]
    start = re.sub(r"(?:[\W_]+(?:t|wave|week|y))?[\W_]*\d*$", "", _shared_start(names))
    end = re.sub(r"^\d*[\W_]*", "", _shared_start([name[::-1] for name in names])[::-1])
    for candidate in (max(start, end, key=len), fallback):
        if candidate and candidate not in taken:
            taken.add(candidate)
            return candidate
    return names[0]


def _shared_start(names: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)


def _stack(parts: list[pd.Series], reader: columns.Reader) -> Variable:
    """Columns as the rows of one variable, with one set of labels."""
    variables = [reader(str(part.name), part) for part in parts]
    if len(parts) > 1 and any(variable.labels is not None for variable in variables):
        joined = reader(variables[0].name, pd.concat(parts))
        return replace(joined, values=joined.values.reshape(len(parts), -1))
    return replace(variables[0], values=np.array([variable.values for variable in variables]))
