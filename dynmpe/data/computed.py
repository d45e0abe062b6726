"""Column expressions, such as `(price - cost) * units`, computed for each row of a table."""

import ast
import re
from abc import abstractmethod
from collections.abc import Hashable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.expressions import Evaluator, columns_in, function_of, parse, under_log, written
from dynmpe.core.findings import listed
from dynmpe.core.trajectories import Array
from dynmpe.data import columns
from dynmpe.files.tables import find_column, is_filled, matching_columns

MAX_LENGTH = 1_000
AGGREGATES = ("sum", "mean", "first", "last", "count")


def expression_of(table: pd.DataFrame, name: Hashable, role: str) -> ast.expr | None:
    """The expression that a name spells, or None if the table has a column of that name."""
    if not isinstance(name, str) or matching_columns(table, name):
        find_column(table, name, role)
        return None
    if len(name) > MAX_LENGTH:
        raise OptionError(
            f"The expression given as {role} has {len(name):,} characters, over the limit of "
            f"{MAX_LENGTH:,}. Compute it as a column of the table."
        )
    if not re.search(r"[-+*/(<>=`^%]|\b(?:and|or|not|in) ", name):
        find_column(table, name, role)  # a misspelt name, and no expression
    try:
        tree = parse(re.sub(r"(?i)\b(count\( *)\*(?= *\))", r"\1", name))  # SQL's count(*)
    except OptionError as unreadable:
        try:
            find_column(table, name, role)
        except DataError as absent:
            raise DataError(f"{absent} {unreadable}", *absent.finding.advice) from None
        raise
    if not columns_in(tree) and not aggregates_in(tree):
        find_column(table, name, role)
    for column in columns_in(tree):
        find_column(table, column, f"part of the {role} {name!r}")
    return tree


def source_columns(table: pd.DataFrame, name: Hashable, role: str) -> list[Hashable]:
    """The columns that a name or an expression reads."""
    tree = expression_of(table, name, role)
    return [name] if tree is None else [*columns_in(tree)]


def aggregates_in(tree: ast.expr) -> list[ast.expr]:
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [node for node in calls if function_of(node) in AGGREGATES]


def with_computed(table: pd.DataFrame, expressions: dict[Hashable, ast.expr]) -> pd.DataFrame:
    """The table, to which a column is added for each expression."""
    values = {name: RowValues(str(name), table).result(tree) for name, tree in expressions.items()}
    for name, column in values.items():
        table[name] = column
    return table


class TableValues(Evaluator):
    """What expressions over rows and over periods share: missing values, and the refusals."""

    @abstractmethod
    def places(self, where: Array) -> str:
        """The rows at which something went wrong, for a message."""

    @abstractmethod
    def inputs(self, tree: ast.expr) -> list[ast.expr]:
        """The nodes that read the data."""

    def value(self, node: ast.expr) -> Any:
        if function_of(node) not in (None, "log"):
            raise OptionError(
                f"Cannot read {written(node)} in {self.text!r}. The functions are log, which is "
                f"the natural logarithm, and with every= also {', '.join(AGGREGATES)}.",
                "every",
            )
        return super().value(node)

    def result(self, tree: ast.expr) -> Array:
        """The value of a whole expression. A condition on a missing value is missing."""
        value = np.asarray(self.value(tree))
        if any(isinstance(node, ast.Compare) for node in ast.walk(tree)):
            empty = (pd.isna(self.value(node)) for node in self.inputs(tree))
            return np.where(reduce(np.logical_or, empty, False), np.nan, value)
        return value

    def undefined(self, node: ast.expr, operands: list[Array], where: Array) -> None:
        if where.ndim == 0:
            raise OptionError(f"In {self.text!r}, {written(node)} is not a number.")
        if (argument := under_log(node)) is not None:
            plain, negative = written(argument), bool((operands[0] < 0).any())
            fault = f"{plain} is zero{' or negative' * negative}, and has no logarithm,"
            way_out = f"Use {plain} without the logarithm"
            way_out += "." if negative else ": an elasticity needs none."
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            fault = f"it divides by {written(node.right)}, which is zero"
            way_out = f"Correct {written(node.right)} there, or do without the division."
        else:
            fault, way_out = f"{written(node)} is too large or not real", "Correct the values."
        raise DataError(
            f"Cannot compute {self.text!r}: {fault} in {self.places(where)}. {way_out} Leaving "
            "those rows out could bias the answer.",
            code="undefined-value",
        )


class RowValues(TableValues):
    """An expression's value on each row of a table."""

    def __init__(self, text: str, table: pd.DataFrame) -> None:
        super().__init__(text)
        self.table = table

    def column(self, name: str) -> Array:
        variable = columns.covariate(name, find_column(self.table, name, "column"))
        if variable.labels is None:
            return variable.values
        codes = np.nan_to_num(variable.values, nan=-1).astype(int)
        return np.array([*variable.labels, np.nan], dtype=object)[codes]

    def numbers(self, node: ast.expr) -> Array:
        if isinstance(node, ast.Name):
            column = find_column(self.table, node.id, "column")
            return columns.number(node.id, column).values
        return super().numbers(node)

    def value(self, node: ast.expr) -> Any:
        if function_of(node) in AGGREGATES:
            raise OptionError(
                f"In {self.text!r}, {written(node)} gathers the rows of a period. Say which "
                "period with every=, such as day, week or month.",
                "every",
            )
        return super().value(node)

    def filled(self, node: ast.expr) -> Array:
        """Which rows have a value, of whatever type."""
        if isinstance(node, ast.Name):
            return is_filled(find_column(self.table, node.id, "column"))
        return np.broadcast_to(pd.notna(self.value(node)), len(self.table))

    def inputs(self, tree: ast.expr) -> list[ast.expr]:
        return [ast.Name(name, ast.Load()) for name in columns_in(tree)]

    def places(self, where: Array) -> str:
        rows = self.table.index[where] + 1
        return (
            f"data row {rows[0]}" if len(rows) == 1 else f"{len(rows):,} data rows ({listed(rows)})"
        )
