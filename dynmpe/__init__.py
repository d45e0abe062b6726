"""Dynamic marginal policy effects from logged panel data."""

import lazy_loader

__version__ = "0.1.0"

# The public names stand in __init__.pyi and load on first use, so that importing costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
