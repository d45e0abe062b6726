"""The released address of `check_identified`, which has moved. Nothing here depends on it."""

from importlib import import_module
from typing import Any

__all__ = ["check_identified"]  # noqa: F822


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("dynmpe.api.identification"), name)
