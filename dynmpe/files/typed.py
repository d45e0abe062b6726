"""The formats whose columns carry their types: Parquet, Feather, Stata, SPSS and SAS."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.files.statistical import READERS, read_statistical

_TITLES = {"spss": "SPSS", "sas": "SAS", "xport": "SAS"}


def read_typed(
    file: Path, kind: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The table, and for each column with value labels the code behind each label."""
    with reading(file.name, _TITLES.get(kind, kind.title())):
        if kind in READERS:
            return read_statistical(file, kind, encoding)
        import pyarrow  # noqa: F401  (pandas would advise a package that dynmpe does not use)

        return pd.read_parquet(file) if kind == "parquet" else pd.read_feather(file), {}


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
