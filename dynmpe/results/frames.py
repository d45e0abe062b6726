"""Tables as JSON and plain arrays, with their labels and dtypes."""

import datetime
import decimal
import math
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array

_BLANKS = {"NA": pd.NA, "NaT": pd.NaT}
# Types whose text says everything. A datetime is a date too, so it is dealt with first.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def encode_frame(frame: pd.DataFrame, put: Callable[[Array], str]) -> dict[str, Any]:
    """A JSON account of `frame`; `put` stores an array and returns its name."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return {
        "index": [_encode_column(level.name, level, put) for level in levels],
        "columns": [_encode_column(name, column, put) for name, column in frame.items()],
    }


def decode_frame(spec: dict[str, Any], get: Callable[[str], Array]) -> pd.DataFrame:
    levels = [_decode_column(level, get) for level in spec["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = [_decode_column(column, get) for column in spec["columns"]]
    series = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    frame = pd.DataFrame(series, index=pd.RangeIndex(len(index)))
    if any(len(column) != len(index) for column in columns):
        raise ValueError("the columns of a table differ in length")
    names = pd.Index([column.name for column in columns], tupleize_cols=False)
    return frame.set_axis(index).set_axis(names, axis="columns")


def _encode_column(name: Any, column: Any, put: Callable[[Array], str]) -> dict[str, Any]:
    dtype = column.dtype
    spec = {"name": _encode_value(name), "dtype": str(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return {**spec, "array": put(column.to_numpy())}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _encode_column(None, dtype.categories, put)
        codes = put(column.array.codes)
        return {**spec, "codes": codes, "categories": categories, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.ArrowDtype) and spec["dtype"] == "string[pyarrow]":
        spec["dtype"] = "utf8[pyarrow]"  # pandas reads its own name as another dtype
    return {**spec, "values": [_encode_value(value) for value in column.tolist()]}


def _decode_column(spec: dict[str, Any], get: Callable[[str], Array]) -> pd.Index:
    name = _decode_value(spec["name"])
    if "array" in spec:
        array = get(spec["array"])
        return pd.Index(array.astype(np.float32) if array.dtype == np.float16 else array, name=name)
    if "codes" in spec:
        dtype = pd.CategoricalDtype(_decode_column(spec["categories"], get), spec["ordered"])
        return pd.Index(pd.Categorical.from_codes(get(spec["codes"]), dtype=dtype), name=name)
    values = [_decode_value(value) for value in spec["values"]]
    # A dtype that this pandas lacks, or that needs pyarrow, leaves the values as objects.
    with suppress(TypeError, ValueError, ImportError, NotImplementedError, NameError):
        wanted: Any = pd.api.types.pandas_dtype(spec["dtype"])
        if not isinstance(wanted, np.dtype):
            return pd.Index(pd.array(values, dtype=wanted), name=name)
    return pd.Index(values, dtype=object, name=name, tupleize_cols=False)


def _encode_value(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    for name, blank in _BLANKS.items():
        if value is blank:
            return {"blank": name}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = pd.Timedelta(value)
    if isinstance(value, np.generic):
        return _encode_value(float(value) if isinstance(value, np.floating) else value.item())
    for name, (kind, _) in _FROM_TEXT.items():
        if isinstance(value, kind):
            return {name: str(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, tuple):
        return {"tuple": [_encode_value(part) for part in value]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [_encode_value(value.left), _encode_value(value.right), value.closed]}
    warnings.warn(f"Labels of type {type(value).__name__} are saved as text.", stacklevel=2)
    return str(value)


def _decode_value(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    match tag:
        case "blank":
            return _BLANKS[content]
        case "timestamp":
            return pd.Timestamp(content)
        case "bytes":
            return bytes.fromhex(content)
        case "tuple":
            return tuple(map(_decode_value, content))
        case "period":
            return pd.Period(ordinal=content[0], freq=content[1])
        case "interval":
            return pd.Interval(*map(_decode_value, content))
    return _FROM_TEXT[tag][1](content)
