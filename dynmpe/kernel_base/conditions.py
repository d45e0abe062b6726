"""`where=` conditions written as text, such as `avail == 1 and region in ["north", "east"]`."""

import ast
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.history import History
from dynmpe.core.trajectories import Array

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
_HELP = (
    "Compare covariates with numbers or quoted text, join with and, or, not, "
    "and put `backticks` around a name with spaces or dots."
)


def evaluate_condition(text: str, history: History, action: Array | None) -> Array:
    """Which units meet the condition. The text is parsed and never executed.

    It may read a discrete `action`. On a continuous one, its edge would pile up mass.
    """
    if text in history:
        return _as_mask(history[text], text)
    quoted = re.findall(r"`([^`]*)`", text)
    source = re.sub(r"`([^`]*)`", lambda match: f"_quoted_{quoted.index(match[1])}", text)

    def column(name: str) -> Array:
        is_quoted = name.startswith("_quoted_")
        name = quoted[int(name.removeprefix("_quoted_"))] if is_quoted else name
        if name in history or name not in history.space.names:
            return history[name]
        if action is None:
            raise OptionError(
                f"The condition {text!r} reads the action, which only a jump or a step may do. "
                "Use bounds= with taper=, or a direction that fades smoothly.",
                "bounds",
                "taper",
            )
        levels = history.space.require_levels()
        return np.array(history.space.labels)[np.searchsorted(levels, action)]

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return column(name)
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return reduce(join, (_as_mask(value(part), text) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~_as_mask(value(operand), text)
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [value(side) for side in (left, *rest)]
                tests = (_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
        return _literal(node, text)

    try:
        mask = value(ast.parse(source.strip(), mode="eval").body)
    except (SyntaxError, KeyError, TypeError):
        raise OptionError(f"Cannot read the condition {text!r}. {_HELP}") from None
    return np.broadcast_to(_as_mask(mask, text), len(history))


def _literal(node: ast.expr, text: str) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise OptionError(
            f"Cannot read {ast.unparse(node)} in the condition {text!r}. {_HELP}"
        ) from None


def _as_mask(values: Any, text: str) -> Array:
    array = np.asarray(values)
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise OptionError(f"The condition {text!r} must be true or false for each unit. {_HELP}")
    return array.astype(bool)
