"""The formats whose columns carry their types: Parquet, Feather, Stata, SPSS and SAS."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from dynmpe.core.errors import DataError, OptionError

_LABELLED = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xport": "read_xport"}
_TITLES = {"spss": "SPSS", "sas": "SAS", "xport": "SAS"}


def read_typed(file: Path, kind: str) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The table, and for each column with value labels the code behind each label."""
    with reading(file.name, _TITLES.get(kind, kind.title())):
        if kind in _LABELLED:
            return _read_labelled(file, kind)
        import pyarrow  # noqa: F401  (pandas would advise a package that dynmpe does not use)

        return pd.read_parquet(file) if kind == "parquet" else pd.read_feather(file), {}


def _read_labelled(file: Path, kind: str) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """Value labels make categories only where every value of the column has one."""
    import pyreadstat

    table, notes = getattr(pyreadstat, _LABELLED[kind])(file, dates_as_pandas_datetime=True)
    codes = {}
    for name, given in notes.variable_value_labels.items():
        present = set(table[name].dropna())
        used = {code: given[code] for code in sorted(present & set(given))}
        uses = Counter(used.values())
        # Two shops may both be labelled "Springfield", and are still two.
        labels = {
            code: text if uses[text] == 1 and text.strip() else f"{text} ({_shown(code)})".strip()
            for code, text in used.items()
        }
        codes[name] = {text.strip(): code for code, text in labels.items()}
        if present <= set(labels):
            table[name] = pd.Categorical(table[name].map(labels), [*labels.values()], ordered=True)
    return table.infer_objects(), codes


def _shown(code: object) -> str:
    return str(code).removesuffix(".0")


@contextmanager
def reading(name: str, form: str) -> Iterator[None]:
    """Turn whatever a library raises while it reads a file into a `DataError`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except ImportError as error:
        package = (error.name or "pyarrow").partition(".")[0].replace("_", "-")
        raise DataError(f"Reading {name} needs another package: pip install {package}") from None
    except (DataError, OptionError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise DataError(
            f"Cannot read {name} as {form}: it is damaged, protected or in another "
            f"format ({error}). Save it again, or as CSV."
        ) from None
