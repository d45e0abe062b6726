"""Runs tasks on this machine or on a Dask cluster, with the same results."""

import multiprocessing
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import joblib

from dynmpe.workers.context import configured
from dynmpe.workers.limits import one_thread
from dynmpe.workers.modules import StaleCode
from dynmpe.workers.processes import keep_freed_memory, on_processes
from dynmpe.workers.progress import is_open, progress_bar
from dynmpe.workers.remote import on_cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")


@dataclass(frozen=True)
class Workers:
    """Where tasks run.

    Attributes:
        n_jobs: Local workers, as in joblib.
        client: A `dask.distributed.Client`, which takes the place of local workers.
        progress: Whether to show a bar on stderr; None shows one on a terminal.
        threads: Whether tasks keep no global state, and so may run in threads.
        small: Whether the job would be over before worker processes had started.
    """

    n_jobs: int = 1
    client: Any = None
    progress: bool | None = None
    threads: bool = False
    small: bool = False

    @contextmanager
    def sharing(self, shared: object, tasks: int) -> Iterator[Any]:
        """A queue for `tasks` tasks that all read `shared`, which may be large.

        Its `submit(task, item)` returns a function that waits, once, for `task(shared, item)`.
        Tasks start in the order given. Leaving the block cancels those that have not begun.
        """
        with one_thread(), ExitStack() as workers:
            queue = workers.enter_context(self._queue(shared, tasks))
            yield _Job(shared, queue, workers.close).submit

    def map(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item], label: str
    ) -> Generator[Out, None, None]:
        """`task(shared, item)` for each item, in order."""
        with self.bar(len(items), label) as bar, self.sharing(shared, len(items)) as submit:
            yield from drain(deque(submit(task, item) for item in items), bar)

    def bar(self, total: int, label: str) -> Any:
        """A progress bar on stderr, if one is wanted."""
        return progress_bar(total, label, self.progress)

    def _queue(self, shared: object, tasks: int) -> AbstractContextManager[Any]:
        if self.client is not None:
            return on_cluster(self.client, shared, threads=self.threads)
        keep_freed_memory()
        count = min(self.n_jobs if self.n_jobs > 0 else joblib.cpu_count() + 1 + self.n_jobs, tasks)
        alone = self.small or not _can_start_processes()
        if count <= 1 or (alone and not self.threads):
            return nullcontext(lambda task, item: partial(_run_here, task, shared, item))
        # If it can, this process does its share, so that work goes on while the others start.
        here = count if alone else int(self.threads)
        return _on_this_machine(shared, here, count - here)


@dataclass
class _Job:
    """Tasks go to the `queue` until its workers prove to have stale code, and then run here."""

    shared: object
    queue: Callable[..., Callable[[], Any]] | None
    dismiss_workers: Callable[[], None]

    def submit(self, task: Callable[..., Any], item: object) -> Callable[[], Any]:
        return partial(self._result, self.queue and self.queue(configured(task), item), task, item)

    def _result(self, wait: Any, task: Callable[..., Any], item: object) -> Any:
        if self.queue is not None:
            try:
                return wait()
            except StaleCode as difference:
                self.queue = None
                warnings.warn(str(difference), RuntimeWarning, stacklevel=1)
                self.dismiss_workers()
        return _run_here(task, self.shared, item)


def drain(waiting: deque[Callable[[], Out]], bar: Any) -> Iterator[Out]:
    """Each queued result in turn, let go of as soon as it is handed over."""
    while waiting:
        yield waiting.popleft()()
        bar.update()


def _can_start_processes() -> bool:
    """A daemon can have no children, and loky needs both streams, which pythonw lacks."""
    daemon = multiprocessing.current_process().daemon
    return not daemon and is_open(sys.stdout) and is_open(sys.stderr)


def _run_here(task: Callable[..., Any], shared: object, item: object) -> Any:
    # For each task: this may be a new thread, and an earlier task may have loaded a library.
    with one_thread():
        return task(shared, item)


@contextmanager
def _on_this_machine(shared: object, threads: int, processes: int) -> Iterator[Any]:
    """One queue for `threads` tasks at a time in this process, and one in each of the others."""
    room_here = threading.Semaphore(threads)
    helpers = on_processes(processes, shared) if processes else nullcontext(None)
    with ThreadPoolExecutor(threads + processes) as executor, helpers as elsewhere:

        def run(task: Callable[..., Any], item: object) -> Any:
            if not room_here.acquire(blocking=False):
                assert elsewhere is not None
                return elsewhere(task, item)
            try:
                return _run_here(task, shared, item)
            finally:
                room_here.release()

        try:
            yield lambda task, item: executor.submit(run, task, item).result
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
