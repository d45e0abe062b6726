"""Rows that sum up a table, or comment on it, and are no part of its data."""

import re

import numpy as np
import pandas as pd

from dynmpe.core.errors import warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.files.numerals import parse_numbers
from dynmpe.files.tables import distinct, is_filled

TOTAL = (
    "(?:grand |sub-?|sous-)?tota(?:ls?|le|al|ux|lt)(?: g[eé]n[eé]rale?| geral| complessivo)?"
    "|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|eindtotaal|sum|suma|somme|summa"
    "|razem|ogółem|celkem|összesen|yhteensä|(?:genel )?toplam|(?:общий )?итого?|всего"
    "|合計|総計|小計|合计|总计|總計|합계|총계"
)
"""What spreadsheets call a total, in lower case."""

_MEAN = "average|mean|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|平均"
_MOST_FOOTER_ROWS = 50
_FEWEST_SUMMED = 3  # rows; one of three is often the sum of the other two by chance
_SAMPLE = 1_000
_ROUNDING = 0.005  # relative: a total is summed before its rows are rounded for display


def without_totals(name: str, body: pd.DataFrame) -> pd.DataFrame:
    """The rows without notes and totals below them, or a total above them."""
    start, end = 0, len(body)
    while end > max(1, len(body) - _MOST_FOOTER_ROWS) and _is_footer(body.iloc[:end]):
        end -= 1
    if end > 1 and _sums_up(body.iloc[0], body.iloc[1:end]):
        start = 1
    if (start, end) != (0, len(body)):
        rows = [*body.index[:start], *body.index[end:]]
        text = f"{name}: left out the totals or notes in rows {listed(rows)}."
        warn(Finding("rows-left-out", text))
    return body.iloc[start:end]


def _is_footer(body: pd.DataFrame) -> bool:
    """Whether the last row is a note, is called a total, or adds up the others."""
    row, above = body.iloc[-1], body.iloc[:-1]
    filled = is_filled(row)
    label = str(row[filled].iloc[0]).strip()
    if filled.sum() == 1 and is_filled(body.iloc[0]).sum() > 2 and not re.match(r"-?\d", label):
        return True
    if re.fullmatch(f"(?:{TOTAL}|{_MEAN}) ?:?", label.lower()):
        return not (above[filled.argmax()] == label).any()
    return _sums_up(row, above)


def _sums_up(row: pd.Series, others: pd.DataFrame) -> bool:
    """Whether most numbers in the row are the sums of their columns, or all are the means."""
    own = parse_numbers(pd.Index(row.to_numpy(dtype=object), dtype=object))
    numeric = np.flatnonzero(np.isfinite(own.values))
    if len(others) < _FEWEST_SUMMED or len(numeric) == 0:
        return False
    unlabelled = not is_filled(row)[0] and bool(is_filled(others[0]).all())
    if len(others) > _SAMPLE and not unlabelled:  # a sum of so many dwarfs a few of them
        sample = others.iloc[:: len(others) // 100, numeric].to_numpy(dtype=object)
        sizes = np.abs(parse_numbers(pd.Index(sample.ravel())).values).reshape(sample.shape)
        if not (np.abs(own.values[numeric]) > 3 * np.fmax.reduce(sizes)).any():
            return False
    sums = means = neither = 0
    for position in sorted(numeric, key=lambda i: others[i].dtype.kind not in "if"):
        is_sum, is_mean = _compare(row[position], others[position], unlabelled)
        sums, means, neither = sums + is_sum, means + is_mean, neither + (not (is_sum or is_mean))
        if 2 * neither > len(numeric):
            return False
    if unlabelled:
        return sums > 0 or means == len(numeric) > 1
    return sums > 1 and sums > neither


def _compare(cell: object, column: pd.Series, try_mean: bool) -> tuple[bool, bool]:
    """Whether the cell is the sum of the column, and whether it is the mean."""
    if column.dtype.kind in "if":
        value, values = float(str(cell)), column.to_numpy()
    else:
        value, values = _read_together(cell, column)
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values = values[finite]
    if len(values) < 2:
        return False, False
    total = float(values.sum())
    stands_out = abs(total - value) <= _ROUNDING * abs(total) and abs(value) > np.abs(values).max()
    is_sum = stands_out or abs(total - value) <= 1e-9 * abs(total)
    is_mean = try_mean and abs(total / len(values) - value) < 0.02 * values.std()
    return bool(is_sum and np.count_nonzero(values) > 1), bool(is_mean)


def _read_together(cell: object, column: pd.Series) -> tuple[float, Array]:
    codes, cells = distinct("", column)
    values = parse_numbers(cells.append(pd.Index([cell]))).values
    return float(values[-1]), values[codes[codes >= 0]]
