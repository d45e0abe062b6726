"""A table of events that is gathered once, however many panels are built from it."""

import ast
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import pandas as pd

from dynmpe.core.errors import holding_back, warn
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.data.events.bins import bins_of
from dynmpe.data.events.cells import Cells, CellValues
from dynmpe.data.roles import Roles
from dynmpe.data.units import units_of
from dynmpe.files.tables import find_column

T = TypeVar("T")


class EventLog:
    """Stands for `table` in `Panel.from_long` with `every=`. The table must not change."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._kept: dict[Hashable, tuple[Any, list[Finding]]] = {}

    def cells(self, roles: Roles) -> Cells:
        def place() -> Cells:
            assert roles.every is not None
            unit, units = units_of(self.table, roles.unit)
            time = find_column(self.table, roles.time, "time")
            return Cells.of(unit, units, bins_of(roles.time, time, roles.every))

        return self._once(repr((roles.unit, roles.time, roles.every)), place)

    def values(self, name: Hashable, formula: ast.expr, cells: Cells) -> Array:
        """The formula's value in each cell."""
        values = CellValues(str(name), self.table, cells)
        return self._once((cells, name, ast.dump(formula)), lambda: values.result(formula)).copy()

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Every panel is told of the doubts, though only the first does the work."""
        if key not in self._kept:
            with holding_back() as doubts:
                self._kept[key] = compute(), doubts
        value, doubts = self._kept[key]
        warn(*doubts)
        return value
