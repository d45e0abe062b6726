"""Runs independent tasks on this machine or on a Dask cluster, with the same results."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dynmpe.engine.remote import run_on_cluster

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
        threads: Whether local workers are threads. They start at once and share memory, but
            suit only tasks that keep no global state and spend their time inside NumPy.
    """

    n_jobs: int = 1
    client: Any = None
    progress: bool | None = None
    threads: bool = False

    def map(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item], label: str
    ) -> Generator[Out, None, None]:
        """`task(shared, item)` for each item, in order. `shared` may be large."""
        with self.bar(len(items), label) as bar, closing(self._run(task, shared, items)) as results:
            for result in results:
                bar.update()
                yield result

    def bar(self, total: int, label: str) -> Any:
        """A progress bar on stderr, if one is wanted."""
        hidden = None if self.progress is None else not self.progress
        return _Bar(total=total, desc=label, disable=hidden, leave=False, file=sys.stderr)

    def _run(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item]
    ) -> Generator[Out, None, None]:
        # One BLAS thread everywhere: the order of sums, and so the last digits, depend on it.
        if self.client is not None:
            yield from run_on_cluster(self.client, task, shared, items, threads=self.threads)
            return
        jobs = min(joblib.effective_n_jobs(self.n_jobs), len(items))
        calls = (joblib.delayed(task)(shared, item) for item in items)
        if jobs <= 1 or self.threads:
            with threadpool_limits(1):
                pool = joblib.Parallel(max(jobs, 1), backend="threading", return_as="generator")
                yield from _stopping_quietly(pool(calls))
            return
        # Ctrl-C reaches every process of the terminal. This one alone reacts, and ends the rest.
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1, **deaf):
            pool = joblib.Parallel(jobs, return_as="generator")
        yield from _stopping_quietly(pool(calls))


def _stopping_quietly(results: Generator[Out, None, None]) -> Iterator[Out]:
    """joblib cancels the tasks of a closed generator, but warns as if that were a mistake."""
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter is set)
            yield result
    except GeneratorExit:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")
            results.close()
        raise
