"""Arrays with units first and stages second."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.data.followup import Rules
from dynmpe.data.grid import Grid, Variable, check_size


def lay_out(
    covariates: Any, actions: Any, outcomes: Any, per_unit: dict[str, Any], rules: Rules
) -> Grid:
    """The grid of the arrays, as views of them where they are already floats."""
    actions, outcomes = _array("actions", actions), _array("outcomes", outcomes)
    if actions.ndim not in (1, 2, 3) or actions.size == 0:
        raise DataError(
            f"actions has shape {actions.shape}; it must be (units, stages) or "
            "(units, stages, coordinates), and not empty."
        )
    units, stages = len(actions), 1 if actions.ndim == 1 else actions.shape[1]
    covariates = np.empty((units, stages, 0)) if covariates is None else covariates
    covariates = _array("covariates", covariates)
    if stages == 1 and covariates.ndim in (1, 2):
        covariates = covariates[:, None]
    if outcomes.shape == (units,) and (stages == 1 or rules.final_outcome):
        outcomes = np.broadcast_to(outcomes[:, None], (units, stages))
    if outcomes.shape != (units, stages):
        raise DataError(
            f"outcomes has shape {outcomes.shape}, but the actions need ({units}, {stages}). "
            "For one outcome a unit, measured at the end, pass final_outcome=True.",
            {"final_outcome": True},
        )
    if covariates.ndim > 3 or covariates.shape[:2] != (units, stages):
        raise DataError(
            f"covariates has shape {covariates.shape}, but the actions need "
            f"({units}, {stages}, columns)."
        )
    kept = slice(rules.stages_read)
    covariates = np.atleast_3d(covariates)[:, kept]
    actions = actions.reshape(units, stages, -1)[:, kept]
    check_size(actions.shape[1], units, covariates.shape[2])
    width = actions.shape[2]
    names = ["action"] if width == 1 else [f"action{axis + 1}" for axis in range(width)]
    extras = {
        role: _per_unit(role, values, actions.shape[:2])
        for role, values in per_unit.items()
        if values is not None
    }
    return Grid(
        pd.RangeIndex(units, name="unit"),
        [_variable(name, actions[..., i], columns.action) for i, name in enumerate(names)],
        _variable("outcome", outcomes[:, kept], columns.number),
        [
            _variable(f"x{i + 1}", covariates[..., i], columns.covariate)
            for i in range(covariates.shape[2])
        ],
        extras.get("cluster"),
        extras.get("weight"),
        extras.get("ended"),
    )


def _array(name: str, given: Any) -> Array:
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.array(None), given.data)
    try:
        return np.asarray(given)
    except ValueError:
        raise DataError(
            f"{name} is ragged. Pad the short trajectories with NaN, and pass dropout=.", "dropout"
        ) from None


def _variable(name: str, values: Array, read: columns.Reader) -> Variable:
    if values.dtype.kind in "fiub":
        return Variable(name, (values if values.dtype.kind == "f" else values.astype(float)).T)
    variable = read(name, pd.Series(values.T.ravel()))
    return replace(variable, values=variable.values.reshape(values.T.shape))


def _per_unit(role: str, given: Any, shape: tuple[int, ...]) -> Variable:
    values = _array(role, given)
    if values.shape != shape[:1]:
        raise DataError(f"{role} has shape {values.shape}; give one value a unit, ({shape[0]},).")
    variable = columns.PER_UNIT[role](role, pd.Series(values))
    return replace(variable, values=np.broadcast_to(variable.values, shape[::-1]))
