"""Every timing in the manual, with its baseline in the same run. Keep the machine idle.

Each figure is measured in a fresh process, after one small warm-up estimate, on the regime design
with five covariates. Memory is the peak of the whole process tree, data included.
"""

import argparse
import json
import multiprocessing
import statistics
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import dynmpe
from dynmpe.simulators import HiddenRegime

DISCOUNT = 0.99


def baseline(panel):
    """What a user would assemble today: DoubleML with LightGBM on each stage's full history."""
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMRegressor

    data, total = panel.trajectories, 0.0
    for stage in range(1, data.horizon + 1):
        history = dynmpe.History(data, stage, np.arange(data.units)).matrix()
        future = data.outcomes[stage - 1 :]
        returns = DISCOUNT ** np.arange(len(future)) @ future
        trees = [LGBMRegressor(num_leaves=8, n_jobs=1, verbose=-1) for _ in range(2)]
        table = DoubleMLData.from_arrays(history, returns, data.actions[stage - 1, 0])
        with threadpool_limits(1):
            total += DISCOUNT ** (stage - 1) * DoubleMLPLR(table, *trees, n_folds=5).fit().coef[0]
    return total


def tree_megabytes():
    """Proportional sizes, so that memory which workers share counts once."""
    me, total = psutil.Process(), 0
    for process in (me, *me.children(recursive=True)):
        try:
            info = process.memory_full_info()
        except psutil.NoSuchProcess:
            continue
        total += getattr(info, "pss", info.uss)
    return total / 1e6


def timed(horizon, units, learner, n_jobs, panels, memory):
    def run(panel):
        if learner == "baseline":
            return baseline(panel)
        return dynmpe.estimate(panel, "shift", learner, DISCOUNT, n_jobs=n_jobs).estimate

    run(dynmpe.simulate(HiddenRegime(horizon=2), 300))
    seconds, estimates, sizes, done = [], [], [tree_megabytes()], threading.Event()

    def watch():
        while not done.wait(0.5):
            sizes.append(tree_megabytes())

    if memory:
        threading.Thread(target=watch, daemon=True).start()
    for seed in range(panels):
        panel = dynmpe.simulate(HiddenRegime(horizon=horizon), units, seed=seed)
        start = time.perf_counter()
        estimates.append(run(panel))
        seconds.append(time.perf_counter() - start)
    done.set()
    figures = {"seconds": statistics.median(seconds), "megabytes": max(sizes)}
    return figures | {"each": np.round(seconds, 2).tolist(), "estimates": estimates}


def measure(horizon=10, units=5000, learner="auto", n_jobs=1, panels=3, memory=True):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        figures = fresh.submit(timed, horizon, units, learner, n_jobs, panels, memory).result()
    print(
        f"  T={horizon}, n={units:,}, {learner}, n_jobs={n_jobs}: {figures['seconds']:.2f} s "
        f"(median of {figures['each']})" + memory * f", {figures['megabytes']:,.0f} MB",
        flush=True,
    )
    return figures


def ratio(text, top, bottom, figure="seconds"):
    print(f"{text}: {top[figure] / bottom[figure]:.2f}", flush=True)


def paper_size():
    rival, auto = measure(learner="baseline", panels=1), measure(panels=5)
    ratio("The baseline's time over auto's", rival, auto)
    ratio("neural's time over the baseline's", measure(learner="neural", panels=1), rival)
    long = measure(horizon=100, panels=1)
    ratio("Time at T=100 over T=10", long, auto)
    ratio("Memory at T=100 over T=10", long, auto, "megabytes")


def cores():
    # In turns, since the machine's speed drifts. Watching memory would need a third core.
    runs = [measure(units=50_000, n_jobs=n, panels=4, memory=False) for n in (1, 2) * 3]
    one, two = (np.sum([run["each"] for run in runs[first::2]], axis=0) for first in (0, 1))
    print(f"Time on one core over two: {one.sum() / two.sum():.2f}")
    print(f"  on the first call, which starts the worker: {one[0] / two[0]:.2f}")
    print(f"  on later calls: {one[1:].sum() / two[1:].sum():.2f}")
    print(f"Same results: {all(run['estimates'] == runs[0]['estimates'] for run in runs)}")


def units():
    ratio("Time at n=100,000 over 10,000", measure(units=100_000, panels=1), measure(units=10_000))


def million():
    measure(units=1_000_000, n_jobs=2, panels=1)


def imports():
    heavy = {"torch", "sklearn", "matplotlib"}
    for arguments in (["-c", "import dynmpe"], ["-m", "dynmpe", "--help"]):
        start = time.perf_counter()
        command = [sys.executable, "-X", "importtime", *arguments]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        loaded = heavy & {line.split("|")[-1].strip() for line in log.splitlines()}
        print(f"{' '.join(arguments)}: {time.perf_counter() - start:.2f} s, loads {sorted(loaded)}")


def cluster():
    import larger_than_memory

    print(json.dumps(larger_than_memory.run(), indent=2))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper_size, cores, units, million, imports, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
