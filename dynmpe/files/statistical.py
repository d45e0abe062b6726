"""Stata, SPSS and SAS files, with their value labels and their kinds of date."""

import codecs
import mmap
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.trajectories import Array

READERS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xport": "read_xport"}

_SAS_DATES = {
    r"(?:DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|(?:[BE]|IS)8601D[TNXZ])[\d.]*": ("s", 1),
    r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEK[UVW]"
    r"|W(?:EEK|ORD)DAT[EX]|NLDATE[A-Z]*|(?:[BE]|IS)8601DA)[\d.]*": ("D", 1),
}
# For each kind of file, what its display formats count: a unit of time, and how many make one.
_DATE_FORMATS: dict[str, dict[str, tuple[str, int]]] = {
    "stata": {
        r"%-?t[cC].*": ("ms", 1),
        r"%-?t?d.*": ("D", 1),
        r"%-?t?w.*": ("W", 1),
        r"%-?t?m.*": ("M", 1),
        r"%-?t?q.*": ("M", 3),
        r"%-?t?h.*": ("M", 6),
    },
    "spss": {r"(?:[AEJS]?DATE|DATETIME|YMDHMS|WKYR|MOYR|QYR)[\d.]*": ("s", 1)},
    "sas": _SAS_DATES,
    "xport": _SAS_DATES,
}
_RECORD = 80  # bytes; a SAS transport file is made of such records


def read_statistical(
    file: Path, kind: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The table, and for each column with value labels the code behind each label."""
    import pyreadstat

    read = getattr(pyreadstat, READERS[kind])
    try:
        table, notes = read(file, dates_as_pandas_datetime=True, encoding=_for_iconv(encoding))
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if not re.search("encoding|character set|codec", str(error)):
            raise
        raise DataError(
            f"The text in {file.name} is not {encoding or 'in the encoding that it implies'} "
            f'({error}). Name its code page with encoding=, such as "cp1250".',
            "encoding",
        ) from None
    if kind == "xport":
        _refuse_cut_short(file, len(table), sum(notes.variable_storage_width.values()))
    # pyreadstat makes dates of a few formats only, and leaves weeks and months as counts.
    for name, shown in notes.original_variable_types.items():
        for pattern, (unit, multiple) in _DATE_FORMATS[kind].items():
            if table[name].dtype.kind in "if" and re.fullmatch(pattern, shown or ""):
                epoch = "1582-10-14" if kind == "spss" else "1960-01-01"
                table[name] = _dates(table[name].to_numpy(dtype=float) * multiple, unit, epoch)
    labelled = notes.variable_value_labels.items()
    codes = {name: _apply_labels(table, name, given) for name, given in labelled}
    return table.infer_objects(), codes


def _for_iconv(encoding: str | None) -> str | None:
    try:
        return encoding and codecs.lookup(encoding).name.replace("euc_", "euc-").removesuffix(
            "-sig"
        )
    except LookupError:
        raise OptionError(f"{encoding!r} is not a known encoding.") from None


def _dates(counts: Array, unit: str, epoch: str) -> Array:
    def after(start: Any, steps: Array, step: str) -> Array:
        return start.astype(f"datetime64[{step}]") + np.floor(steps).astype(f"timedelta64[{step}]")

    start = np.datetime64(epoch)
    if unit == "W":  # Stata's year has 52 weeks, the first of which starts on 1 January
        dates = after(after(start, counts // 52, "Y"), 7 * (counts % 52), "D")
    else:
        dates = after(start, counts, unit)
    return dates.astype("datetime64[us]")


def _apply_labels(table: pd.DataFrame, name: str, given: dict[Any, str]) -> dict[str, Any]:
    """Make the column a category if every value has a label. Returns each label's code."""
    present = set(table[name].dropna())
    used = {code: given[code] for code in sorted(present & set(given))}
    uses = Counter(used.values())
    # Two shops may both be labelled "Springfield", and are still two.
    labels = {
        code: text if uses[text] == 1 and text.strip() else f"{text} ({_shown(code)})".strip()
        for code, text in used.items()
    }
    if present <= set(labels):
        table[name] = pd.Categorical(table[name].map(labels), [*labels.values()], ordered=True)
    return {text.strip(): code for code, text in labels.items()}


def _shown(code: object) -> str:
    return str(code).removesuffix(".0")


def _refuse_cut_short(file: Path, rows: int, width: int) -> None:
    """A whole transport file ends with a row, and blanks to fill the record.

    From version 8 it also states its rows. pyreadstat stops without a word wherever the file does.
    """
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header = data.find(b"HEADER RECORD*******OBS")
        if data.find(b"HEADER RECORD*******MEMB", header) >= 0:
            raise DataError(f"{file.name} holds several data sets. Export the one to read alone.")
        stated = data[header + 48 : header + 63].strip()
        # Rows that are blank throughout cannot be told from the filling.
        spare = data[header + _RECORD + rows * width :].strip(b" \x00")
        if len(data) % _RECORD or spare or (stated.isdigit() and int(stated) > rows):
            raise DataError(
                f"{file.name} is cut short after {rows:,} rows, so others are lost. Copy or "
                "export it again."
            )
