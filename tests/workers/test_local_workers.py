import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from subprocess import PIPE

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import dynmpe
from dynmpe import DataError, OptionError, PluginError
from dynmpe.runner import resolving
from dynmpe.simulators import MessyPanel
from dynmpe.workers.parallel import Workers
from dynmpe.workers.parcel import Parcel


def pids(workers, count=6):
    def task(_, item):
        time.sleep(0.05)
        return os.getpid()

    return set(workers.map(task, None, range(count), ""))


def test_processes_read_shared_arrays_in_order_and_leave_no_file(tmp_path, monkeypatch):
    def task(shared, item):
        threads = {library["num_threads"] for library in threadpool_info()}
        total = shared["table"][item].sum() + shared["odd"].sum() + shared["none"].sum()
        shared["table"][:] = 0  # must reach neither later tasks nor the caller
        return total, threads

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    table = np.arange(120.0).reshape(12, 10)
    shared = {"odd": np.ones(3, np.uint8), "none": np.empty((0, 4)), "table": table.copy()}
    sums, threads = zip(*Workers(2).map(task, shared, range(12), ""), strict=True)
    assert list(sums) == (table.sum(axis=1) + 3).tolist()
    assert set.union(*threads) == {1}
    assert np.array_equal(shared["table"], table)
    assert not list(tmp_path.glob("dynmpe-*"))


def test_only_tasks_that_are_safe_in_threads_run_in_this_process():
    assert os.getpid() not in pids(Workers(2))
    assert pids(Workers(2, threads=True, small=True)) == {os.getpid()}
    together = pids(Workers(2, threads=True))
    assert len(together) == 2
    assert os.getpid() in together


def test_a_task_can_be_queued_while_an_earlier_one_still_runs(tmp_path):
    def wait_for(folder, name):
        deadline = time.monotonic() + 60
        while not (folder / name).exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return (folder / name).exists()

    with Workers(2).sharing(tmp_path, 3) as submit:
        slow, name = submit(wait_for, "flag"), submit(lambda _, item: item, "flag")
        submit(lambda folder, name: (folder / name).touch(), name())()
        assert slow()


@pytest.mark.parametrize("threads", [False, True])
def test_an_error_keeps_its_type_and_cancels_the_rest(tmp_path, threads):
    def task(folder, item):
        (folder / str(item)).touch()
        time.sleep(0.02)
        raise DataError("the column 'x' is empty")

    with pytest.raises(DataError, match="column 'x'"):
        list(Workers(2, threads=threads).map(task, tmp_path, range(300), ""))
    assert pids(Workers(2, threads=threads))
    assert len(list(tmp_path.iterdir())) < 300


def test_the_next_job_runs_after_a_worker_has_died():
    with pytest.raises(BrokenExecutor):
        list(Workers(2).map(lambda _, item: os._exit(1), None, range(2), ""))
    idle = [psutil.Process(pid) for pid in pids(Workers(2), 40)]
    idle[0].kill()
    while any(process.is_running() for process in idle):
        time.sleep(0.01)
    assert idle[0].pid not in pids(Workers(2))


def test_what_cannot_reach_the_workers_names_the_way_out(monkeypatch):
    with pytest.raises(PluginError, match="n_jobs=1"):
        list(Workers(2).map(max, threading.Lock(), [1, 2], ""))

    def full(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Parcel, "store", full)
    with pytest.raises(OptionError, match=r"No space left.*TMPDIR"):
        list(Workers(2).map(max, 0, [1, 2], ""))


def test_a_child_process_can_run_a_job_and_exits_at_once():
    spawn = multiprocessing.get_context("spawn")
    module = "__import__('dynmpe.workers.parallel', fromlist='_')"
    job = f"list({module}.Workers(2).map(max, 1, [0, 2], ''))"
    with spawn.Pool(1) as daemons:
        assert daemons.apply(eval, (job, {})) == [1, 2]
    with ProcessPoolExecutor(1, spawn) as pool:
        assert pool.submit(eval, job, {}).result() == [1, 2]
        start = time.monotonic()
    assert time.monotonic() - start < 60  # idle workers would stay for five minutes


def test_a_large_job_shared_with_a_worker_process_gives_the_same_scores(monkeypatch):
    panel = dynmpe.simulate(MessyPanel(censoring=True, clusters=True), 1000)
    alone = dynmpe.estimate(panel, n_jobs=1, history=1, lags=2)
    monkeypatch.setattr(resolving, "_SMALL_JOB", 0)
    shared = dynmpe.estimate(panel, n_jobs=2, history=1, lags=2)
    assert shared.scores.equals(alone.scores)
    assert shared.diagnostics.equals(alone.diagnostics)


SLEEPER = """
import os, pathlib, sys, time
from dynmpe.workers.parallel import Workers

def task(folder, item):
    (folder / str(os.getpid())).touch()
    time.sleep(120)

try:
    list(Workers(n_jobs=2).map(task, pathlib.Path(sys.argv[1]), range(8), ""))
except KeyboardInterrupt:
    print("interrupted", flush=True)
    input()  # the interpreter lives on, as a notebook's does
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_leaves_no_local_workers(tmp_path):
    command = [sys.executable, "-c", SLEEPER, str(tmp_path)]
    pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE, "text": True}
    with psutil.Popen(command, start_new_session=True, **pipes) as parent:
        try:
            deadline = time.monotonic() + 60
            while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
                time.sleep(0.05)
            workers = [int(path.name) for path in tmp_path.iterdir()]
            assert len(workers) == 2
            os.killpg(parent.pid, signal.SIGINT)  # what a terminal does
            assert parent.stdout.readline() == "interrupted\n"
            assert not any(psutil.pid_exists(pid) for pid in workers)
            assert parent.communicate("\n", timeout=60) == ("", "")
        finally:
            if parent.poll() is None:
                os.killpg(parent.pid, signal.SIGKILL)
