"""Holds BLAS, OpenMP and torch to one thread: the order of sums, and so the digits, depend on it.

Some libraries keep one limit for the process, and others one for each thread. The first kind is
restored by the last thread to leave, and the second by the thread that it belongs to.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from dynmpe.workers.locks import fork_safe_lock


class _Limits:
    def __init__(self) -> None:
        self._lock = fork_safe_lock()
        self._holders = 0
        self._restore_process = ExitStack()
        self._process_wide: dict[str, bool] = {}

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        """Limit every loaded library, for the calling thread at least. Blocks may overlap."""
        restore_thread = ExitStack()
        with self._lock:
            self._holders += 1
        try:
            with self._lock:
                _limit_torch(restore_thread)  # first, since it reads its limit from OpenMP
                for library in _libraries(len(sys.modules)):
                    if (before := library.num_threads) not in (1, None):
                        wide = self._is_process_wide(library)
                        restore = self._restore_process if wide else restore_thread
                        restore.callback(_set, library, before)
                        _set(library, 1)
            yield
        finally:
            with self._lock:
                restore_thread.close()
                self._holders -= 1
                if not self._holders:
                    self._restore_process.close()

    def _is_process_wide(self, library: Any) -> bool:
        """Found by trial, since it varies with the build, the system and threadpoolctl."""
        if library.filepath not in self._process_wide:
            in_new_thread(_set, library, 1)
            self._process_wide[library.filepath] = library.num_threads == 1
        return self._process_wide[library.filepath]


one_thread = _Limits().one_thread


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """The search is slow, so it is repeated only when the number of `modules` has changed."""
    return ThreadpoolController().lib_controllers


def _set(library: Any, count: int) -> None:
    # From threadpoolctl 3.8, the usual setter of OpenBLAS ignores all threads but its first caller.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _limit_torch(restore: ExitStack) -> None:
    """torch has an MKL of its own, and resets OpenMP when a thread first uses it."""
    torch: Any = sys.modules.get("torch")
    if not hasattr(torch, "set_num_threads"):
        return
    openmp = [library for library in _libraries(len(sys.modules)) if library.user_api == "openmp"]
    counts = [library.num_threads for library in openmp]
    before = torch.get_num_threads()
    for library, count in zip(openmp, counts, strict=True):
        # A limit that was set for this thread comes back. OpenMP's default gives way to torch's.
        if library.num_threads != count != in_new_thread(library.get_num_threads):
            restore.callback(_set, library, count)
    if before != 1:
        restore.callback(_set_torch, torch, before)
        _set_torch(torch, 1)


def _set_torch(torch: Any, count: int) -> None:
    """For this thread alone. torch would also give `count` to every thread that starts later."""
    default = in_new_thread(torch.get_num_threads)
    torch.set_num_threads(count)
    if default != count:
        in_new_thread(torch.set_num_threads, default)


def in_new_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    answers = []
    thread = threading.Thread(target=lambda: answers.append(function(*arguments)))
    thread.start()
    thread.join()
    return answers[0]
