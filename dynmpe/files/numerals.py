"""Numbers as people and spreadsheets write them."""

from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array

UNKNOWN = "unknown"
"""The decimal mark of a file that could as well use a point as a comma."""

NOT_AVAILABLE = ("", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#na", "\\n")
_NO_NUMBER = (
    *NOT_AVAILABLE,
    "none",
    "missing",
    "nat",
    ".",
    "..",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
)
_TRUTHS = {"true": 1.0, "false": 0.0}
_CURRENCY = r"[$€£¥₹₩]|\b(?:usd|eur|gbp|chf|jpy)\b"


def _pattern(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}}"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Parsed(NamedTuple):
    """Cells as numbers.

    Attributes:
        values: NaN where a cell is empty or unreadable.
        unreadable: Which cells hold something that is not a number.
        ambiguous: Which cells mean different numbers under the two decimal marks.
        decimal: The decimal mark that the cells prove, if they do.
    """

    values: Array
    unreadable: Array
    ambiguous: Array
    decimal: str | None = None


def parse_numbers(cells: pd.Index, decimal: str | None = None) -> Parsed:
    """Read cells of any type. `decimal` settles what "1,234" means if the cells do not."""
    count = len(cells)
    if cells.inferred_type == "string":
        return _parse_text(pd.Series(cells), decimal)
    numeric = np.array([isinstance(cell, Real | Decimal | np.bool_) for cell in cells], dtype=bool)
    text = _parse_text(pd.Series([str(cell) for cell in cells[~numeric]], dtype="string"), decimal)
    whole = Parsed(np.empty(count), np.zeros(count, bool), np.zeros(count, bool), text.decimal)
    whole.values[numeric] = [float(cell) for cell in cells[numeric]]
    for target, part in zip(whole[:3], text[:3], strict=True):
        target[~numeric] = part
    return whole


def _parse_text(text: pd.Series, decimal: str | None) -> Parsed:
    nowhere = np.zeros(len(text), dtype=bool)
    if decimal == "." and (plain := plain_numbers(text)) is not None:
        return Parsed(plain, nowhere, nowhere)
    text = text.str.normalize("NFKC").str.strip().str.lower()
    empty = text.isin(_NO_NUMBER).to_numpy(dtype=bool)
    words = text.map(_TRUTHS | {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf})
    percent = text.str.endswith("%").to_numpy(dtype=bool)
    text = _bare(text)
    fits = {mark: text.str.fullmatch(rule).to_numpy(dtype=bool) for mark, rule in _STYLES.items()}
    point, comma = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    proven = None if point == comma == 0 else "." if point >= comma else ","
    mark, ambiguous = proven or decimal, nowhere
    if mark not in _STYLES:
        mark, ambiguous = _infer_mark(text, fits["."], strict=decimal == UNKNOWN)
    digits = text[fits[mark]].str.replace(rf"[ '{',' if mark == '.' else '.'}]", "", regex=True)
    values = words.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values[fits[mark]] = digits.str.replace(",", ".").to_numpy(dtype=object).astype(float)
    values[percent] /= 100
    return Parsed(values, np.isnan(values) & ~empty, ambiguous, proven)


def plain_numbers(text: pd.Series) -> Array | None:
    """The quick way, for a column that a program wrote; None for any other."""
    if text.str.contains("_", regex=False).any():
        return None
    try:
        return text.mask(text == "", "nan").to_numpy(dtype=object).astype(float)
    except ValueError:
        return None


def _bare(text: pd.Series) -> pd.Series:
    """Without currency and per cent signs, and with any spelling of a minus sign in front."""
    steps = (
        ("[\u2212\u2013]", "-"),
        ("\u2019", "'"),
        (rf"\s*(?:{_CURRENCY}|%$)\s*|^'|^=\"|\"$", ""),
        (r"^\((.*)\)$", r"-\1"),
        (r"^([\d.,' ]+)-$", r"-\1"),
    )
    for pattern, replacement in steps:
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _infer_mark(text: pd.Series, numeric: Array, strict: bool) -> tuple[str, Array]:
    """The mark of a column whose separators are all followed by exactly three digits."""
    commas, points = (
        numeric & text.str.contains(mark, regex=False).to_numpy(dtype=bool) for mark in ",."
    )
    # Next to whole numbers in the hundreds, "1,234" is in the thousands.
    hundreds = text.str.fullmatch(r"-?[1-9]\d\d").any()
    if commas.any():
        return ".", (commas | points) & (points.any() or not hundreds)
    return ("," if strict and hundreds else "."), points & (strict and not hundreds)
