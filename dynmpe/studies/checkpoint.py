"""A study's finished work, one JSON line each, so that it can resume."""

import json
import os
from pathlib import Path
from typing import Any

from dynmpe.core.errors import OptionError

_FORMAT = "dynmpe study checkpoint 1"


class Checkpoint:
    """An append-only file whose first line holds the settings. A path of None keeps nothing.

    Attributes:
        entries: What earlier runs with the same settings finished.
    """

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.entries: list[dict[str, Any]] = []
        self._path = None if path is None else Path(path).expanduser()
        self._header: dict[str, Any] = {"format": _FORMAT, "settings": settings}
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(0)
                file.truncate(self._read(file.read()))
        except OSError as error:
            raise OptionError(f"Cannot use checkpoint={str(path)!r}: {error.strerror}.") from None

    def append(self, entry: dict[str, Any]) -> None:
        """Add an entry, and wait until it is on disk."""
        if self._path is None:
            return
        with self._path.open("ab") as file:
            # The settings go in with the first entry: a run that finished nothing binds no one.
            file.write((b"" if file.tell() else _line(self._header)) + _line(entry))
            file.flush()
            os.fsync(file.fileno())

    def _read(self, content: bytes) -> int:
        """Load the whole lines and return their length; a line torn by a crash is redone."""
        *lines, torn = content.split(b"\n")
        opening = _line({"format": _FORMAT})[:-2]
        if not opening.startswith(content[: len(opening)]):
            raise self._refusal("is not a study checkpoint")
        parsed = [self._parse(line, number) for number, line in enumerate(lines, 1)]
        if parsed:
            theirs, ours = parsed[0].get("settings", {}), self._header["settings"]
            theirs.setdefault("regressor", ours.get("regressor"))  # older files do not say
            if changed := [k for k in {**theirs, **ours} if theirs.get(k) != ours.get(k)]:
                raise self._refusal(f"was written with a different {', '.join(changed)}")
        self.entries = parsed[1:]
        return len(content) - len(torn)

    def _parse(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if not isinstance(entry, dict):
            raise self._refusal(f"is damaged at line {number}")
        return entry

    def _refusal(self, problem: str) -> OptionError:
        return OptionError(
            f"The checkpoint {str(self._path)!r} {problem}, and was left as it is. "
            "Choose another path, or delete the file to start again."
        )


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"
