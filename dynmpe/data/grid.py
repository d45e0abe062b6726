"""The form that every layout is first brought to: variables on a grid of stages by units."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data.origin import Origin

MAX_HORIZON = 1_000
MAX_COLUMNS = 500
MAX_LEVELS = 200
MAX_VALUES = 2_000_000_000
LEAST_PERIODS_TO_POOL = 12  # fewer leave hardly a row with its lags after it
_FEW_SERIES, _PERIODS_OF_FEW = 10, 41  # so few are split by time, into blocks of 40 periods in all


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable as floats, NaN where it is missing.

    Attributes:
        values: A column of a table, or (stages, units) once on the grid.
        labels: The levels of a text variable, whose values are then 0, 1, 2, ...
    """

    name: str
    values: Array
    labels: tuple[Hashable, ...] | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """A panel whose values are laid out but not yet checked or encoded.

    Attributes:
        rows: How many stages of each unit the source has a row for, if it says.
        interrupted: Which units were cut short at a gap, and so are censored.
        aliases: Other names by which a covariate may be asked for.
        entries: The period in which each unit enters, if they differ.
        span: The first and last period, as the user calls them.
    """

    units: pd.Index
    actions: list[Variable]
    outcome: Variable
    covariates: list[Variable]
    cluster: Variable | None = None
    weight: Variable | None = None
    ended: Variable | None = None
    rows: Array | None = None
    interrupted: Array | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    span: Any = None
    entries: Array | None = None
    origin: Origin = field(default_factory=Origin)


def name_units(units: pd.Index, chosen: Array | np.bool_) -> str:
    """How many units a mask picks and the first of them, for a message."""
    count = int(chosen.sum())
    labels = listed(units[np.flatnonzero(chosen)[:6]])
    return f"unit {labels}" if count == 1 else f"{count:,} units ({labels})"


def pooled_hint(periods: int, units: int, staged: bool) -> tuple[str, list[dict[str, bool]]]:
    """A sentence and its advice, if the series could be pooled. `staged` options rule that out."""
    if staged or periods < (LEAST_PERIODS_TO_POOL if units >= _FEW_SERIES else _PERIODS_OF_FEW):
        return "", []
    text = (
        " For the effect per period, pooled=True takes long series with any entry, exit and gaps."
    )
    return text, [{"pooled": True}]


def check_size(stages: int, units: int, columns: int) -> None:
    """Refuse a panel past the stated limits, before its arrays are made."""
    if stages > MAX_HORIZON:
        raise DataError(
            f"The horizon is {stages:,} stages, over the limit of {MAX_HORIZON:,}. Cut the "
            "trajectories with horizon=, or pass pooled=True for the effect per period.",
            {"pooled": True},
            "horizon",
        )
    if columns > MAX_COLUMNS:
        raise DataError(
            f"The covariates make {columns:,} columns (text takes one for each level), over the "
            f"limit of {MAX_COLUMNS}. Leave some out, or merge rare levels."
        )
    if stages * units * (columns + 2) > MAX_VALUES:
        raise DataError(
            f"{units:,} units by {stages:,} stages by {columns + 2} columns is over the limit of "
            f"{MAX_VALUES:,} values in memory. Use a shorter horizon= or fewer covariates, or "
            "estimate from a Dask DataFrame.",
            "horizon",
        )
