"""Output paths, checked before the work that they are to hold."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from dynmpe.cli.command import Mistake, note

OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)


def check_outputs(outputs: Mapping[str, Path | None], source: Path | None = None) -> None:
    """Refuse a path, given by flag, that cannot be written or would destroy something."""
    check_suffix("--plot", outputs.get("--plot"), [".png", ".svg", ".pdf"])
    taken = {} if source is None else {"the input": source}
    for flag, given in outputs.items():
        if given is None:
            continue
        path = given.expanduser().resolve()
        for owner, other in taken.items():
            if _overlaps(path, other.expanduser().resolve()):
                raise Mistake(f"{flag} {given} would write over {owner}. Choose another path.")
        if path.exists() and not path.is_file():
            raise Mistake(f"{flag} {given} is not an ordinary file. Choose another path.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise Mistake(f"Cannot write {flag} {given}: {error.strerror}.") from None
        _check_kind(flag, given)
        taken[flag] = given


def check_suffix(flag: str, path: Path | None, suffixes: Sequence[str]) -> None:
    """Refuse a path whose ending names no format on offer."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise Mistake(f"{flag} {path} must end in one of {', '.join(suffixes)}.")


def save_figure(figure: Any, path: Path) -> None:
    """Write a plot in the format that the path's ending names."""
    from dynmpe.results.atomic import replacing

    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
    note(f"Wrote {path}")


def _check_kind(flag: str, path: Path) -> None:
    from dynmpe.results.atomic import check_report_path, check_result_path

    if check := {"--report": check_report_path, "--save": check_result_path}.get(flag):
        check(path)


def _overlaps(path: Path, other: Path) -> bool:
    """Whether `path` is `other` under any name, or one of the data files in that folder."""
    if other.is_dir():
        return path.is_relative_to(other) and (path.exists() or path.suffix == ".parquet")
    return path == other or (path.exists() and other.exists() and path.samefile(other))
