"""Worker processes: kept warm between jobs, replaced when stale, and ended with their parent.

They are not loky's reusable executor, or joblib's. That one is replaced whenever the user's code
asks for another, hangs in a forked child, and in some versions is resized under another thread.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from multiprocessing.util import Finalize
from typing import Any

from loky import ProcessPoolExecutor

from dynmpe.workers.locks import fork_safe_lock
from dynmpe.workers.modules import Snapshot, first_difference, namespaces

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
_IDLE_SECONDS = 300  # long enough to stay warm between a notebook's cells

_lock = fork_safe_lock()
# By process and size: a forked child cannot use its parent's workers.
_idle: dict[tuple[int, int], "Pool"] = {}
_lifelines: list[tuple[Any, Any]] = []  # at most one pipe, whose closing tells workers to end


class Pool:
    """Workers that serve one job at a time.

    Attributes:
        modules: The user's modules as reported, by worker and name.
        end: Kills the workers. Only the first call does anything.
    """

    def __init__(self, count: int) -> None:
        self.executor = ProcessPoolExecutor(
            count,
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(_lifeline(),),
            env=ONE_THREAD,
        )
        self.modules: dict[tuple[object, str], Snapshot] = {}
        # Also called at exit: if this is itself a child process, it would wait for idle workers.
        self.end = Finalize(None, self.executor.shutdown, (True, True), exitpriority=100)
        self._imports = _imports()

    def is_current(self) -> bool:
        """Whether the workers live, and have the code that new ones would import."""
        before, now = self._imports, _imports()
        self._imports = before | now
        if any(before.get(name, spec) is not spec for name, spec in now.items()):
            return False
        snapshots: dict[str, Any] = {}
        for (_, name), snapshot in self.modules.copy().items():
            if snapshot.is_outdated() or first_difference({name: snapshot}, snapshots):
                return False
        try:
            self.executor.submit(int)
        except BrokenExecutor:  # a worker was killed while it was idle
            return False
        return True


@contextmanager
def lease(count: int) -> Iterator[Pool]:
    """`count` workers for the caller alone, so that no job can stall or kill another's."""
    key = os.getpid(), count
    with _lock:
        pool = _idle.pop(key, None)
    if pool is not None and not pool.is_current():
        pool.end()
        pool = None
    pool = pool or Pool(count)
    try:
        yield pool
    except BaseException:
        # A task that failed has reported no modules, and its code is the likeliest to be edited.
        pool.end()
        raise
    with _lock:
        kept = _idle.setdefault(key, pool) is pool
    if not kept:
        pool.end()


def _imports() -> dict[str, object]:
    """A token for each module, which a reload changes."""
    return {name: namespace.get("__spec__") for name, namespace in namespaces()}


def _lifeline() -> Any:
    """The reading end of a pipe that the system closes when this process ends, however it does."""
    with _lock:
        if not _lifelines:
            _lifelines.append(multiprocessing.Pipe(duplex=False))
        return _lifelines[0][0]


def _drop_lifeline() -> None:
    """A forked child must not keep its parent's workers alive."""
    while _lifelines:
        for end in _lifelines.pop():
            end.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_lifeline)


def _start_worker(lifeline: Any) -> None:
    # Ctrl-C reaches every process of the terminal. The parent alone reacts, and ends the rest.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    Finalize(None, _end_children, exitpriority=0)


def _end_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    try:
        _end_children()
    finally:
        os._exit(1)


def _end_children() -> None:
    """A model may keep idle workers of its own, for which an exiting process would wait."""
    for child in multiprocessing.active_children():
        child.terminate()
