"""A study's finished work, one JSON line each, so that it can resume.

Its settings are kept as digests that are the same in every process, and change when they do.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.options import Options

_FORMAT = "dynmpe study checkpoint 1"
_PLAIN = (type(None), bool, int, float, str, bytes)
_DATA = (*_PLAIN, tuple, list, np.ndarray, np.generic)
_LIBRARIES = ("dynmpe", "pydantic")
_PLUGIN_METHODS = ("backward", "fit_outcome", "fit_weight")
_MAX_DEPTH = 12


class Checkpoint:
    """An append-only file whose first line holds the settings. A path of None keeps nothing.

    Attributes:
        entries: What earlier runs with the same settings finished.
    """

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.entries: list[dict[str, Any]] = []
        self._path = None if path is None else Path(path).expanduser()
        self._header: dict[str, Any] = {"format": _FORMAT, "settings": settings}
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(0)
                file.truncate(self._read(file.read()))
        except OSError as error:
            raise OptionError(f"Cannot use checkpoint={str(path)!r}: {error.strerror}.") from None

    def append(self, entry: dict[str, Any]) -> None:
        """Add an entry, and wait until it is on disk."""
        if self._path is None:
            return
        with self._path.open("ab") as file:
            # The settings go in with the first entry: a run that finished nothing binds no one.
            file.write((b"" if file.tell() else _line(self._header)) + _line(entry))
            file.flush()
            os.fsync(file.fileno())

    def _read(self, content: bytes) -> int:
        """Load the whole lines and return their length; a line torn by a crash is redone."""
        *lines, torn = content.split(b"\n")
        opening = _line({"format": _FORMAT})[:-2]
        if not opening.startswith(content[: len(opening)]):
            raise self._refusal("is not a study checkpoint")
        parsed = [self._parse(line, number) for number, line in enumerate(lines, 1)]
        if parsed:
            theirs, ours = parsed[0].get("settings", {}), self._header["settings"]
            theirs.setdefault("regressor", ours.get("regressor"))  # older files do not say
            if changed := [k for k in {**theirs, **ours} if theirs.get(k) != ours.get(k)]:
                raise self._refusal(f"was written with a different {', '.join(changed)}")
        self.entries = parsed[1:]
        return len(content) - len(torn)

    def _parse(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if not isinstance(entry, dict):
            raise self._refusal(f"is damaged at line {number}")
        return entry

    def _refusal(self, problem: str) -> OptionError:
        return OptionError(
            f"The checkpoint {str(self._path)!r} {problem}, and was left as it is. "
            "Choose another path, or delete the file to start again."
        )


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def fingerprint(setting: object) -> str:
    """Pickles will not do: they name a function without its code, and vary between runs."""
    return _digest(setting, _PLUGIN_METHODS)


def regressor_fingerprint(setting: object) -> str | None:
    """One that covers the methods of the models inside a setting, or None if it has none."""
    digest = _digest(setting, ("fit",))
    return None if digest == _digest(setting, ()) else digest


def _digest(setting: object, methods: tuple[str, ...]) -> str:
    return hashlib.sha256(repr(_contents(setting, _MAX_DEPTH, methods)).encode()).hexdigest()[:16]


def _contents(thing: Any, depth: int, methods: tuple[str, ...]) -> Any:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if isinstance(thing, _PLAIN):
        return thing
    if isinstance(thing, type | ModuleType):
        return thing.__name__
    if depth == 0:
        return type(thing).__name__
    inner = partial(_contents, depth=depth - 1, methods=methods)
    if isinstance(thing, Mapping):
        return sorted(((str(key), inner(value)) for key, value in thing.items()), key=repr)
    if isinstance(thing, set | frozenset):
        return sorted(map(inner, thing), key=repr)
    if isinstance(thing, list | tuple):
        return [inner(item) for item in thing]
    return type(thing).__name__, inner(_state(thing)), inner(_written_code(type(thing), methods))


def _written_code(kind: type, methods: tuple[str, ...]) -> list[CodeType]:
    """What the author of a class with one of `methods` wrote. Ours changes with the version."""
    if not any(hasattr(kind, method) for method in methods):
        return []
    written = (base for base in kind.__mro__ if base.__module__.split(".")[0] not in _LIBRARIES)
    members = (member for base in written for member in vars(base).values())
    functions = (getattr(m, "__func__", None) or getattr(m, "fget", m) for m in members)
    return [function.__code__ for function in functions if isinstance(function, FunctionType)]


def _state(thing: Any) -> Any:
    if isinstance(thing, Options):
        return dict(thing)
    if isinstance(thing, FunctionType):
        code = thing.__code__
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        named = {name: thing.__globals__.get(name) for name in code.co_names}
        constants = {name: value for name, value in named.items() if isinstance(value, _DATA)}
        return code, thing.__defaults__, thing.__kwdefaults__, closure, constants
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, MethodType):
        return thing.__self__, thing.__func__
    if isinstance(thing, partial):
        return thing.func, thing.args, thing.keywords
    if hasattr(thing, "get_params"):
        return thing.get_params(deep=False)
    if hasattr(thing, "__array__"):
        return np.asarray(thing).tolist()
    if slots := getattr(thing, "__slots__", None):
        return {name: getattr(thing, name, None) for name in slots}
    return getattr(thing, "__dict__", None) or getattr(thing, "__name__", None)
