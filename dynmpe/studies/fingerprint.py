"""A digest of a setting that is the same in every process, and changes when the setting does."""

import hashlib
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from dynmpe.core.options import Options

_PLAIN = (type(None), bool, int, float, str, bytes)
_LIBRARIES = ("dynmpe", "pydantic")
_PLUGIN_METHODS = ("backward", "fit_outcome", "fit_weight")
_MAX_DEPTH = 12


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
        constants = {
            name: value
            for name, value in named.items()
            if isinstance(value, (*_PLAIN, tuple, list, np.ndarray, np.generic))
        }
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
