"""Objects on their way to another process."""

import mmap
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.trajectories import Array

_ALIGNMENT = 64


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
            header = cloudpickle.dumps(content, protocol=5, buffer_callback=buffers.append)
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


def _unpickle(header: bytes | memoryview, buffers: Sequence[Any]) -> Any:
    try:
        return pickle.loads(header, buffers=buffers)
    except (ImportError, AttributeError) as error:
        raise PluginError(
            f"A worker cannot load a kernel, learner or simulator: {error}. "
            "Install the same versions of dynmpe and its plugins on every worker."
        ) from error
