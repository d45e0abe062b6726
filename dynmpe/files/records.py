"""JSON files: an object a line, a list of objects, or what pandas writes."""

import json
import re
from typing import Any

import pandas as pd

from dynmpe.core.errors import DataError


def is_json(data: bytes) -> bool:
    """Also with a stray line or two in front, for the error to name them."""
    start = rb'(?:[^\n]*\n){0,2}\s*(?:\[\s*)?\{\s*"[^"\n]+"\s*:|\s*\[\s*\['
    return re.match(start, data[:10_000]) is not None


def read_records(name: str, data: bytes) -> pd.DataFrame:
    """A row for each object. Nested objects give columns such as "shop.region"."""
    text, values, position = data.decode().strip(), [], 0
    decoder, filled = json.JSONDecoder(), re.compile(r"\S")
    try:
        while position < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            position = found.start() if (found := filled.search(text, position)) else len(text)
        return _as_table(values[0] if len(values) == 1 else values)
    except (ValueError, RecursionError) as error:
        raise DataError(f"Cannot read {name} as a JSON table: {error}.") from None


def _as_table(content: Any) -> pd.DataFrame:
    if isinstance(content, dict):
        lists = [value for value in content.values() if _are_objects(value)]
        if {"columns", "data"} <= set(content) and not lists:
            return pd.DataFrame(content["data"], columns=content["columns"])
        if len(lists) == 1:
            content = lists[0]
        elif not lists and all(isinstance(value, dict | list) for value in content.values()):
            return pd.DataFrame(content).reset_index(drop=True)
        elif not lists:
            content = [content]
    if not _are_objects(content):
        raise ValueError("it must hold one list of objects, or an object on each line")
    nested = any(isinstance(value, dict) for row in content for value in row.values())
    return pd.json_normalize(content) if nested else pd.DataFrame(content)


def _are_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)
