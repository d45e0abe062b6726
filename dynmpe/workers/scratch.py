"""Temporary folders that go even if this process is killed: loky's tracker then deletes them."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory

from loky.backend import resource_tracker


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[str]:
    """A new folder in `parent`, or else in the system's temporary folder."""
    temporary = TemporaryDirectory(prefix="dynmpe-", dir=parent, ignore_cleanup_errors=True)
    with ExitStack() as tracking, temporary as folder:
        with suppress(ValueError):  # older trackers take only ASCII names
            _start_tracker()
            resource_tracker.register(folder, "folder")
            tracking.callback(resource_tracker.unregister, folder, "folder")
        yield folder


def _start_tracker() -> None:
    """It outlives Ctrl-C and SIGTERM by itself. With this mask, it outlives a closed terminal."""
    if hasattr(signal, "pthread_sigmask"):
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGQUIT})
        try:
            resource_tracker.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
