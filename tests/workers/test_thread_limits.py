import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sklearn.ensemble  # noqa: F401 (loads OpenMP)
from threadpoolctl import threadpool_info, threadpool_limits

from dynmpe.workers.parallel import Workers
from dynmpe.workers.remote import this_process


def limits(*_, api=("blas", "openmp")):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] in api}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        yield


@pytest.mark.parametrize("workers", [Workers(1), Workers(2, threads=True, small=True)])
def test_tasks_get_one_thread_and_the_caller_gets_its_own_back(workers):
    assert list(workers.map(limits, None, range(4), "")) == [{1}] * 4
    with pytest.raises(ZeroDivisionError):
        list(workers.map(divmod, 1, [0, 0], ""))
    assert limits() == {2}


@pytest.mark.parametrize(
    "block", [lambda: Workers(1).sharing(None, 1), lambda: this_process.running_task(alone=False)]
)
def test_jobs_that_overlap_keep_their_limits_and_restore_them(block):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def job(start, entered, leave, left):
        assert start is None or start.wait(60)
        threadpool_limits(37, "openmp")  # each thread has its own, and this is no default
        with block():
            entered.set()
            assert leave.wait(60)
            inside = limits()
        left.set()
        return inside, limits(api=["openmp"])

    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(job, None, first_in, second_in, first_out)
        second = threads.submit(job, first_in, second_in, first_out, threading.Event())
        assert first.result() == second.result() == ({1}, {37})
    assert limits() == {2}
