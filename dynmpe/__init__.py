"""Dynamic marginal policy effects from logged panel data."""

import lazy_loader

from dynmpe.core.version import __version__ as __version__

# The public names stand in __init__.pyi and load on first use, so that importing costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
