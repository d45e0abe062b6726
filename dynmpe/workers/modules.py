"""Detects stale code: whether a worker's copy of the user's modules is the same as this process's.

A worker imports them from their files. They differ from this process's if a file was edited in
between, or if a module's variable was set here. So each reply carries their digests.
"""

import hashlib
import os
import socket
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import SourceFileLoader
from itertools import islice
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dynmpe.workers.parcel import Parcel

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
_IMMUTABLE = (*_PLAIN, tuple, frozenset, CodeType)
_MOST_VALUES = 50_000  # read from one variable: a few hundredths of a second
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    CodeType: ("co_code", "co_names", "co_consts"),
    CellType: ("cell_contents",),
    partial: ("func", "args", "keywords"),
    property: ("fget",),
    **dict.fromkeys((staticmethod, classmethod), ("__func__",)),
}

# In a worker: each module as it was before tasks left their traces in it, with its import.
_as_imported: dict[str, tuple[object, "Snapshot"]] = {}


class StaleCode(Exception):
    """A worker's copy of a module is not this process's."""


@dataclass(frozen=True)
class Snapshot:
    """A module at one moment: its file's time and size, and a digest of each of its variables."""

    file: str
    written: tuple[int, int] | None
    digests: dict[str, bytes]

    @classmethod
    def of(cls, namespace: dict[str, Any]) -> "Snapshot":
        file, home = namespace.get("__file__") or "", namespace.get("__name__")
        own = {name: value for name, value in namespace.copy().items() if name[:2] != "__"}
        return cls(file, _written(file), {name: _digest(own[name], home) for name in own})

    def is_outdated(self) -> bool:
        """Whether the file has changed since."""
        return _written(self.file) != self.written

    def difference(self, other: "Snapshot") -> str | None:
        """A name that means different things in the two. A reload leaves spare names behind."""
        theirs = other.digests
        return next((k for k, ours in self.digests.items() if theirs.get(k, ours) != ours), None)


@dataclass(frozen=True)
class Reply:
    """What a task returned, in which `process`, and the user's `modules` there."""

    value: Parcel
    process: tuple[str, int]
    modules: dict[str, Snapshot]

    @classmethod
    def to(cls, task: Callable[..., Any], shared: object, item: object) -> "Reply":
        _snapshots(_as_imported)
        value = Parcel.of(task(shared, item))
        return cls(value, _this_process(), _snapshots(_as_imported))  # it may have imported more

    def open(self, cache: dict[str, Any]) -> Any:
        """The value, unless it could have been different here. A job's replies share a `cache`."""
        if self.process != _this_process() and (name := first_difference(self.modules, cache)):
            raise StaleCode(
                f"{name} is not the same in the workers as in this process, which therefore does "
                "the work alone. Workers import it from its file: put any change there, reload "
                "the module, and restart any Dask workers."
            )
        return self.value.open()


def first_difference(theirs: dict[str, Snapshot], cache: dict[str, Any]) -> str | None:
    """The full name of something in a worker's modules that is not the same here."""
    for module, ours in (_snapshots(cache, only=theirs) if theirs else {}).items():
        if name := theirs[module].difference(ours):
            return f"{module}.{name}"
    return None


def namespaces() -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the variables of every loaded module. No lazy module is woken."""
    for name, module in sys.modules.copy().items():
        if issubclass(type(module), ModuleType):
            yield name, object.__getattribute__(module, "__dict__")


def _snapshots(cache: dict[str, Any], only: Any = None) -> dict[str, Snapshot]:
    """Of the modules that people edit as they work, taken once for each import."""
    found = {}
    for name, namespace in namespaces():
        loader, spec = namespace.get("__loader__"), namespace.get("__spec__")
        if (
            (only is None or name in only)
            and type(loader) is SourceFileLoader  # code that pytest rewrites differs harmlessly
            and _is_users(name, loader.path)
            and not getattr(spec, "_initializing", False)  # in another thread
        ):
            if name not in cache or cache[name][0] is not spec:  # a reload makes a new spec
                cache[name] = spec, Snapshot.of(namespace)
            found[name] = cache[name][1]
    return found


@cache
def _is_users(name: str, file: str) -> bool:
    return not (
        name.partition(".")[0] in ("dynmpe", "__main__", "__mp_main__")
        or {"site-packages", "dist-packages"} & set(Path(file).parts)
        or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
    )


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _written(file: str) -> tuple[int, int] | None:
    with suppress(OSError):
        return (status := os.stat(file)).st_mtime_ns, status.st_size
    return None


def _digest(variable: Any, home: str | None) -> bytes:
    """A hash of the values that a breadth-first walk reaches from a variable."""
    digest, queue, places = hashlib.sha256(), [variable], dict[int, int]()
    for place, thing in enumerate(islice(queue, _MOST_VALUES)):
        kind = type(thing)
        # What is met again, as in a cycle, stands for the place where it was first met.
        first = place if issubclass(kind, _IMMUTABLE) else places.setdefault(id(thing), place)
        digest.update(f"{kind.__name__} {first} {len(queue)}".encode())
        with suppress(Exception):  # an object may object to being read
            if issubclass(kind, _PLAIN):
                digest.update(repr(thing).encode())
            elif first == place:
                queue += _parts(thing, home)
    return digest.digest()


def _parts(thing: Any, home: str | None) -> list[Any]:
    """Its code and settings, but not state that differs between processes, as a logger's does."""
    kind = type(thing)
    if kind in _ATTRIBUTES:
        return [getattr(thing, name) for name in _ATTRIBUTES[kind]]
    if issubclass(kind, dict | list | tuple | set | frozenset) and len(thing) > _MOST_VALUES:
        return [len(thing)]
    if issubclass(kind, dict):
        return [part for key in sorted(thing, key=repr) for part in (key, thing[key])]
    if issubclass(kind, list | tuple | set | frozenset):
        return sorted(thing, key=repr) if issubclass(kind, set | frozenset) else list(thing)
    if kind is np.ndarray and not thing.dtype.hasobject:
        return [thing.shape, thing.dtype.str, hashlib.sha256(thing.tobytes()).digest()]
    if issubclass(kind, type):
        own = vars(thing).items() if thing.__module__ == home else ()
        members = {k: v for k, v in own if k[:2] != "__" or type(v) is FunctionType}
        return [members, [base.__qualname__ for base in thing.__mro__]]
    if not issubclass(kind, ModuleType) and hasattr(kind, "get_params"):
        return [thing.get_params(deep=False)]
    state = object.__getattribute__(thing, "__dict__")
    if kind is FunctionType:
        code = thing.__code__, thing.__defaults__, thing.__kwdefaults__, state.get("__wrapped__")
        return [*code, thing.__closure__ if thing.__module__ == home else None]
    is_settings = hasattr(kind, "__dataclass_fields__") or kind.__name__.endswith("Namespace")
    return [state if is_settings or kind.__module__ == home else state.get("__wrapped__")]
