"""`load`."""

from pathlib import Path

from dynmpe.core.errors import DataError
from dynmpe.results import archive, curve_archive
from dynmpe.results.atomic import PathLike
from dynmpe.results.curve import Curve
from dynmpe.results.result import Result


def load(path: PathLike) -> Result | Curve:
    """What `Result.save` or `Curve.save` wrote. No code is run, and no plugin is needed.

    Raises:
        DataError: The file is damaged, is not a saved result, or has a newer format.
    """
    with Path(path).expanduser().open("rb") as stream:
        try:
            if curve_archive.holds_curve(stream):
                return Curve(curve_archive.read(stream))
            return Result(archive.read(stream))
        except DataError as error:
            raise DataError(f"{str(path)!r} {error}") from error.__cause__
