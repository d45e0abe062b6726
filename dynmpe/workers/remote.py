"""Runs tasks on the workers of a Dask cluster."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from typing import Any
from weakref import WeakSet

from dynmpe.core.errors import OptionError
from dynmpe.workers.limits import one_thread
from dynmpe.workers.modules import Reply
from dynmpe.workers.parcel import Parcel


class _Process:
    """The state that the tasks in one worker process share."""

    def __init__(self) -> None:
        self._turn = threading.RLock()

    @contextmanager
    def running_task(self, *, alone: bool) -> Iterator[None]:
        """One BLAS thread while any task runs. Tasks that need to be `alone` take turns."""
        with self._turn if alone else nullcontext(), one_thread():
            yield


this_process = _Process()


@contextmanager
def on_cluster(
    client: Any, shared: object, *, threads: bool
) -> Iterator[Callable[..., Callable[[], Any]]]:
    """As `Workers.sharing`. Without `threads`, the tasks in one worker take turns."""
    check_client(client)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Scattered data dies with its worker. The scheduler keeps a task, and can rerun it.
        common = client.submit(_hold, Parcel.of(shared), pure=False)
    futures, places, snapshots = WeakSet[Any](), count(), dict[str, Any]()

    def submit(task: Callable[..., Any], item: object) -> Callable[[], Any]:
        arguments = (common, Parcel.of((task, item)), threads)
        future = client.submit(_run, *arguments, pure=False, priority=-next(places))
        futures.add(future)
        return lambda: future.result().open(snapshots)

    with cancelling(client, [common]), cancelling(client, futures):
        yield submit


def check_client(client: Any) -> None:
    """Refuse anything but an open client."""
    if not all(hasattr(client, name) for name in ("submit", "cancel", "status")):
        raise OptionError(
            f"client must be a dask.distributed.Client, such as Client(address); got {client!r}."
        )
    if client.status in ("closing", "closed"):
        raise OptionError(
            "The Dask client is closed. Open a new one, or leave out client=.", "client"
        )


@contextmanager
def cancelling(client: Any, futures: Iterable[Any]) -> Iterator[None]:
    """Cancel `futures` on the way out, so that an error or Ctrl-C frees the cluster."""
    try:
        yield
    finally:
        if (left := list(futures)) and client.status == "running":
            client.cancel(left)


def _hold(parcel: Parcel) -> Parcel:
    return parcel


def _run(common: Parcel, call: Parcel, threads: bool) -> Reply:
    shared, (task, item) = common.open(), call.open()
    with this_process.running_task(alone=not threads):
        return Reply.to(task, shared, item)
