"""Selection on the outcome: an action that is logged only when the outcome occurs.

A till records a discount when something is bought, and never one that was offered in vain. That
does no harm if every period has sales, all at one posted price.
"""

import ast
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import holding_back, warn
from dynmpe.core.expressions import function_of, under_log
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.data.computed import AGGREGATES, RowValues, aggregates_in
from dynmpe.data.events.cells import Cells

_SAMPLE_ROWS = 100_000
_NEARLY_ALL = 0.95  # of the rows with an action; a till also logs a few free or voided items
_MANY_EMPTY = 0.01  # of periods; leaving out that many zeros of a count flattens its slope by 4%
_IRREGULAR = 1 / 3  # of periods that differ from the last in rows: 0.7 by chance, few by calendar
_NOT_POSTED = 2  # variance within periods over that between; a change in mid-period gives about 1


def warn_of_selection(
    table: pd.DataFrame,
    gathered: pd.DataFrame,
    formulas: Mapping[Hashable, ast.expr],
    cells: Cells,
    silent: Array,
) -> None:
    """`formulas` has the action and then the outcome. The `silent` cells are explained already."""
    (action, acts), (outcome, yields) = formulas.items()
    rows = np.random.default_rng(0).choice(len(table), min(len(table), _SAMPLE_ROWS), replace=False)
    rows = rows[cells.of_row[rows] < len(cells)]
    sample = table.take(rows)
    with holding_back():  # the whole table has raised its doubts
        taken = _AsOneRow(str(action), sample).each(acts)
        occurred = _AsOneRow(str(outcome), sample).each(yields)
        adds_up, counts = (_adds_up(each, sample) for each in (acts, yields))
    inaction, nothing = (_Empty("", sample).each(formula) for formula in (acts, yields))
    logged = pd.notna(taken) & (taken != inaction)
    if not counts or not logged.any():
        return
    if np.mean((pd.notna(occurred) & (occurred != nothing))[logged]) < _NEARLY_ALL:
        return
    empty = np.mean(cells.rows[~silent] == 0)
    if empty > _MANY_EMPTY:
        fate = "count as having none" if adds_up else "have none, and cannot be used"
        cause = f"The {empty:.0%} of periods without a row {fate}, whatever was on offer."
    elif not _is_irregular(cells.rows):
        return
    elif adds_up:
        cause = "Its sum therefore grows with the outcome, whatever its effect."
    elif _varies_within(taken, gathered[action], cells, rows):
        cause = "It differs from row to row, and what was offered in vain is not in its mean."
    else:
        return
    text = (
        f"The action {action!r} is logged only on rows where {outcome!r} occurs. {cause} That "
        "alone can make or hide an effect. Use a log of what was on offer in every period, with "
        "or without an outcome, or units so large that each period has rows at one posted value."
    )
    warn(Finding("action-needs-outcome", text))


class _AsOneRow(RowValues):
    """What a formula would give if each row had a period to itself."""

    def each(self, formula: ast.expr) -> Array:
        return np.broadcast_to(self.result(formula), len(self.table))

    def inputs(self, tree: ast.expr) -> list[ast.expr]:
        return aggregates_in(tree)

    def value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Call) and function_of(node) in AGGREGATES:
            return self.aggregate(node)
        return super().value(node)

    def aggregate(self, node: ast.Call) -> Any:
        if function_of(node) == "count":
            return 1.0 * self.filled(node.args[0]) if node.args else 1.0
        is_amount = function_of(node) in ("sum", "mean")
        return (self.numbers if is_amount else self.value)(node.args[0])

    def undefined(self, node: ast.expr, operands: list[Array], where: Array) -> None:
        return None


class _Empty(_AsOneRow):
    """What a formula gives in a period with no rows."""

    def aggregate(self, node: ast.Call) -> Any:
        return 0.0 if function_of(node) in ("sum", "count") else np.nan


def _adds_up(formula: ast.expr, sample: pd.DataFrame) -> bool:
    """Whether it is made of sums or counts, and so has a value where there are no rows."""
    return bool(pd.notna(_Empty("", sample).result(under_log(formula) or formula)))


def _is_irregular(rows: Array) -> bool:
    """Whether the number of rows changes from period to period, as that of events does."""
    margin = np.sqrt((rows[1:] + rows[:-1]) / 2) / 2
    return len(rows) > 1 and bool(np.mean(np.abs(np.diff(rows)) > margin) > _IRREGULAR)


def _varies_within(taken: Array, gathered: pd.Series, cells: Cells, rows: Array) -> bool:
    own = gathered.to_numpy()[cells.of_row[rows]]
    if taken.dtype.kind != "f" or own.dtype.kind != "f":
        return bool(np.mean(taken != own) > _IRREGULAR)
    between = (gathered - gathered.groupby(cells.unit).transform("mean")).var()
    return bool(pd.Series((taken - own) ** 2).mean() > _NOT_POSTED * between > 0)
