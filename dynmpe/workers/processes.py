"""Runs tasks in worker processes of this machine."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.workers.limits import one_thread
from dynmpe.workers.modules import Reply
from dynmpe.workers.parcel import Parcel, StoredParcel
from dynmpe.workers.pools import ONE_THREAD, lease
from dynmpe.workers.scratch import scratch_folder

_LARGEST_KEPT_BLOCK = 33_000_000  # bytes, just under glibc's limit

_last_job: list[Path] = []  # in a worker, the file of the job that it last served


def keep_freed_memory() -> None:
    """Have glibc reuse large temporaries instead of mapping fresh pages for each.

    It keeps freed blocks up to the size of the largest that it has seen, to a limit of 32 MiB.
    """
    np.empty(_LARGEST_KEPT_BLOCK, dtype=np.uint8)


@contextmanager
def on_processes(count: int, shared: object) -> Iterator[Callable[..., Any]]:
    """A function that runs `task(shared, item)` in a worker and waits; use one thread for each.

    `shared` is written once, to a file that the workers map into memory.
    """
    environment, snapshots = _Environment.current(), dict[str, Any]()
    with _stored(Parcel.of(shared)) as stored, lease(count) as pool:

        def run(task: Callable[..., Any], item: object) -> Any:
            call = Parcel.of((task, item))
            reply = pool.executor.submit(_run, environment, stored, call).result()
            pool.modules |= {(reply.process, name): seen for name, seen in reply.modules.items()}
            return reply.open(snapshots)

        yield run


@dataclass(frozen=True)
class _Environment:
    """What a new worker inherits, and a warm one has to be told."""

    folder: str
    path: list[str]
    variables: dict[str, str]

    @classmethod
    def current(cls) -> "_Environment":
        return cls(os.getcwd(), list(sys.path), {**os.environ, **ONE_THREAD})

    def adopt(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.path
        invalidate_caches()  # or a new file might not be found
        for name in os.environ.keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update({k: v for k, v in self.variables.items() if os.environ.get(k) != v})


@contextmanager
def _stored(parcel: Parcel) -> Iterator[StoredParcel]:
    with ExitStack() as stack:
        try:
            stored = parcel.store(Path(stack.enter_context(scratch_folder()), "shared"))
        except OSError as error:
            raise OptionError(
                f"Cannot write the workers' copy of the data to the temporary folder: {error}. "
                "Point TMPDIR at a folder with room for it, or pass n_jobs=1.",
                {"n_jobs": 1},
            ) from error
        yield stored


def _run(environment: _Environment, stored: StoredParcel, call: Parcel) -> Reply:
    if _last_job != [stored.path]:
        _last_job[:] = [stored.path]
        environment.adopt()
        keep_freed_memory()
    shared, (task, item) = stored.open(), call.open()
    with one_thread():
        return Reply.to(task, shared, item)
