"""Estimate from Parquet files that are larger than all the workers' memory together.

python examples/benchmarks/larger_than_memory.py [--units N] [--worker-mb MB] [--learner NAME]

The estimate is made twice, and a worker is killed during the second.
"""

import argparse
import json
import logging
import math
import resource
import statistics
import tempfile
import threading
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import psutil
from dask.distributed import Client, LocalCluster

import dynmpe
from dynmpe.simulators import HiddenRegime

WORLD = HiddenRegime(horizon=3, covariates=5)
DISCOUNT = 0.99
UNITS = 16_000_000
WORKERS, WORKER_MB = 2, 1700
LEARNER = "auto"
FILE_UNITS = 50_000
KILLED_AT = 0.25  # of the first run's time
SMALL_WORKERS = {
    # By default Dask's shuffle buffers a gigabyte, which is nearly all that these workers have.
    "distributed.p2p.comm.buffer": "32MB",
    "distributed.p2p.storage.buffer": "32MB",
    # Dask's own setting has glibc return every array to the system, which halves the speed.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64_000_000,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32_000_000,
    "distributed.nanny.pre-spawn-environ.ARROW_DEFAULT_MEMORY_POOL": "system",
    # Run out of memory with an error, and not by pausing for ever.
    "distributed.worker.memory.pause": False,
}


def draw(first_unit, units):
    table = dynmpe.simulate(WORLD, min(FILE_UNITS, units - first_unit), seed=first_unit).to_frame()
    return table.assign(unit=table["unit"] + first_unit)


def true_effect(seed, units):
    return dynmpe.true_effect(WORLD, discount=DISCOUNT, units=units, seed=seed)


def peak_mb():
    """The most memory that this process has held; Linux counts it in kilobytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def run(units=UNITS, worker_mb=WORKER_MB, learner=LEARNER, block_units=None):
    """The figures of one run, from writing the files to the interval."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set(SMALL_WORKERS),
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=f"{worker_mb}MB",
            local_directory=scratch,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        folder, pids = Path(scratch, "log"), client.run(lambda: psutil.Process().pid)
        table = dd.from_map(draw, range(0, units, FILE_UNITS), units=units, meta=draw(0, 10)[:0])
        table.to_parquet(folder, write_index=False)
        file_mb = sum(path.stat().st_size for path in folder.iterdir()) / 1e6

        start = time.perf_counter()
        panel = dynmpe.PartitionedPanel(
            folder,
            unit="unit",
            time="time",
            action="action",
            outcome="outcome",
            covariates=[name for name in table.columns if name.startswith("x")],
            block_units=block_units,
        )
        result = dynmpe.estimate(panel, learner=learner, discount=DISCOUNT, client=client)
        seconds = time.perf_counter() - start
        memory = {
            "worker_peak_mb": max(client.run(peak_mb).values()),
            "client_mb": psutil.Process().memory_info().rss / 1e6,
            "workers_restarted": client.run(lambda: psutil.Process().pid) != pids,
        }
        print(f"{result.estimate} in {seconds:.0f} s, with {memory}", flush=True)
        client.restart()
        # By then the shuffle is over, and blocks are being fitted.
        victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))
        (killer := threading.Timer(KILLED_AT * seconds, victim.kill)).start()
        again = dynmpe.estimate(panel, learner=learner, discount=DISCOUNT, client=client)
        killer.cancel()
        killing = {
            "worker_killed": not victim.is_running(),
            "seconds_with_kill": time.perf_counter() - start - seconds,
            "same_after_kill": again.tidy().equals(result.tidy()),
        }
        truths = client.gather(client.map(true_effect, range(WORKERS), units=units))

    truth = statistics.mean(part.estimate for part in truths)
    low, high = result.conf_int()
    return {
        "units": units,
        "learner": learner,
        "blocks": result.settings.get("blocks", 1),
        "file_mb": file_mb,
        "memory_limit_mb": WORKERS * worker_mb,
        **memory,
        "seconds": seconds,
        **killing,
        "estimate": result.estimate,
        "std_error": result.std_error,
        "conf_int": [low, high],
        "block_move": [result.settings.get(key) for key in ("block_move", "block_move_error")],
        "warnings": result.warnings,
        "truth": truth,
        "truth_mc_error": math.hypot(*(part.std_error for part in truths)) / WORKERS,
        "holds_truth": low <= truth <= high,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=UNITS)
    parser.add_argument("--worker-mb", type=int, default=WORKER_MB)
    parser.add_argument("--learner", default=LEARNER)
    parser.add_argument("--block-units", type=int)
    print(json.dumps(run(**vars(parser.parse_args())), indent=2))
