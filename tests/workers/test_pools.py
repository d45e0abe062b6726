"""Warm workers are shared safely, and nothing outlives the process that started them."""

import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.util import _finalizer_registry
from subprocess import DEVNULL

import psutil
import pytest

from dynmpe.workers.parallel import Workers
from dynmpe.workers.pools import lease

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def test_a_pool_is_reused_and_registered_for_exit_once():
    def ends():
        return [end for (priority, _), end in _finalizer_registry.items() if priority == 100]

    with lease(2) as first:
        before = ends()
    with lease(2) as second, lease(2) as beside:
        assert first is second is not beside
    assert len(ends()) == len(before)


def test_a_job_neither_waits_for_another_threads_nor_dies_with_it(tmp_path):
    def wait(folder, item):
        (folder / "started").touch()
        while not (folder / "go").exists():
            time.sleep(0.01)
        return item

    with ThreadPoolExecutor(1) as thread:
        slow = thread.submit(lambda: list(Workers(2).map(wait, tmp_path, [1, 2], "")))
        try:
            assert soon((tmp_path / "started").exists)
            for size in (2, 3):
                with pytest.raises(BrokenExecutor):
                    list(Workers(size).map(lambda *_: os._exit(1), None, range(3), ""))
        finally:
            (tmp_path / "go").touch()
        assert slow.result() == [1, 2]


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_workers_of_its_own():
    def parents():
        return set(Workers(2).map(lambda *_: os.getppid(), None, range(4), ""))

    assert parents() == {os.getpid()}
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=lambda: sys.exit(parents() != {os.getpid()}))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    assert parents() == {os.getpid()}


SLEEPER = """
import os, pathlib, signal, sys, time
from dynmpe.workers.parallel import Workers

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup

def task(folder, item):
    (folder / str(os.getpid())).touch()
    time.sleep(120)

list(Workers(n_jobs=2).map(task, pathlib.Path(sys.argv[1]), range(8), ""))
"""


@posix
@pytest.mark.parametrize(
    ("send", "name"), [("kill", "SIGKILL"), ("killpg", "SIGTERM"), ("killpg", "SIGHUP")]
)
def test_a_terminated_run_leaves_no_process_and_no_file(tmp_path, send, name):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    started, temporary = tmp_path / "started", tmp_path / "temporary"
    started.mkdir()
    temporary.mkdir()
    command, variables = [sys.executable, "-c", SLEEPER, str(started)], {"TMPDIR": str(temporary)}
    options = {"env": os.environ | variables, "stderr": DEVNULL, "start_new_session": True}
    with psutil.Popen(command, **options) as parent:
        try:
            assert soon(lambda: len(list(started.iterdir())) == 2)
            children = parent.children(recursive=True)
            assert list(temporary.iterdir())
            getattr(os, send)(parent.pid, getattr(signal, name))
            assert soon(lambda: not any(map(is_alive, children)))
            assert not list(temporary.iterdir())
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
