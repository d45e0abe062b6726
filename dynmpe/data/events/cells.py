"""The unit and period that each event falls in, and the sums and means over such cells."""

import ast
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.expressions import function_of, written
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data.computed import AGGREGATES, RowValues, TableValues, aggregates_in
from dynmpe.data.events.bins import Bins

MAX_CELLS = 50_000_000
_DIGITS = 12  # kept of a sum or mean: the rest is rounding, which would make a held price move


@dataclass(frozen=True, eq=False)
class Cells:
    """Each unit's complete periods from its first event to its last, in order.

    Attributes:
        unit, period: The codes of each cell, which are positions in `units` and `bins.labels`.
        of_row: Each row's cell. Rows that are left out have the position after the last.
    """

    units: pd.Index
    bins: Bins
    unit: Array
    period: Array
    of_row: Array

    @classmethod
    def of(cls, unit: Array, units: pd.Index, bins: Bins) -> "Cells":
        codes, kept = bins.codes.astype(np.int64, copy=False), bins.complete
        first, last = np.full(len(units), len(bins.labels)), np.full(len(units), -1)
        np.minimum.at(first, unit, codes)
        np.maximum.at(last, unit, codes)
        first = first.clip(min=kept.start)
        lengths = (last.clip(max=kept.stop - 1) - first + 1).clip(min=0)
        if not 0 < (size := int(lengths.sum())) <= MAX_CELLS:
            fault = f"would make {size:,} rows, over the limit of {MAX_CELLS:,}. Choose a longer"
            fault = fault if size else "leaves none that the log covers in full. Choose a shorter"
            raise DataError(f"A row for each {bins.how} {fault} period with every=.", "every")
        offsets = lengths.cumsum() - lengths - first
        of_row = offsets[unit] + codes
        if len(kept) < len(bins.labels):
            of_row[(codes < kept.start) | (codes >= kept.stop)] = size
        own = np.repeat(np.arange(len(units)), lengths)
        return cls(units, bins, own, np.arange(size) - offsets[own], of_row)

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def rows(self) -> Array:
        """How many rows each cell has."""
        return self.total(None)

    def total(self, values: Array | None) -> Array:
        return np.bincount(self.of_row, values, len(self) + 1)[:-1].astype(float)

    def end_rows(self, filled: Array, last: bool) -> Array:
        """Each cell's first or last `filled` row, or -1. Ties keep the table's order."""
        best, start = (np.maximum, np.iinfo(np.int64).min) if last else (np.minimum, 2**62)
        rows = np.flatnonzero(filled)
        for key in (self.bins.times, np.arange(len(filled))):
            cell, found = self.of_row[rows], np.full(len(self) + 1, start)
            best.at(found, cell, key[rows])
            rows = rows[key[rows] == found[cell]]
        return np.where(found == start, -1, found)[:-1]

    def named(self, where: Array) -> str:
        """How many cells a mask picks, and the first of them."""
        cell = int(where.argmax())
        when = str(self.bins.labels.iloc[self.period[cell]]).removesuffix(" 00:00:00")
        whose = f" of unit {listed(self.units[[self.unit[cell]]])}" * (len(self.units) > 1)
        count = int(where.sum())
        return (
            f"{f'{count:,} periods, the first being' if count > 1 else 'the period'} {when}{whose}"
        )


class CellValues(TableValues):
    """An expression's value in each cell, from aggregates of the rows of `table`."""

    def __init__(self, text: str, table: pd.DataFrame, cells: Cells) -> None:
        super().__init__(text)
        self._rows, self._cells = RowValues(text, table), cells

    def column(self, name: str) -> Array:
        bare = written(ast.Name(name, ast.Load()))
        raise OptionError(
            f"In {self.text!r}, {bare} has a value for each row, and the rest one for each period. "
            f"Gather it too, as in mean({bare}) or sum({bare})."
        )

    def value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Call) and (function := function_of(node)) in AGGREGATES:
            value = self._aggregate(node)
            return _rounded(value) if function in ("sum", "mean") else value
        return _rounded(super().value(node)) if type(node) is ast.BinOp else super().value(node)

    def inputs(self, tree: ast.expr) -> list[ast.expr]:
        return aggregates_in(tree)

    def places(self, where: Array) -> str:
        return self._cells.named(where)

    def undefined(self, node: ast.expr, operands: list[Array], where: Array) -> None:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            where = where & (operands[0] != 0)  # 0 / 0 is the mean of nothing, and so is missing
        if where.any():
            super().undefined(node, operands, where)

    def _aggregate(self, node: ast.Call) -> Array:
        function, cells = function_of(node), self._cells
        if function == "count" and not node.args:
            return cells.rows
        if len(node.args) != 1 or aggregates_in(node.args[0]):
            raise OptionError(
                f"In {self.text!r}, {function}() takes one column or expression, with no other of "
                f"{', '.join(AGGREGATES)} inside it."
            )
        (argument,) = node.args
        if function == "count":
            if isinstance(argument, ast.Compare | ast.BoolOp):
                raise OptionError(f"To count where it holds, write sum({written(argument)}).")
            return cells.total(self._rows.filled(argument))
        is_amount = function in ("sum", "mean")
        as_numbers = is_amount and not any(type(n) is ast.Compare for n in ast.walk(argument))
        values = self._rows.numbers(argument) if as_numbers else self._rows.result(argument)
        values = np.broadcast_to(values, len(cells.of_row))
        is_float = values.dtype.kind == "f"
        empty = ~np.isfinite(values) if is_float else pd.isna(values)
        if is_float and empty.any() and (infinite := np.isinf(values)).any():
            where = self._rows.places(infinite)
            raise DataError(f"{written(argument)} is infinite in {where}. Correct the values.")
        if function in ("first", "last"):
            rows = cells.end_rows(~empty, function == "last")
            return np.where(rows < 0, np.nan, values[rows])
        total = cells.total(np.where(empty, 0, values) if empty.any() else values)
        if function == "mean":
            counts = cells.total(~empty) if empty.any() else cells.rows
            return total / np.where(counts > 0, counts, np.nan)
        if empty.any():
            text = (
                f"{written(argument)} is empty in {self._rows.places(empty)}, which its sum takes "
                "as zero. If they mean zero, write 0. If they are unknown, the sums are too low."
            )
            warn(Finding("zero-or-missing", text))
        return total


def _rounded(values: Array) -> Array:
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(values))))
        rounded = np.rint(values * scale) / scale
    return np.where(np.isfinite(rounded) & (scale > 1), rounded, values)
