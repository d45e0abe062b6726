"""Covariates as numeric columns, each stored once, and the way back."""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.history import History
from dynmpe.core.trajectories import ActionSpace, Array, Schema, Trajectories
from dynmpe.data.grid import MAX_LEVELS, Grid, Variable, check_size, name_units


def encode(grid: Grid, seen: Array, action: ActionSpace) -> tuple[Schema, Array, Array]:
    """The schema, varying columns and fixed columns of the cells that are `seen`.

    Columns are built twice, to be sorted and then stored, so that only one is ever spare.
    """
    schema, moving, fixed = Schema((), (), action, grid.outcome.name), [], {}
    stored_as: dict[str, Variable] = {}
    by_checksum: dict[int, list[str]] = {}
    widths = [_survey(variable, grid, seen, schema) for variable in grid.covariates]
    check_size(len(seen), len(grid.units), sum(widths))
    stored = [variable for variable, width in zip(grid.covariates, widths, strict=True) if width]

    def rebuilt(name: str) -> Array:
        return next(c for own, c in _columns([stored_as[name]], seen, schema) if own == name)

    for variable in stored:
        for name, column in _columns([variable], seen, schema):
            if name in stored_as or name in schema.aliases:
                raise DataError(f"Two covariates are both encoded as {name!r}. Rename one of them.")
            alike = by_checksum.setdefault(zlib.crc32(column.data), [])
            if owners := [other for other in alike if np.array_equal(rebuilt(other), column)]:
                schema.aliases[name] = owners[0]
                continue
            alike.append(name)
            stored_as[name] = variable
            if changes(column, seen):
                moving.append(name)
            else:
                fixed[name] = column[0].copy()
    varying = np.empty((len(seen), len(moving), len(grid.units)))
    changing = list({stored_as[name].name: stored_as[name] for name in moving}.values())
    for name, column in _columns(changing, seen, schema):
        if name in moving:
            varying[:, moving.index(name)] = column
    for alias, name in grid.aliases.items():
        schema.aliases[alias] = schema.aliases.get(name, name)
    baseline = np.array(list(fixed.values())).reshape(len(fixed), len(grid.units))
    return replace(schema, covariates=tuple(moving), baseline=tuple(fixed)), varying, baseline


def changes(column: Array, seen: Array) -> bool:
    """Whether a (stages, units) column changes within any unit."""
    return any(((row != column[0]) & mask).any() for row, mask in zip(column, seen, strict=True))


def decode(data: Trajectories, name: str, stage: int, rows: Array) -> Array:
    """A covariate at one stage as it was given: labels for text, NaN where it was missing."""
    history = History(data, stage, rows)
    values = history[name]
    if (indicator := missing_indicator(name)) in history:
        return np.where(history[indicator] == 1, np.nan, values)
    return values


def missing_indicator(name: str) -> str:
    """The name of the 0/1 column that marks where a covariate is missing."""
    return f"{name} (missing)"


def _survey(variable: Variable, grid: Grid, seen: Array, schema: Schema) -> int:
    """Check a covariate, note its levels or its one value, and count the columns it needs."""
    name, values = variable.name, variable.values[: len(seen)]
    present = values[seen]
    if np.isinf(present).any():
        raise DataError(
            f"The covariate {name!r} is infinite for "
            f"{name_units(grid.units, (np.isinf(values) & seen).any(axis=0))}. Correct the "
            "values, or leave them empty to have them treated as missing.",
        )
    missing = np.isnan(present)
    if missing.all():
        text = f"The covariate {name!r} is missing everywhere, so nothing is adjusted for it."
        warn(Finding("covariate-empty", text))
        schema.constants[name] = np.nan
        return 0
    value = float(np.nanmin(present))
    if value == np.nanmax(present) and not (variable.labels and missing.any()):
        schema.constants[name] = variable.labels[int(value)] if variable.labels else value
        return int(missing.any())
    if variable.labels is None:
        return 1 + int(missing.any())
    used = np.flatnonzero(np.bincount(present[~missing].astype(int)))
    if len(used) > MAX_LEVELS:
        raise DataError(
            f"The covariate {name!r} has {len(used):,} levels, over the limit of {MAX_LEVELS}. "
            "Merge rare levels or leave it out; if it groups correlated units, use cluster=. "
            "If it marks the period, a pooled panel has period effects without it.",
            "cluster",
        )
    markers = {variable.labels[code]: f"{name}={variable.labels[code]}" for code in used}
    if missing.any():
        markers[None] = missing_indicator(name)
    schema.categories[name] = markers
    return len(markers)


def _columns(stored: list[Variable], seen: Array, schema: Schema) -> Iterator[tuple[str, Array]]:
    """Each numeric column in turn, zero outside the cells that are seen."""
    for variable in stored:
        values = np.zeros(seen.shape)
        np.add(variable.values[: len(seen)], 0.0, out=values, where=seen)  # -0.0 becomes 0.0
        missing = np.isnan(values)
        if variable.labels is not None:
            codes = {label: code for code, label in enumerate(variable.labels)}
            for label, marker in schema.categories[variable.name].items():
                marked = missing if label is None else (values == codes[label]) & seen
                yield marker, marked.astype(float)
        elif missing.any():
            if variable.name not in schema.constants:
                yield variable.name, np.where(missing, np.median(values[seen & ~missing]), values)
            yield missing_indicator(variable.name), missing.astype(float)
        else:
            yield variable.name, values
