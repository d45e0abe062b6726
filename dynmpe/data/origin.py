"""Where a panel came from, in the user's own names."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple


class Origin(NamedTuple):
    """Whatever is not known is None or empty.

    Attributes:
        source: The file's name, without its folder: a report gets forwarded.
        unit, time: The columns that name the unit and the period.
        periods: Each stage's label, if all units share it.
        covariates: Their names before encoding.
        rows: How many rows a long table had, after any gathering.
        expressions: The computed columns, and whether each is a logarithm.
        gathered: How rows of events were gathered into periods, in words.
    """

    source: str | None = None
    unit: tuple[str, ...] = ()
    time: str | None = None
    periods: tuple[str, ...] = ()
    covariates: tuple[str, ...] | None = None
    rows: int | None = None
    expressions: Mapping[str, bool] = {}
    gathered: str | None = None


def file_name(given: Any) -> str | None:
    return Path(given).name if isinstance(given, str | os.PathLike) else None


def texts(labels: Iterable[Any]) -> tuple[str, ...]:
    return tuple(str(label) for label in labels if label is not None)
