"""Runs tasks on this machine or on a Dask cluster, with the same results."""

import multiprocessing
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dynmpe.workers.processes import keep_freed_memory, on_processes
from dynmpe.workers.remote import on_cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")


class _Bar(tqdm):
    # tqdm's own lock is a semaphore of the system, which a worker ended by Ctrl-C would leak.
    _lock = threading.RLock()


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
        # One BLAS thread everywhere: the order of sums, and so the last digits, depend on it.
        with threadpool_limits(1), self._queue(shared, tasks) as submit:
            yield submit

    def map(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item], label: str
    ) -> Generator[Out, None, None]:
        """`task(shared, item)` for each item, in order."""
        with self.bar(len(items), label) as bar, self.sharing(shared, len(items)) as submit:
            yield from drain(deque(submit(task, item) for item in items), bar)

    def bar(self, total: int, label: str) -> Any:
        """A progress bar on stderr, if one is wanted."""
        hidden = None if self.progress is None else not self.progress
        return _Bar(total=total, desc=label, disable=hidden, leave=False, file=sys.stderr)

    def _queue(self, shared: object, tasks: int) -> AbstractContextManager[Any]:
        if self.client is not None:
            return on_cluster(self.client, shared, threads=self.threads)
        keep_freed_memory()
        count = min(self.n_jobs if self.n_jobs > 0 else joblib.cpu_count() + 1 + self.n_jobs, tasks)
        alone = self.small or multiprocessing.current_process().daemon  # which can have no children
        if count <= 1 or (alone and not self.threads):
            return nullcontext(lambda task, item: partial(task, shared, item))
        # If it can, this process does its share, so that work goes on while the others start.
        here = count if alone else int(self.threads)
        return _on_this_machine(shared, here, count - here)


def drain(waiting: deque[Callable[[], Out]], bar: Any) -> Iterator[Out]:
    """Each queued result in turn, let go of as soon as it is handed over."""
    while waiting:
        yield waiting.popleft()()
        bar.update()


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
                return task(shared, item)
            finally:
                room_here.release()

        try:
            yield lambda task, item: executor.submit(run, task, item).result
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
