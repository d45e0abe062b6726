"""The table behind a panel, kept for the columns that play no part in the history."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.files.tables import find_column, matching_columns


@dataclass(frozen=True, eq=False)
class Source:
    """A private copy of the user's table.

    Attributes:
        rows: (stages, units) positions in the table; any position past a unit's last stage.
        covariates: The names of the covariates, before encoding.
        baseline: The first stage's covariates, with a row a unit.
    """

    table: pd.DataFrame
    rows: Array
    covariates: tuple[str, ...]
    baseline: pd.DataFrame

    def has(self, name: Hashable) -> bool:
        return bool(matching_columns(self.table, name))

    def numbers(self, name: Hashable) -> Array:
        """A column as (stages, units) floats."""
        column = find_column(self.table, name, "column")
        return columns.number(str(name), column).values[self.rows]

    def take(self, units: Array) -> "Source":
        return replace(self, rows=self.rows[:, units], baseline=self.baseline.iloc[units])
