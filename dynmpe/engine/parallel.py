"""Runs independent tasks on this machine or on a Dask cluster, with the same results."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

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
        threads: Whether local workers are threads. They start at once and share memory, but
            suit only tasks that keep no global state and spend their time inside NumPy.
    """

    n_jobs: int = 1
    client: Any = None
    progress: bool | None = None
    threads: bool = False

    def map(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item], label: str
    ) -> Iterator[Out]:
        """`task(shared, item)` for each item, in order. `shared` may be large."""
        hidden = None if self.progress is None else not self.progress
        with tqdm(
            total=len(items), desc=label, disable=hidden, leave=False, file=sys.stderr
        ) as bar:
            for result in self._run(task, shared, items):
                bar.update()
                yield result

    def _run(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Out]:
        # One BLAS thread everywhere: the order of sums, and so the last digits, depend on it.
        jobs = min(joblib.effective_n_jobs(self.n_jobs), len(items))
        if jobs <= 1 or self.threads:
            with threadpool_limits(1):
                pool = joblib.Parallel(max(jobs, 1), backend="threading", return_as="generator")
                yield from pool(joblib.delayed(task)(shared, item) for item in items)
            return
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
            pool = joblib.Parallel(jobs, return_as="generator")
        yield from pool(joblib.delayed(task)(shared, item) for item in items)
