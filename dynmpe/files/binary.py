"""The formats that have their own readers: Parquet, Feather, Stata, SPSS, SAS and Excel."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from dynmpe.core.errors import DataError, OptionError

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"<stata_dta>": "stata",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_SUFFIXES = {".dta": "stata", ".sav": "spss", ".sas7bdat": "sas"}


def kind_of(file: Path) -> str:
    """The format, by the first bytes: names of files are often wrong."""
    if file.is_dir():
        return "parquet"
    if file.exists() and not file.is_file():  # a pipe can be read only once
        return "text"
    with file.open("rb") as stream:
        start = stream.read(16)
    marked = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(marked, _SUFFIXES.get(file.suffix.lower(), "text"))


def read_typed(file: Path, kind: str) -> pd.DataFrame:
    """A file whose columns carry their types."""
    with _reading(file, kind):
        if kind in _SUFFIXES.values():
            return _read_labelled(file, kind)
        return pd.read_parquet(file) if kind == "parquet" else pd.read_feather(file)


def read_sheet(file: Path, sheet: str | int | None) -> pd.DataFrame:
    """Every cell of the chosen sheet, or of the only one that holds a table."""
    with (
        _reading(file, "excel"),
        file.open("rb") as stream,
        pd.ExcelFile(stream, "calamine") as book,
    ):
        names = [str(name) for name in book.sheet_names]
        wanted = names if sheet is None else [_choose(file, names, sheet)]
        sheets = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
    tables = [name for name, cells in sheets.items() if min(cells.shape) > 1]
    if len(tables) > 1:
        raise DataError(
            f"{file.name} has a table on each of the sheets {tables}. Choose one, as in "
            f'sheet="{tables[0]}".',
            {"sheet": tables[0]},
        )
    return sheets[(tables or wanted)[0]]


def _choose(file: Path, names: list[str], sheet: str | int) -> str:
    known = {str(position): name for position, name in enumerate(names, start=1)}
    known |= {name.strip().casefold(): name for name in names}
    if (key := str(sheet).strip().casefold()) not in known:
        raise OptionError(f"{file.name} has no sheet {sheet!r}. Its sheets, from 1, are {names}.")
    return known[key]


def _read_labelled(file: Path, kind: str) -> pd.DataFrame:
    """Value labels make categories only where every value of the column has one."""
    import pyreadstat

    read = {"stata": pyreadstat.read_dta, "spss": pyreadstat.read_sav}
    table, notes = read.get(kind, pyreadstat.read_sas7bdat)(file, dates_as_pandas_datetime=True)
    for name, labels in notes.variable_value_labels.items():
        if set(table[name].dropna()) <= set(labels):
            order = list(dict.fromkeys(labels[code] for code in sorted(labels)))
            table[name] = pd.Categorical(table[name].map(labels), order, ordered=True)
    return table.infer_objects()


@contextmanager
def _reading(file: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except ImportError:
        raise DataError(
            f'Reading {file.name} needs more packages: pip install "dynmpe[files]".'
        ) from None
    except (OptionError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise DataError(
            f"Cannot read {file.name} as {kind.title()}: it is damaged, protected or in another "
            f"format ({error}). Save it again, or as CSV."
        ) from None
