"""Serialisation for workers: cloudpickle, with arrays out of band (pickle protocol 5)."""

import io
import mmap
import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakSet

import cloudpickle
import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.trajectories import Array
from dynmpe.workers.locks import fork_safe_lock

_ALIGNMENT = 64  # bytes, as vector instructions want of an array

# The classes that have travelled by value: this process's own, and its copies of others'.
_originals = WeakSet[type]()
_copies = WeakSet[type]()
_classes_lock = fork_safe_lock()


@dataclass(frozen=True, eq=False)
class Parcel:
    """An object, pickled so that only the process that uses it needs its classes.

    Classes defined in a notebook travel by value. Arrays are kept out of band, so opening a
    parcel copies none of them.
    """

    header: bytes
    buffers: tuple[Array, ...]

    @classmethod
    def of(cls, content: object) -> "Parcel":
        buffers: list[pickle.PickleBuffer] = []
        try:
            header = _pickle(content, buffers)
        except (TypeError, pickle.PicklingError) as error:
            raise PluginError(
                f"A kernel, learner or simulator cannot be sent to the workers: {error}. Keep open "
                "files, locks and connections out of it, or pass n_jobs=1 and leave out client=.",
                {"n_jobs": 1, "client": None},
            ) from error
        return cls(header, tuple(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers))

    def open(self) -> Any:
        return _unpickle(self.header, self.buffers)

    def store(self, path: Path) -> "StoredParcel":
        spans = []
        with path.open("wb") as file:
            for part in (memoryview(self.header), *(buffer.data for buffer in self.buffers)):
                file.write(bytes(-file.tell() % _ALIGNMENT))
                spans.append(slice(file.tell(), file.tell() + len(part)))
                file.write(part)
        return StoredParcel(path, tuple(spans))


@dataclass(frozen=True)
class StoredParcel:
    """A parcel in a file. The processes of one machine that open it share its memory."""

    path: Path
    spans: tuple[slice, ...]

    def open(self) -> Any:
        with self.path.open("rb") as file:
            view = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        header, *buffers = (view[span] for span in self.spans)
        return _unpickle(header, buffers)


class _Pickler(cloudpickle.Pickler):
    """Notes the classes that it sends by value."""

    by_value: list[type]

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        # A class that is rebuilt from its members has them as the third part, the state.
        if isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2:
            self.by_value.append(thing)
        return reduced


def _pickle(content: object, buffers: list[pickle.PickleBuffer]) -> bytes:
    stream = io.BytesIO()
    pickler = _Pickler(stream, protocol=5, buffer_callback=buffers.append)
    classes: list[type] = []
    pickler.by_value = classes
    pickler.dump((content, classes))  # the list is full by the time that it is reached
    with _classes_lock:
        _originals.update(kind for kind in classes if kind not in _copies)
    return stream.getvalue()


def _unpickle(header: bytes | memoryview, buffers: Sequence[Any]) -> Any:
    try:
        with _classes_lock, _keeping_originals():
            content, classes = pickle.loads(header, buffers=buffers)
            _copies.update(kind for kind in classes if kind not in _originals)
    except (ImportError, AttributeError) as error:
        raise PluginError(
            f"A worker cannot load a kernel, learner or simulator: {error}. "
            "Install the same versions of dynmpe and its plugins on every worker."
        ) from error
    return content


@contextmanager
def _keeping_originals() -> Iterator[None]:
    """Undo what cloudpickle does to a class that comes home.

    It replaces the methods with copies, which never again see a change to the notebook's variables.
    """
    before = [(kind, dict(vars(kind))) for kind in _originals]
    try:
        yield
    finally:
        for kind, members in before:
            for name, member in members.items():
                if vars(kind).get(name) is not member:
                    setattr(kind, name, member)
