import os
import signal
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import dynmpe


@pytest.fixture(scope="session")
def start_cluster():
    """A LocalCluster whose every port is on loopback, with no dashboard."""
    return partial(
        LocalCluster,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )


@pytest.fixture(scope="session")
def cluster_client(start_cluster):
    """Two worker processes, each restarted by its nanny when it dies."""
    with (
        # By default a cluster closes, for good, a worker that is away 15 s after any of its deaths.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 day"}),
        start_cluster(n_workers=2, threads_per_worker=1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster_client):
    cluster_client.wait_for_workers(2, timeout=120)
    return cluster_client


@pytest.fixture
def die_once(tmp_path):
    """A function that kills the first worker to call it, and the file that proves it did."""
    marker, test_process = tmp_path / "killed", os.getpid()

    def die():
        if os.getpid() == test_process:
            return
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)

    return die, marker


@pytest.fixture
def with_a_killed_worker(client, die_once):
    """A function that gives an estimate made here, and one that loses a worker on the way."""
    die, killed = die_once

    def both(panel, at_stage=None, **options):
        def direction(history):
            if at_stage in (None, history.stage):
                die()
            return np.ones(len(history))

        kernel, options = dynmpe.kernels.Shift(direction), {"n_jobs": 1} | options
        local = dynmpe.estimate(panel, kernel, **options)
        remote = dynmpe.estimate(panel, kernel, client=client, **options)
        assert killed.exists()
        return local, remote

    return both
