"""The connection behind `--scheduler`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dynmpe.cli.command import Mistake

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, once it has a worker; None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise Mistake(
            '--scheduler needs Dask: pip install "dask[dataframe,distributed]".'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise Mistake(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise Mistake(
                f"The scheduler at {address} has no workers. Start some with "
                f"`dask worker {address} --nworkers auto --nthreads 1`."
            ) from None
        try:
            yield client
        except KilledWorker:
            raise Mistake(
                "A task ended every worker that tried it, most likely for want of memory. "
                "Give the workers more, or use smaller blocks or fewer units."
            ) from None
