"""Runs tasks in worker processes of this machine, which stay warm for the next job."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from multiprocessing.util import Finalize
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from loky import get_reusable_executor

from dynmpe.core.errors import OptionError
from dynmpe.workers.parcel import Parcel, StoredParcel

_IDLE_SECONDS = 300
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
_LARGEST_KEPT_BLOCK = 33_000_000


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
                "Point TMPDIR at a folder with room for it, or pass n_jobs=1.",
                {"n_jobs": 1},
            ) from error
        # Not joblib's copy of loky, whose workers go whenever the user's code asks for others.
        executor = get_reusable_executor(
            count, timeout=_IDLE_SECONDS, initializer=_start_worker, env=_ONE_THREAD
        )
        # If this is itself a child process, it would wait for idle workers before it exits.
        Finalize(executor, executor.shutdown, kwargs={"kill_workers": True}, exitpriority=100)
        try:
            yield lambda task, item: executor.submit(_run, stored, Parcel.of((task, item))).result()
        except BaseException as error:
            if isinstance(error, BrokenExecutor) or not isinstance(error, Exception):
                executor.shutdown(kill_workers=True)  # a worker died, or Ctrl-C
            raise


def _start_worker() -> None:
    # Ctrl-C reaches every process of the terminal. The parent alone reacts, and ends the rest.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()


def _run(shared: StoredParcel, call: Parcel) -> Any:
    task, item = call.open()
    return task(shared.open(), item)
