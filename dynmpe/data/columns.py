"""Columns of a table as variables."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from dynmpe.data.grid import Variable

Reader: TypeAlias = Callable[[str, pd.Series], Variable]


def number(name: str, column: pd.Series) -> Variable:
    return Variable(name, column.to_numpy(dtype=float, na_value=np.nan))


def label(name: str, column: pd.Series) -> Variable:
    codes, labels = pd.factorize(column, sort=True)
    return Variable(name, np.where(codes < 0, np.nan, codes), tuple(labels))


def covariate(name: str, column: pd.Series) -> Variable:
    return (number if pd.api.types.is_numeric_dtype(column) else label)(name, column)


action = covariate
PER_UNIT: dict[str, Reader] = {"cluster": label, "weight": number, "ended": number}


def identify(name: str, column: pd.Series):
    return pd.factorize(column, sort=True)


def as_given(column: pd.Series, variable: Variable, rows):
    return column.iloc[rows].reset_index(drop=True)
