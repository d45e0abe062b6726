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
_NIL = ("none", "nil", "-", "--", "\u2013", "\u2014", "\u2212")
_NO_NUMBER = (*NOT_AVAILABLE, *_NIL, "missing", "nat", ".", "..", "?")
_PLAIN = r"(?:-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)?"
_FEW = 500  # cells, up to which Python's cached patterns beat Arrow's
_TRUTHS = {"true": 1.0, "false": 0.0}
_CODES = (
    "usd|eur|gbp|chf|jpy|cny|rmb|inr|cad|aud|nzd|hkd|sgd|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|rub"
    "|uah|try|brl|mxn|ars|clp|cop|zar|krw|twd|thb|idr|myr|php|vnd|ils|aed|sar|egp|ngn|kes"
    "|zł|kč|kr|ft|lei|rs|rp|rm|sfr|fr|tl|euros?|руб|грн|円|元|원"  # noqa: RUF001
)
_CURRENCY = rf"(?:us|ca|au|nz|hk|mx|nt|[racs])?\$|(?:cn|jp)?¥|[€£₹₩₽₺₪₫₱₦₴฿]|(?:{_CODES})\.?"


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
        nil: Which cells hold a dash or "none": they are read as empty, but may mean zero.
        signs: The currency or per cent sign of each cell, or "".
        decimal: The decimal mark that the cells prove, if they do.
    """

    values: Array
    unreadable: Array
    ambiguous: Array
    nil: Array
    signs: Array
    decimal: str | None = None

    @property
    def unlike(self) -> list[int]:
        """A cell for each sign, if the numbers are not all in one currency or all per cent."""
        counted = np.flatnonzero(np.abs(self.values) > 0)
        signs = pd.Series(self.signs[counted], index=counted, dtype=object).drop_duplicates()
        signs = signs if "%" in set(signs) else signs[signs != ""]
        return signs.index.tolist() if len(signs) > 1 else []

    @property
    def in_doubt(self) -> bool:
        return bool(self.ambiguous.any() or self.nil.any() or self.unlike)


def parse_numbers(cells: pd.Index, decimal: str | None = None) -> Parsed:
    """Read cells of any type. `decimal` settles what "1,234" means if the cells do not."""
    count = len(cells)
    if cells.inferred_type == "string":
        return _parse_text(pd.Series(cells), decimal)
    numeric = np.array([isinstance(cell, Real | Decimal | np.bool_) for cell in cells], dtype=bool)
    text = _parse_text(pd.Series([str(cell) for cell in cells[~numeric]], dtype="string"), decimal)
    whole = _certain(np.empty(count))._replace(decimal=text.decimal)
    whole.values[numeric] = [float(cell) for cell in cells[numeric]]
    for target, part in zip(whole[:-1], text[:-1], strict=True):
        target[~numeric] = part
    return whole


def _certain(values: Array) -> Parsed:
    unreadable, ambiguous, nil = np.zeros((3, len(values)), dtype=bool)
    return Parsed(values, unreadable, ambiguous, nil, np.full(len(values), "", dtype=object))


def _parse_text(text: pd.Series, decimal: str | None) -> Parsed:
    nowhere = np.zeros(len(text), dtype=bool)
    if len(text) <= _FEW:
        text = text.astype(object)
    if text.str.fullmatch(_PLAIN).all():
        points = text.str.contains(".", regex=False)
        is_proven = (points & ~text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}")).any()
        if is_proven or decimal in (None, ".") or not points.any():
            values = text.mask(text == "", "nan").to_numpy(dtype=object).astype(float)
            return _certain(values)._replace(decimal="." if is_proven else None)
    text = text.str.normalize("NFKC").str.strip().str.lower()
    empty = text.isin(_NO_NUMBER).to_numpy(dtype=bool)
    words = text.map(_TRUTHS | {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf})
    nil = text.isin(_NIL).to_numpy(dtype=bool)
    text, signs = _bare(text)
    fits = {mark: text.str.fullmatch(rule).to_numpy(dtype=bool) for mark, rule in _STYLES.items()}
    point, comma = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    proven = None if point == comma == 0 else "." if point >= comma else ","
    mark, ambiguous = proven or decimal, nowhere
    if mark not in _STYLES:
        mark, ambiguous = _infer_mark(text, fits["."], strict=decimal == UNKNOWN)
    digits = text[fits[mark]].str.replace(rf"[ '{',' if mark == '.' else '.'}]", "", regex=True)
    values = words.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values[fits[mark]] = digits.str.replace(",", ".").to_numpy(dtype=object).astype(float)
    values[signs == "%"] /= 100
    return Parsed(values, np.isnan(values) & ~empty, ambiguous, nil, signs, proven)


def plain_numbers(text: pd.Series) -> Array | None:
    """The quick way, for a column that a program wrote; None for any other."""
    if text.str.contains("_", regex=False).any():
        return None
    try:
        return text.mask(text == "", "nan").to_numpy(dtype=object).astype(float)
    except ValueError:
        return None


def _bare(text: pd.Series) -> tuple[pd.Series, Array]:
    """Without currency and per cent signs, and with any minus sign in front. Also those signs."""
    signs = np.full(len(text), "", dtype=object)
    if text.str.fullmatch(r"-?[\d.,]*|[a-z _]*|\d{4}-\d\d-\d\d").all():  # nothing to take off
        return text, signs
    text = text.str.replace("[\u2212\u2013\u2014]", "-", regex=True).str.replace("\u2019", "'")
    text = text.str.replace('^\'|^="|"$', "", regex=True)
    sign = f"({_CURRENCY}|%)"
    for pattern in (rf"^([(+-]?) ?{sign} *([\d(.,+-].*)$", rf"^(.*[\d).,-]) *{sign}(\)?-?)$"):
        signed = text.str.fullmatch(pattern).to_numpy(dtype=bool) & (signs == "")
        if signed.any():
            found = text[signed].str.replace(pattern, r"\2", regex=True).str.rstrip(".")
            signs[signed] = found.to_numpy(dtype=object)
            text = text.mask(signed, text.str.replace(pattern, r"\1\3", regex=True))
    steps = (
        (r"^\( ?(.*?) ?\)$", r"-\1"),
        (r"^([\d.,' ]+)[.,]--?$", r"\1"),
        (r"^([\d.,' ]+)-$", r"-\1"),
    )
    for pattern, replacement in steps:
        text = text.str.replace(pattern, replacement, regex=True)
    # An accountant's "$ -" is an amount of nothing.
    return text.mask((text == "-").to_numpy(dtype=bool) & (signs != ""), "0"), signs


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
