"""An earlier home of `dynmpe.read_table`, which released programs may import it from."""

from dynmpe.files import read_table

__all__ = ["read_table"]
