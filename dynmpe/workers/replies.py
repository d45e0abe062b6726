"""A worker's answer, which counts only if the worker ran the code that this process would.

A worker imports the user's modules from their files. They differ from this process's if a file
was edited in between, or if a module's variable was set here.
"""

import os
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dynmpe.workers.modules import Snapshot, is_users, namespaces
from dynmpe.workers.parcel import Parcel

# Each of the user's modules as it was before tasks left their traces in it, with its import.
_as_imported: dict[str, tuple[object, Snapshot]] = {}


class OtherCode(Exception):
    """A worker's copy of a module is not this process's."""


@dataclass(frozen=True)
class Reply:
    """What a task returned, in which `process`, and the user's `modules` there."""

    value: Parcel
    process: tuple[str, int]
    modules: dict[str, Snapshot]

    @classmethod
    def to(cls, task: Callable[..., Any], shared: object, item: object) -> "Reply":
        _users_modules()
        value = Parcel.of(task(shared, item))
        return cls(value, _this_process(), _users_modules())  # the task may have imported more


class Verifier:
    """Compares workers' modules with this process's, which it reads once."""

    def __init__(self) -> None:
        self._here: dict[str, Snapshot] = {}

    def open(self, reply: Reply) -> Any:
        """What the task returned. Raises `OtherCode` if it could have been different here."""
        if reply.process != _this_process() and (name := self.difference(reply.modules)):
            raise OtherCode(
                f"{name} is not the same in the workers as in this process, which therefore does "
                "the work alone. Workers import it from its file: put any change there, reload "
                "the module, and restart any Dask workers."
            )
        return reply.value.open()

    def difference(self, theirs: dict[str, Snapshot]) -> str | None:
        """The full name of something that is not the same here."""
        if unread := theirs.keys() - self._here.keys():
            for module, ours in namespaces():
                if module in unread and is_users(module, ours):
                    self._here[module] = Snapshot.of(ours)
        for module, snapshot in theirs.items():
            if module in self._here and (name := snapshot.difference(self._here[module])):
                return f"{module}.{name}"
        return None


def _users_modules() -> dict[str, Snapshot]:
    found = {}
    for name, namespace in namespaces():
        spec = namespace.get("__spec__")  # every import or reload makes a new one
        # Another thread may be halfway through the import.
        if is_users(name, namespace) and not getattr(spec, "_initializing", False):
            if name not in _as_imported or _as_imported[name][0] is not spec:
                _as_imported[name] = spec, Snapshot.of(namespace)
            found[name] = _as_imported[name][1]
    return found


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()
