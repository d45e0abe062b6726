"""The flags with which `dynmpe estimate` repeats a result."""

import ast
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dynmpe.core.options import Options
from dynmpe.core.registry import registry
from dynmpe.files.tables import name_list

_LISTS = ("unit", "action", "outcome", "covariates", "logarithms")
_OBJECTS = ("kernel", "learner", "outcome_learner", "weight_learner", "policy")
_NO_BEARING = ("n_jobs", "client", "progress")
_POLICIES = ("Gaussian", "Discrete")
_READ_AS_VALUES = ("true", "false", "null", "none", "nan", "infinity")


class NoFlag(Exception):
    """An option that only Python can give, such as a function."""


def flags_of(
    options: Mapping[str, Any], nudge: Mapping[str, Any], typed: Mapping[str, Sequence[str]]
) -> tuple[str, ...] | None:
    """The words after the file's name, or None if an option has no flag."""
    words: list[str] = []
    try:
        for name, value in options.items():
            if name not in typed and name not in _NO_BEARING:
                words += _flag(name, value)
            if name == "kernel":
                words += _pairs("--kernel", nudge)
    except NoFlag:
        return None
    return (*words, *(word for each in typed.values() for word in each))


def _flag(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if name in _OBJECTS:
        return [flag, value] if isinstance(value, str) else _object(flag, name, value)
    if isinstance(value, bool | np.bool_):
        return [flag] if value else ["--no-period-effects"] * (name == "period_effects")
    if name in _LISTS:
        names = [value] if name == "outcome" else name_list(value)
        if not names and name == "covariates":
            return []
        value = ",".join(map(_in_list, map(str, names)))
    return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]


def _in_list(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if "," in name or name.startswith('"') else name


def _object(flag: str, role: str, thing: Any) -> list[str]:
    """A registered kernel or learner, or a built-in policy, by its name and its options."""
    kind, home = type(thing), type(thing).__module__
    names = [entry.name for entry in registry().entries if entry.factory is kind]
    if role == "policy" and kind.__name__ in _POLICIES and home.startswith("dynmpe.policies"):
        names = [kind.__name__.lower()]
    if not (names and isinstance(thing, Options)):
        raise NoFlag
    given = {name: value for name, value in thing if name in thing.model_fields_set}
    return [flag, names[0], *_pairs(flag, given)]


def _pairs(flag: str, options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        yield from (f"{flag}-option", f"{name}={_literal(value)}")


def _literal(value: Any) -> str:
    """Text that the command line reads back as this value."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, str):
        is_plain = (
            re.fullmatch(r"[^\W\d][^,]*(?<! )", value) and value.lower() not in _READ_AS_VALUES
        )
        return value if is_plain else json.dumps(value, ensure_ascii=False)
    if isinstance(value, bool):
        return json.dumps(value)
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        raise NoFlag from None
    return repr(value)
