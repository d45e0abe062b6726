import importlib
import os
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client
from threadpoolctl import threadpool_info, threadpool_limits

from dynmpe import DataError, OptionError, PluginError
from dynmpe.workers.parallel import Workers


def pending_tasks(client):
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        count = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        if count == 0:
            break
        time.sleep(0.05)
    return count


def test_results_come_in_order_from_other_processes(client):
    def task(table, item):
        time.sleep(0.02 * (item % 3))
        return table[item].sum(), os.getpid()

    table = np.arange(120.0).reshape(12, 10)
    sums, pids = zip(*Workers(client=client).map(task, table, range(12), "sums"), strict=True)
    assert list(sums) == table.sum(axis=1).tolist()
    assert os.getpid() not in pids
    assert pending_tasks(client) == 0


def test_shared_data_is_pickled_once_and_local_classes_make_the_round_trip(client):
    pickled = []

    class Note:
        def __init__(self, value):
            self.value = value

    class Counted:
        def __reduce__(self):
            pickled.append(1)
            return Note, (7,)

    def task(shared, item):
        return Note(shared.value * item)

    notes = list(Workers(client=client).map(task, Counted(), [1, 2, 3], "notes"))
    assert [note.value for note in notes] == [7, 14, 21]
    assert all(isinstance(note, Note) for note in notes)
    assert len(pickled) == 1


def test_tasks_get_one_blas_thread_and_the_worker_gets_its_own_back(client):
    def blas_threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def set_threads(count):
        import numpy  # noqa: F401 (loads the BLAS)

        # threadpoolctl lets only the thread that set a limit change it, while that thread lives.
        setter = threading.Thread(target=threadpool_limits, args=(count, "blas"))
        setter.start()
        setter.join()

    client.run(set_threads, 2)
    assert list(Workers(client=client).map(blas_threads, None, range(4), "")) == [{1}] * 4
    assert list(client.run(blas_threads).values()) == [{2}, {2}]
    client.run(set_threads, 1)


def test_tasks_with_global_state_take_turns_in_a_threaded_worker(start_cluster):
    def task(_, item):
        np.random.seed(item)  # noqa: NPY002
        time.sleep(0.03)
        return np.random.random()  # noqa: NPY002

    with (
        start_cluster(n_workers=1, threads_per_worker=4, processes=False) as cluster,
        Client(cluster, set_as_default=False) as threaded,
    ):
        draws = list(Workers(client=threaded).map(task, None, range(8), ""))
    assert draws == [np.random.RandomState(item).random() for item in range(8)]


def test_an_error_keeps_its_type_and_cancels_the_rest(client, tmp_path):
    def task(folder, item):
        if item == 0:
            raise DataError("stage 1 is empty")
        time.sleep(0.1)
        (folder / str(item)).touch()

    with pytest.raises(DataError, match="stage 1 is empty"):
        list(Workers(client=client).map(task, tmp_path, range(300), ""))
    assert pending_tasks(client) == 0
    assert len(list(tmp_path.iterdir())) < 150


def test_an_interrupt_cancels_the_rest(client, tmp_path):
    def task(folder, item):
        time.sleep(0.1)
        (folder / str(item)).touch()

    def consume():
        for _ in Workers(client=client).map(task, tmp_path, range(300), ""):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:  # a notebook keeps the traceback too
        consume()
    assert pending_tasks(client) == 0
    assert len(list(tmp_path.iterdir())) < 150
    del kept


def test_a_plugin_missing_on_the_workers_is_named(client, tmp_path, monkeypatch):
    (tmp_path / "only_on_the_client.py").write_text("class Kernel: ...")
    monkeypatch.syspath_prepend(tmp_path)
    import only_on_the_client

    with pytest.raises(PluginError, match=r"only_on_the_client.*every worker"):
        list(Workers(client=client).map(max, only_on_the_client.Kernel(), [1], ""))


def test_workers_with_old_code_do_not_give_the_answer(client, tmp_path, monkeypatch):
    file = tmp_path / "edited_on_the_client.py"
    file.write_text("def task(shared, item): return item")
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda folder: sys.path.append(folder), str(tmp_path))
    module = importlib.import_module(file.stem)
    try:
        assert list(Workers(client=client).map(module.task, None, range(8), "")) == [*range(8)]
        client.run(lambda name: importlib.import_module(name) and None, file.stem)
        file.write_text("def task(shared, item): return 10 * item")
        importlib.reload(module)
        with pytest.warns(RuntimeWarning, match="edited_on_the_client.task is not the same"):
            assert list(Workers(client=client).map(module.task, None, [1, 2], "")) == [10, 20]
    finally:
        del sys.modules[file.stem]


def test_what_cannot_travel_is_refused(client):
    with pytest.raises(PluginError, match="cannot be sent"):
        list(Workers(client=client).map(max, threading.Lock(), [1], ""))
    with pytest.raises(OptionError, match=r"dask\.distributed\.Client"):
        list(Workers(client="a scheduler").map(max, 1, [1], ""))
