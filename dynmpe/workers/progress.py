"""Progress bars, which must never be what stops a job."""

import sys
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from dynmpe.workers.locks import fork_safe_lock


class _Bar(tqdm):
    # tqdm's own lock is a semaphore of the system, which a worker ended by Ctrl-C would leak.
    _lock = fork_safe_lock()
    monitor_interval = 0  # no thread that outlives the bar

    def refresh(self, nolock: bool = False, lock_args: Any = None) -> None:
        # After an error or Ctrl-C here, tqdm would keep the lock, and hang other threads' bars.
        with self._lock, suppress(OSError, ValueError):
            super().refresh(nolock=True)

    def close(self) -> None:
        with suppress(OSError, ValueError):
            super().close()


def progress_bar(total: int, label: str, wanted: bool | None) -> Any:
    """A bar on stderr, if there is one. If `wanted` is None, it must be a terminal."""
    stream = sys.stderr
    shown = wanted is not False and is_open(stream)
    if shown and wanted is None:
        shown = hasattr(stream, "isatty") and stream.isatty()
    return _Bar(total=total, desc=label, disable=not shown, leave=False, file=stream)


def is_open(stream: Any) -> bool:
    """A program with no console has None for its streams, and a service may close them."""
    try:
        stream.flush()
    except (AttributeError, OSError, ValueError):
        return False
    return not getattr(stream, "closed", False)
