"""Runs tasks in worker processes of this machine, which stay warm for the next job."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from multiprocessing.util import Finalize
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from dynmpe.core.errors import OptionError
from dynmpe.engine.parcel import Parcel, StoredParcel

_IDLE_SECONDS = 300
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_LARGEST_KEPT_BLOCK = 33_000_000

# By process and size: a forked child cannot use its parent's workers. They are not joblib's own,
# which would be replaced whenever the user's code asks joblib for others.
_warm: dict[tuple[int, int], ProcessPoolExecutor] = {}
_warm_lock = threading.Lock()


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
    parcel = Parcel.of(shared)
    with TemporaryDirectory(prefix="dynmpe-", ignore_cleanup_errors=True) as folder:
        try:
            stored = parcel.store(Path(folder, "shared"))
        except OSError as error:
            raise OptionError(
                f"Cannot write the workers' copy of the data to {folder}: {error}. "
                "Point TMPDIR at a folder with room for it, or pass n_jobs=1."
            ) from error
        executor = _executor(count)
        try:
            yield lambda task, item: executor.submit(_run, stored, Parcel.of((task, item))).result()
        except BaseException as error:
            if isinstance(error, BrokenExecutor) or not isinstance(error, Exception):
                _discard(count, executor)  # a worker died, or Ctrl-C
            raise


def _executor(count: int) -> ProcessPoolExecutor:
    with _warm_lock:
        key = os.getpid(), count
        if key in _warm:
            try:
                _warm[key].submit(int)
            except BrokenExecutor:  # a worker was killed while it was idle
                del _warm[key]
        if key not in _warm:
            _warm[key] = executor = ProcessPoolExecutor(
                count,
                timeout=_IDLE_SECONDS,
                initializer=_start_worker,
                env=dict.fromkeys(_THREAD_VARIABLES, "1"),
            )
            # If this is itself a child process, it would wait for idle workers before it exits.
            Finalize(None, _discard, (count, executor), exitpriority=100)
        return _warm[key]


def _discard(count: int, executor: ProcessPoolExecutor) -> None:
    with _warm_lock:
        if _warm.get((os.getpid(), count)) is executor:
            del _warm[os.getpid(), count]
    executor.shutdown(kill_workers=True)


def _start_worker() -> None:
    # Ctrl-C reaches every process of the terminal. The parent alone reacts, and ends the rest.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()


def _run(shared: StoredParcel, call: Parcel) -> Any:
    task, item = call.open()
    return task(shared.open(), item)
