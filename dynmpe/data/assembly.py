"""From a grid to the trajectories that the engine works on."""

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import MAX_ACTION_LEVELS, ActionSpace, Array, Trajectories
from dynmpe.data.encoding import encode
from dynmpe.data.followup import Rules, follow
from dynmpe.data.grid import Grid, Variable, name_units


def assemble(grid: Grid, rules: Rules) -> Trajectories:
    """Check and encode a grid. Nothing returned shares memory with it."""
    followed = follow(grid, rules)
    seen = np.arange(len(followed.outcomes))[:, None] < followed.lengths
    space, actions = _actions(grid.actions, seen)
    weights, clusters = _weights(grid, seen), None
    if grid.cluster is not None:
        labels = _per_unit(grid, grid.cluster, "cluster", seen)
        clusters = np.unique(labels, return_inverse=True)[1]
    schema, covariates, baseline = encode(grid, seen, space)
    arrays = (covariates, baseline, actions, *followed)
    return Trajectories(
        schema, *arrays, weights, clusters, np.arange(len(grid.units)), entries=grid.entries
    )


def _actions(variables: list[Variable], seen: Array) -> tuple[ActionSpace, Array]:
    actions = np.zeros((len(seen), len(variables), seen.shape[1]))
    for axis, variable in enumerate(variables):
        np.add(variable.values[: len(seen)], 0.0, out=actions[:, axis], where=seen)
        if variable.labels is not None and len(variables) > 1:
            raise DataError(
                f"The action {variable.name!r} is text ({listed(variable.labels)}), but a vector "
                "action must be numeric. To jump between combinations, join them in one column."
            )
    name, labels = variables[0].name, variables[0].labels
    if labels is not None:
        used, actions[:, 0][seen] = np.unique(actions[:, 0][seen], return_inverse=True)
        labels = tuple(labels[int(code)] for code in used)
        if len(labels) > MAX_ACTION_LEVELS:
            raise DataError(
                f"The action {name!r} has {len(labels):,} text levels ({listed(labels)}), over the "
                f"limit of {MAX_ACTION_LEVELS}. Merge levels, or give the action as a number."
            )
    # Sorted, so that the scale is the same to the last digit in any order of units.
    taken = np.array([np.sort(actions[:, axis][seen]) for axis in range(len(variables))]).T
    return ActionSpace.infer(tuple(v.name for v in variables), taken, labels), actions


def _weights(grid: Grid, seen: Array) -> Array:
    if grid.weight is None:
        return np.ones(len(grid.units))
    weights = _per_unit(grid, grid.weight, "weight", seen)
    if (wrong := ~(np.isfinite(weights) & (weights > 0))).any():
        raise DataError(
            f"The weight {grid.weight.name!r} is zero, negative or infinite for "
            f"{name_units(grid.units, wrong)}. Weights must be positive: remove those units."
        )
    weights = weights / weights.max()
    return weights / np.sort(weights).mean()


def _per_unit(grid: Grid, variable: Variable, role: str, seen: Array) -> Array:
    """The one value that each unit has on all of its rows."""
    values = variable.values[: len(seen)]
    for wrong, fault in ((np.isnan(values), "is missing for"), (values != values[0], "varies in")):
        if (units := (wrong & seen).any(axis=0)).any():
            raise DataError(
                f"The {role} {variable.name!r} {fault} {name_units(grid.units, units)}. "
                f"Give each unit one {role}, the same on all of its rows."
            )
    return values[0]
