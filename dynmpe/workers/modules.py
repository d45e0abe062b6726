"""What the user's own modules hold in this process, in a form that another can compare."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_INSTALLED = {"site-packages", "dist-packages"}
_MAX_DEPTH = 12
_MAX_VALUES = 50_000  # in one variable


@dataclass(frozen=True)
class Snapshot:
    """A module at one moment.

    Attributes:
        written: When its `file` was last written, and its size.
        digests: Of each function, class and setting, by name.
    """

    file: str
    written: tuple[int, int] | None
    digests: dict[str, bytes]

    @classmethod
    def of(cls, namespace: dict[str, Any]) -> "Snapshot":
        file, home = namespace.get("__file__") or "", namespace.get("__name__")
        digests = {
            name: _digest(value, home)
            for name, value in namespace.copy().items()
            if not name.startswith("__")
        }
        return cls(file, _written(file), digests)

    def is_outdated(self) -> bool:
        """Whether the file has changed since."""
        return _written(self.file) != self.written

    def difference(self, other: "Snapshot") -> str | None:
        """A name that means different things in the two. A reload leaves spare names behind."""
        theirs = other.digests
        return next((k for k, ours in self.digests.items() if theirs.get(k, ours) != ours), None)


def namespaces() -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the variables of every loaded module. No lazy module is woken."""
    for name, module in sys.modules.copy().items():
        if issubclass(type(module), ModuleType):
            yield name, object.__getattribute__(module, "__dict__")


def is_users(name: str, namespace: dict[str, Any]) -> bool:
    """Whether a module is one that people edit as they work."""
    return (
        # Code that is rewritten on import, as by pytest, differs without meaning to.
        type(namespace.get("__loader__")) is SourceFileLoader
        and name.partition(".")[0] not in ("dynmpe", "__main__", "__mp_main__")
        and not _is_installed(namespace["__loader__"].path)
    )


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return bool(_INSTALLED & set(path.parts)) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _written(file: str) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _digest(variable: Any, home: str | None) -> bytes:
    """Of code and data, less what differs between processes anyway, such as a logger's state."""
    budget = iter(range(_MAX_VALUES))

    def contents(thing: Any, depth: int) -> Any:
        kind, inner = type(thing), partial(contents, depth=depth - 1)
        if next(budget, None) is None:
            raise OverflowError
        if kind in _PLAIN or issubclass(kind, np.generic):
            return thing
        if kind is CodeType:
            return thing.co_code, thing.co_names, contents(thing.co_consts, _MAX_DEPTH)
        if depth == 0:
            return kind.__name__
        if issubclass(kind, dict | set | frozenset):
            items = list(thing.items() if issubclass(kind, dict) else thing)
            return sorted(map(inner, items), key=repr)
        if issubclass(kind, list | tuple):
            return [inner(item) for item in thing]
        if kind is np.ndarray and not thing.dtype.hasobject:
            return thing.shape, thing.dtype.str, hashlib.sha256(thing.tobytes()).digest()
        return kind.__name__, inner(_parts(thing, home))

    try:
        text = repr(contents(variable, _MAX_DEPTH))
    except Exception:  # too large, or an object that objects to being read
        text = type(variable).__name__
    return hashlib.sha256(text.encode()).digest()


def _parts(thing: Any, home: str | None) -> Any:
    kind = type(thing)
    if kind is FunctionType:
        code = (thing.__code__, thing.__defaults__, thing.__kwdefaults__)
        return *code, vars(thing).get("__wrapped__"), _enclosed(thing, home)
    if kind is property:
        return thing.fget
    if kind is partial:
        return thing.func, thing.args, thing.keywords
    if issubclass(kind, type):
        if thing.__module__ != home:
            return thing.__qualname__
        members = vars(thing).items()
        own = {k: v for k, v in members if not k.startswith("__") or type(v) is FunctionType}
        return own, [base.__qualname__ for base in thing.__mro__]
    if kind in (staticmethod, classmethod):
        return thing.__func__
    if issubclass(kind, ModuleType):
        return None
    if hasattr(kind, "get_params"):
        return thing.get_params(deep=False)
    try:
        state = object.__getattribute__(thing, "__dict__")
    except AttributeError:
        return None
    if kind.__module__ == home or hasattr(kind, "__dataclass_fields__"):
        return state
    # A namespace of settings, or a decorator such as `functools.cache`.
    return state if kind.__name__.endswith("Namespace") else state.get("__wrapped__")


def _enclosed(function: FunctionType, home: str | None) -> list[Any]:
    """The values that one of the module's own functions has closed over."""
    values = []
    for cell in (function.__closure__ or ()) if function.__module__ == home else ():
        try:
            value = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
        if not issubclass(type(value), type):  # `super()` encloses the class itself
            values.append(value)
    return values
