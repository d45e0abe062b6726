"""The built-in checks: each module here that has a `before_fit` or an `after_fit`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from dynmpe import hookimpl

# The first refusal is the one shown, and each of these may rely on those before it.
_FIRST = ["outcomes", "design", "leaks", "support", "edges", "determined", "positivity"]


@hookimpl
def dynmpe_checks() -> dict[str, Callable[[], Any]]:
    names = [module.name for module in iter_modules(__path__) if not module.ispkg]
    ordered = dict.fromkeys([*_FIRST, *names])
    return {name: partial(import_module, f"{__name__}.{name}") for name in ordered}
