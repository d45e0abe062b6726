"""Runs tasks on the workers of a Dask cluster."""

import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from dynmpe.core.errors import OptionError, PluginError
from dynmpe.core.trajectories import Array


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
                f"A kernel, learner or simulator cannot be sent to the workers: {error}. "
                "Keep open files, locks and connections out of it, or leave out client=."
            ) from error
        return cls(header, tuple(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers))

    def open(self) -> Any:
        try:
            return pickle.loads(self.header, buffers=self.buffers)
        except (ImportError, AttributeError) as error:
            raise PluginError(
                f"A worker cannot load a kernel, learner or simulator: {error}. "
                "Install the same versions of dynmpe and its plugins on every worker."
            ) from error


class _Process:
    """The state that the tasks in one worker process share."""

    def __init__(self) -> None:
        self._turn = threading.RLock()
        self._counter = threading.Lock()
        self._running = 0
        self._limits = ExitStack()

    @contextmanager
    def hosting(self, *, alone: bool) -> Iterator[None]:
        """One BLAS thread while any task runs. Tasks that need to be `alone` take turns."""
        with self._turn if alone else nullcontext():
            with self._counter:
                if not self._running:
                    self._limits.enter_context(threadpool_limits(1))
                self._running += 1
            try:
                yield
            finally:
                with self._counter:
                    self._running -= 1
                    if not self._running:
                        self._limits.close()


this_process = _Process()


def run_on_cluster(
    client: Any, task: Callable[..., Any], shared: object, items: Sequence[Any], *, threads: bool
) -> Iterator[Any]:
    """`task(shared, item)` for each item, in order. Whatever is left over gets cancelled."""
    check_client(client)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Scattered data dies with its worker. The scheduler keeps a task, and can rerun it.
        common = client.submit(_hold, Parcel.of((task, shared)), pure=False)
    futures: deque[Any] = deque()
    with cancelling(client, [common]), cancelling(client, futures):
        for place, item in enumerate(items):
            arguments = (common, Parcel.of(item), threads)
            futures.append(client.submit(_run, *arguments, pure=False, priority=-place))
        while futures:
            result = futures[0].result().open()
            futures.popleft()
            yield result


def check_client(client: Any) -> None:
    """Refuse anything but an open client."""
    if not all(hasattr(client, name) for name in ("submit", "cancel", "status")):
        raise OptionError(
            f"client must be a dask.distributed.Client, such as Client(address); got {client!r}."
        )
    if client.status in ("closing", "closed"):
        raise OptionError("The Dask client is closed. Open a new one, or leave out client=.")


@contextmanager
def cancelling(client: Any, futures: Sequence[Any]) -> Iterator[None]:
    """Cancel `futures` on the way out, so that an error or Ctrl-C frees the cluster."""
    try:
        yield
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


def _hold(parcel: Parcel) -> Parcel:
    return parcel


def _run(common: Parcel, item: Parcel, threads: bool) -> Parcel:
    task, shared = common.open()
    with this_process.hosting(alone=not threads):
        return Parcel.of(task(shared, item.open()))
