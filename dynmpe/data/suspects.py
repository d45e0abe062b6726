"""Values that read well enough, but may not mean what they are taken for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from unicodedata import normalize

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.files.numerals import Parsed
from dynmpe.files.tables import reading_note
from dynmpe.files.totals import TOTAL

_CODE = r"-?(?:9+[6-9]|99+\.9+|8{3,}|7{3,})|-(?:[1789]|88|77)|9|2147483647|-2147483648"
_NO_ANSWER = (
    r"refus|n.t know|not (?:known|app|asked|stated)|unknown|missing|no answer|^(?:n/?a|dk)$"
)
_MOST_CODES = 4
_CAUSES = {
    "missing-cells": ("zero-or-missing", "action-needs-outcome"),
    **dict.fromkeys(
        ("late-entry", "gaps", "unbalanced"), ("similar-units", "action-needs-outcome")
    ),
}


def located(column: pd.Series, codes: Array, cells: pd.Index, chosen: Array) -> str:
    """The first few chosen cells, each with the first row of the table that holds it."""
    rows = column.index.to_numpy()
    places = (
        f"{listed(cells[[code]])} (data row {rows[codes == code].min() + 1:,})"
        for code in np.flatnonzero(chosen)[:3]
    )
    return ", ".join(places) + (", ..." if np.count_nonzero(chosen) > 3 else "")


def warn_of_spellings(
    name: str, column: pd.Series, codes: Array, cells: pd.Index, parsed: Parsed
) -> None:
    """Point out dashes that may be zeros, and numbers that are not all in one unit."""
    if parsed.nil.any() and not np.isnan(parsed.values).all():
        text = (
            f"The column {name!r} holds {located(column, codes, cells, parsed.nil)} among numbers, "
            "which is taken as missing. If it means zero, write 0."
        )
        warn(Finding("zero-or-missing", text))
    if parsed.unlike:
        unlike = np.isin(np.arange(len(cells)), parsed.unlike)
        text = (
            f"The column {name!r} mixes units: {located(column, codes, cells, unlike)}. A per cent "
            "sign divides by 100, and currencies are not converted. Write all values alike."
        )
        warn(Finding("mixed-units", text))


@contextmanager
def explaining(findings: list[Finding]) -> Iterator[None]:
    """Open a refusal with the doubts raised so far that may be its true cause."""
    try:
        yield
    except DataError as error:
        codes = _CAUSES.get(error.finding.code, ())
        if not (causes := dict.fromkeys(each.text for each in findings if each.code in codes)):
            raise
        raise DataError(error.finding.after(" ".join(causes) + " ")) from None


def warn_of_codes(name: str, column: pd.Series, values: Array) -> None:
    """Point out numbers such as -999 that stand for "no answer"."""
    labels = (reading_note(column, "codes") or {}).get(column.name, {})
    found = [code for text, code in labels.items() if re.search(_NO_ANSWER, text.lower())]
    found = [code for code in found if (values == code).any()] or _outlying_codes(values)
    if found:
        rows = np.count_nonzero(np.isin(values, found))
        text = (
            f"The column {name!r} holds {listed(map(_plain, found))} in {rows:,} of its rows, "
            "which looks like a code for a missing value but is taken as a number. If it is a "
            "code, replace it with the true value or treat it as missing."
        )
        warn(Finding("missing-code", text))


def _plain(value: float) -> float:
    return int(value) if value == int(value) else value


def _outlying_codes(values: Array) -> list[float]:
    """The usual codes, where they are the extremes and lie far from all other values."""
    found: list[float] = []
    while len(values) and len(found) < _MOST_CODES:
        ends = {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
        codes = [end for end in ends if re.fullmatch(_CODE, f"{end:.10g}")]
        if not codes:
            break
        found += codes
        values = np.unique(values)  # few, as a rule, which makes the later rounds quick
        values = values[~np.isin(values, codes) & np.isfinite(values)]
    if not found or len(levels := np.unique(values)) < 2:
        return []
    low, high = levels[0], levels[-1]

    def is_far(code: float) -> bool:
        distance = max(low - code, code - high)
        if code == -1:
            return bool(low >= 2 and len(levels) >= 5)
        if abs(code) < 10:
            return bool(distance > 2 * (high - low) or (code < 0 <= low and len(levels) >= 5))
        # Prices end in 9 too: 19, 49, 99.
        is_price = code > 0 and np.mean(np.floor(levels) % 10 == 9) > 0.5
        return bool(not is_price and (distance > 0.5 * (high - low) or code < 0 <= low))

    return sorted(filter(is_far, found))


def warn_of_similar(name: str, cells: pd.Index) -> None:
    """Point out levels such as "North" and "north"."""
    folded = cells.map(lambda cell: normalize("NFKC", str(cell)).casefold().rstrip("."))
    if len(alike := cells[folded.duplicated(keep=False) & (folded.str.len() > 1)]):
        text = (
            f"The column {name!r} has levels that differ only in spelling ({listed(alike)}). They "
            "are kept apart: if they mean the same, write them alike."
        )
        warn(Finding("similar-levels", text))


def warn_of_totals(name: str, labels: pd.Index) -> None:
    """Point out units such as "Total" or "North Total" among the others."""
    if labels.inferred_type != "string":
        return
    totals = labels[labels.str.lower().str.contains(f"(?:^| )(?:{TOTAL})(?:$|[ :])")]
    if 0 < len(totals) < len(labels) / 2:
        text = (
            f"The units in {name!r} include {listed(totals)}. If those rows add up others, they "
            "count the same data twice: remove them."
        )
        warn(Finding("total-as-unit", text))
