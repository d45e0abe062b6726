"""Dynamic marginal policy effects from logged panel data."""

import pkgutil as _pkgutil
import re as _re
from importlib import import_module as _import_module

from dynmpe.core.version import __version__ as __version__

# The public names stand in __init__.pyi and load on first use, so that importing costs nothing.
_stub = (_pkgutil.get_data(__name__, "__init__.pyi") or b"").decode()
_homes = {name: home for home, name in _re.findall(r"^from (\S+) import (\w+)", _stub, _re.M)}
__all__ = sorted(_homes)


def __getattr__(name: str) -> object:
    if name not in _homes:
        raise AttributeError(f"module 'dynmpe' has no attribute {name!r}")
    if _homes[name] == ".":
        return _import_module(f".{name}", __name__)
    return globals().setdefault(name, getattr(_import_module(_homes[name], __name__), name))


def __dir__() -> list[str]:
    return __all__.copy()
