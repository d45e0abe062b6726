"""The unit of each row of a long table, and the ways out where a unit repeats a period."""

from collections.abc import Hashable
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.data.events.bins import suggested_every
from dynmpe.data.roles import Roles
from dynmpe.data.tables import refuse_empty_cells
from dynmpe.files.tables import find_column, name_list

_SEARCHED_COLUMNS = 100
_RANDOM_CODES = 0.25  # the share of names like "x7fQ" from which letter case tells units apart


def units_of(table: pd.DataFrame, given: Any) -> tuple[Array, pd.Index]:
    """Each row's unit, and their labels. A list of columns names a unit by all of them."""
    if given is None:
        return np.zeros(len(table), dtype=np.int64), pd.Index(["all"])
    names = list(dict.fromkeys(given)) if isinstance(given, list) else [given]
    if not names:
        raise OptionError("unit= must name a column.", "unit")
    parts = [columns.units(str(name), find_column(table, name, "unit")) for name in names]
    for name, (codes, _) in zip(names, parts, strict=True):
        refuse_empty_cells("unit", name, codes < 0)
    if len(parts) == 1:
        return parts[0][0], parts[0][1].rename(names[0])
    unit = np.zeros(len(table), dtype=np.int64)
    for codes, labels in parts:
        _, first, unit = np.unique(unit * len(labels) + codes, True, True)
    levels = [labels[codes[first]] for codes, labels in parts]
    return unit, pd.MultiIndex.from_arrays(levels, names=names)


def warn_of_respelling(units: pd.Index, unit: Array, period: Array) -> None:
    """Point out units such as "St. Ives" and "ST IVES" that never have a row in one period."""
    levels = [units.get_level_values(level) for level in range(units.nlevels)]
    is_text = any(level.inferred_type == "string" for level in levels)
    if not is_text or np.count_nonzero(period == 0) == len(units):
        return
    folded = pd.DataFrame(dict(enumerate(map(_folded, levels))))
    name = folded.groupby(list(folded), sort=False).ngroup().to_numpy()
    alike = np.bincount(name) > 1
    rows = pd.DataFrame({"name": name[unit], "period": period})[alike[name[unit]]]
    alike[rows["name"][rows.duplicated()]] = False
    if alike.any():
        text = (
            f"The units {listed(units[name == alike.argmax()])} differ only in spelling, and never "
            f"share a period (such cases in all: {alike.sum():,}). They are kept apart, so a "
            "series may be broken in two. If they are one unit, write them alike."
        )
        warn(Finding("similar-units", text))


def _folded(labels: pd.Index) -> pd.Index:
    """Without accents, stops and leading zeros, and without case unless they are random codes."""
    if labels.inferred_type != "string":
        return labels
    if np.mean(labels.str.fullmatch(r"\S*[a-z][A-Z]\S*")) < _RANDOM_CODES:
        labels = labels.str.lower()
    steps = (("[\u0300-\u036f'\u2019]", ""), (r"(.)[ _.,-]+", r"\1 "), (r"\b0+(\d)", r"\1"))
    labels = labels.str.normalize("NFKD")
    for pattern, replacement in steps:
        labels = labels.str.replace(pattern, replacement, regex=True)
    return labels.str.strip()


def duplicate_rows(
    fault: str, table: pd.DataFrame, roles: Roles, unit: Array, key: Array
) -> DataError:
    """The refusal of rows that share their unit and period, and so their `key`."""
    ways: list[dict[str, Any]] = []
    if extra := _telling_apart(table, roles, key):
        ways = [{"unit": [*name_list(roles.unit), *extra]}]
        fault += (
            f" They differ in {' and '.join(map(repr, extra))}: if that is part of what names a "
            f"unit, pass unit={ways[0]['unit']}."
        )
    elif roles.unit is None:
        fault += " A log of several units needs unit=, the column that names them."
        ways = [{"unit": None}]
    every = suggested_every(roles.time, find_column(table, roles.time, "time"), unit)
    return DataError(
        f'{fault} If the rows are events, such as sales, pass every="{every}" to sum the outcome '
        "and average the rest. If they are copies, remove them.",
        *ways,
        {"every": every},
        code="duplicate-rows",
    )


def _telling_apart(table: pd.DataFrame, roles: Roles, key: Array) -> list[Hashable]:
    """The column, or two, with the fewest values that leaves no row a duplicate."""
    measured = {find_column(table, name, "").name for name in (*roles.actions, roles.outcome)}
    key, most, codes = pd.factorize(key)[0], np.bincount(pd.factorize(key)[0]).max(), {}
    for name, column in table.iloc[:, :_SEARCHED_COLUMNS].items():
        with suppress(TypeError):  # cells that are lists name nothing
            own, labels = pd.factorize(column)
            # A name repeats. A measurement, or a row number, tells rows apart by chance.
            if (
                name not in measured
                and own.min() >= 0
                and 1 < len(labels) <= min(len(own) / 3, 20 * most)
            ):
                codes[name] = own
    names = sorted(codes, key=lambda name: codes[name].max())
    for chosen in [*combinations(names, 1), *combinations(names[:6], 2)]:
        if not pd.MultiIndex.from_arrays([key, *(codes[name] for name in chosen)]).has_duplicates:
            return list(chosen)
    return []
