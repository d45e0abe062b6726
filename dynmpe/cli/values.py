"""Text from the command line as lists of columns, option values and plugin objects."""

import ast
import csv
import json
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import click

from dynmpe.cli.command import Mistake
from dynmpe.core.errors import DataError, OptionError

_IN_LISTS = {"": None, "none": None, "inf": float("inf"), "-inf": float("-inf")}
_WIDEST_PAIR = 10  # 10,100 is a likely list of two, and 12,500 a likelier single number
_INNER_COMMA = (
    "may be one number or several. Write numbers as 1500 and 0.05, with commas only between "
    "them. A space after a comma settles that it separates two."
)


def split_names(text: str) -> list[str]:
    """Names separated by commas. Double quotes protect a name that has a comma of its own."""
    names = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]


def join_names(groups: Iterable[str]) -> list[str]:
    """The names in every use of a repeatable flag."""
    return [name for text in groups for name in split_names(text)]


def read_numbers(_: click.Context, __: click.Parameter, given: Any) -> list[float] | None:
    """The numbers in a flag, or in every use of a repeatable one, with commas between them."""
    texts = [given] if isinstance(given, str) else list(given or ())
    for text in texts:
        pair = re.fullmatch(r"-?([1-9]\d?),(\d{3})", text.strip())
        if re.search(r"\d,0\d", text) or (pair and int(pair[2]) > _WIDEST_PAIR * int(pair[1])):
            raise click.BadParameter(f"{text!r} {_INNER_COMMA}")
    try:
        return [float(part) for part in join_names(texts)] if texts else None
    except ValueError:
        text = f"must be numbers with commas between, such as 0.1,0.2; got {' '.join(texts)!r}."
        raise click.BadParameter(text) from None


def read_pairs(_: click.Context, __: click.Parameter, given: Iterable[str]) -> dict[str, str]:
    """The `NAME=VALUE` uses of a repeatable flag, with the values still as text."""
    pairs: dict[str, str] = {}
    for text in given:
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not (equals and name.isidentifier()):
            raise click.BadParameter(f"expected NAME=VALUE, got {text!r}.")
        if name in pairs:
            raise click.BadParameter(f"{name!r} is given twice.")
        pairs[name] = value.strip()
    return pairs


def parse_value(text: str) -> Any:
    """JSON, a Python literal, a list of those or of plain words, or else the text itself."""
    if re.fullmatch(r"[-\d.,]+", text) and re.search(r"(?:^|[-,])[1-9]\d{0,2},0\d\d\b", text):
        raise Mistake(f"{text!r} {_INNER_COMMA}")
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    with suppress(ValueError, SyntaxError, TypeError, RecursionError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.literal_eval(text)
    inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    parts = [part.strip() for part in inner.split(",")]
    if len(parts) > 1 and all(re.fullmatch(r"[\w.+-]*", part) for part in parts):
        return [_IN_LISTS[p.lower()] if p.lower() in _IN_LISTS else parse_value(p) for p in parts]
    return text


def parse_options(factory: Any, pairs: Mapping[str, str]) -> dict[str, Any]:
    """Each value in the reading that its option's declared type accepts."""
    fields = getattr(factory, "model_fields", {})
    return {name: _reading(text, fields.get(name)) for name, text in pairs.items()}


def build(kind: str, name: str, pairs: Mapping[str, str]) -> Any:
    """The kernel, learner or simulator registered as `name`."""
    from dynmpe.core.registry import registry

    options = parse_options(registry().find(kind, name).factory, pairs)
    try:
        return registry().create(kind, name, options)
    except (DataError, OptionError):
        raise
    except (ValueError, TypeError) as error:  # a plugin that checks its options its own way
        raise OptionError(f"The {kind} {name!r} refused its options: {error}") from None


def _reading(text: str, field: Any) -> Any:
    import pydantic

    value = parse_value(text)
    if field is not None:
        settings = pydantic.ConfigDict(arbitrary_types_allowed=True)
        adapter = pydantic.TypeAdapter(list[field.annotation], config=settings)
        for candidate in (value, text, [value]):
            with suppress(pydantic.ValidationError):
                adapter.validate_python([candidate])
                return candidate
    return value
