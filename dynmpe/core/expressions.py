"""Arithmetic and conditions written as text, for `where=` and for columns.

Python's parser makes the syntax tree, and `Evaluator` walks it. Nothing is compiled or executed.
"""

import ast
import operator
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import reduce
from typing import Any

import numpy as np

from dynmpe.core.errors import Found, OptionError
from dynmpe.core.trajectories import Array

MAX_DEPTH = 100  # operations within one another: a sum of 100 columns, and safe to recurse into

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: np.isin,
    ast.NotIn: lambda values, options: ~np.isin(values, options),
}
_QUOTED = r"""`([^`]*)`|'[^']*'|"[^"]*"|#"""
HELP = (
    "Use + - * / ** and log(), compare with numbers or quoted text, join with and, or, not, "
    "and put `backticks` around a name with spaces or signs."
)


def parse(text: str) -> ast.expr:
    """The syntax tree, in which each column is one `ast.Name`, however it was written."""
    names: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[1] is None:
            return "?" if match[0] == "#" else match[0]  # a comment would hide what follows it
        names[key := f"_quoted_{len(names)}"] = match[1]
        return f" {key} "

    too_deep = OptionError(f"{text[:60]!r}... nests over the limit of {MAX_DEPTH} operations.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about odd literals
            tree = ast.parse(re.sub(_QUOTED, placeholder, text).strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        raise OptionError(f"Cannot read {text!r}. {HELP}") from None
    except (RecursionError, MemoryError):
        raise too_deep from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH + 2):  # a name and its context are no operations
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    return _Names(names).visit(tree)


class _Names(ast.NodeTransformer):
    """Restores the names in backticks, and joins those with dots, such as `cd4.sqrt`."""

    def __init__(self, quoted: dict[str, str]) -> None:
        self._quoted = quoted

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(self._quoted.get(node.id, node.id), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        owner = self.visit(node.value)
        return ast.Name(f"{owner.id}.{node.attr}", node.ctx) if type(owner) is ast.Name else node


def columns_in(node: ast.AST) -> list[str]:
    """The names that an expression reads, each once."""
    if isinstance(node, ast.Name):
        return [node.id]
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return list(dict.fromkeys(name for part in parts for name in columns_in(part)))


def function_of(node: ast.AST) -> str | None:
    """The name of the function that a node calls, in lower case."""
    match node:
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return name.lower()
    return None


def under_log(node: ast.expr) -> ast.expr | None:
    """The `x` of `log(x)`."""
    is_log = isinstance(node, ast.Call) and function_of(node) == "log" and len(node.args) == 1
    return node.args[0] if isinstance(node, ast.Call) and is_log else None


def written(node: ast.expr) -> str:
    """The expression as a user could type it."""

    class Quoting(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.Name:
            return node if node.id.isidentifier() else ast.Name(f"`{node.id}`", node.ctx)

    return ast.unparse(Quoting().visit(deepcopy(node)))


class Evaluator(ABC):
    """Computes the nodes of the expression `text` on arrays, which a subclass supplies."""

    def __init__(self, text: str) -> None:
        self.text = text

    @abstractmethod
    def column(self, name: str) -> Array:
        """The numbers or labels that a name stands for."""

    def undefined(self, node: ast.expr, operands: list[Array], where: Array) -> None:
        """Called `where` finite `operands` give no number. If it returns, those are missing."""
        raise OptionError(f"In {self.text!r}, {written(node)} is not a number for some units.")

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return self.column(name)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return self._computed(node, _ARITHMETIC[type(op)], left, right)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                return self._computed(node, _ARITHMETIC[type(op)], operand)
            case ast.Call() if argument := under_log(node):
                return self._computed(node, np.log, argument)
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return reduce(join, map(self.truths, parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~self.truths(operand)
        try:
            if isinstance(node, ast.Compare):
                sides = [self.value(side) for side in (node.left, *node.comparators)]
                tests = (_COMPARISONS[type(o)](*sides[i : i + 2]) for i, o in enumerate(node.ops))
                return reduce(np.logical_and, tests)
            return ast.literal_eval(node)
        except Found:
            raise
        except (KeyError, TypeError, ValueError):
            raise OptionError(f"Cannot read {written(node)} in {self.text!r}. {HELP}") from None

    def numbers(self, node: ast.expr) -> Array:
        """The value as floats, so that no power or product can grow without bound."""
        value = self.value(node)
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, str | bytes | list | tuple | None):
                return np.asarray(value, dtype=float)
        raise OptionError(f"In {self.text!r}, {written(node)} must be a number.")

    def truths(self, node: ast.expr) -> Array:
        array = np.asarray(self.value(node))
        if array.dtype != bool and not np.isin(array, (0, 1)).all():
            raise OptionError(f"In {self.text!r}, {written(node)} must be true or false. {HELP}")
        return array.astype(bool)

    def _computed(self, node: ast.expr, function: Callable[..., Any], *parts: ast.expr) -> Array:
        operands = [self.numbers(part) for part in parts]
        with np.errstate(all="ignore"):
            result = function(*operands)
        if (finite := np.isfinite(result)).all():
            return result
        if (where := reduce(np.logical_and, map(np.isfinite, operands), ~finite)).any():
            self.undefined(node, operands, where)
        return np.where(where, np.nan, result)
