"""Times on nonlinear, long, many-level and pooled panels, as ratios from one run on one core."""

import statistics
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import bends
import harness
import numpy as np
import pandas as pd
import psutil
import stores
from speed import baseline
from threadpoolctl import threadpool_limits

import dynmpe
from dynmpe.kernels import Jump
from dynmpe.simulators import HiddenRegime, Retail, Stress

UNITS, LEVELS = 5000, 50
LEAST_PANELS, SECONDS_A_WORLD = 3, 30


def seconds(function, *arguments, runs=1, **options):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def fit(panel, kernel="shift", **options):
    return dynmpe.estimate(panel, kernel, discount=harness.DISCOUNT, n_jobs=1, **options)


def many_levels():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((UNITS, 5, 5))
    drawn = LEVELS / 2 + 3 * x[..., 0] + 12 * rng.standard_normal(x.shape[:2])
    actions = drawn.round().clip(0, LEVELS - 1)
    outcomes = 0.05 * actions + x[..., 0] + rng.standard_normal(actions.shape)
    return dynmpe.Panel.from_arrays(covariates=x, actions=actions, outcomes=outcomes)


def against_doubleml():
    worlds = {"regime, T=10": partial(dynmpe.simulate, HiddenRegime(horizon=10))}
    worlds |= {world.__name__: world for world in (bends.curved, bends.stepped, bends.scored)}
    for kind in ("smooth", "shifting"):
        worlds[f"Stress, {kind}"] = partial(dynmpe.simulate, Stress(confounding=kind))
    for name, draw in worlds.items():
        # Panels differ in how long the searches go on, and in whether the quarter test stops early.
        pairs = []
        while len(pairs) < LEAST_PANELS or np.sum(pairs) < SECONDS_A_WORLD:
            panel = draw(UNITS, len(pairs))
            pairs.append((seconds(fit, panel), seconds(baseline, panel)))
        ours, theirs = np.mean(pairs, axis=0)
        yield f"{name}, mean of {len(pairs)}", ours, "DoubleML", theirs


def against_regime(regime):
    usual, long = seconds(fit, regime, runs=3), dynmpe.simulate(HiddenRegime(horizon=100), 80)
    yield "80 units, 100 stages", seconds(fit, long), "regime, T=10", usual
    jump = seconds(fit, many_levels(), Jump(to=LEVELS // 2))
    yield f"a jump among {LEVELS} levels, T=5", jump, "regime, T=10", usual


def against_pandas():
    roles = {"unit": "unit", "time": "time", "action": "action", "outcome": "outcome"}
    table = dynmpe.simulate(HiddenRegime(horizon=10), 100_000).to_frame()
    roles["covariates"] = list(table.filter(regex="^x"))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "log.csv"), index=False)
        ours = seconds(dynmpe.Panel.from_long, path, runs=3, **roles)
        theirs = seconds(pd.read_csv, path, runs=3)
    yield "a CSV of a million rows to a Panel", ours, "pandas.read_csv", theirs


def pooled_cost(units, weeks):
    """Seconds, and then the peak of megabytes allocated, whose tracing would slow the first."""
    log = Retail(horizon=weeks).simulate(units, np.random.default_rng(0))
    panel = stores.pooled(stores.long_table(log))
    taken = seconds(fit, panel, max_lag=stores.MAX_LAG)
    tracemalloc.start()
    fit(panel, max_lag=stores.MAX_LAG)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return taken, peak


def against_small_pool():
    small = pooled_cost(60, 104)
    for name, shape in {"units": (600, 104), "periods": (60, 1040)}.items():
        for what, ours, theirs in zip(("", ": MB"), pooled_cost(*shape), small, strict=True):
            yield f"pooled, ten times the {name}{what}", ours, "60 stores, 104 weeks", theirs


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if hasattr(process := psutil.Process(), "cpu_affinity"):  # pandas reads a CSV in threads
        process.cpu_affinity(process.cpu_affinity()[:1])
    with threadpool_limits(1):
        warm = dynmpe.simulate(HiddenRegime(horizon=2), 300)
        fit(warm)
        baseline(warm)
        regime = dynmpe.simulate(HiddenRegime(horizon=10), UNITS)
        rows = [*against_doubleml(), *against_regime(regime)]
        rows += [*against_pandas(), *against_small_pool()]
    table = pd.DataFrame(rows, columns=["case", "dynmpe", "against", "which takes"])
    ratio = table["dynmpe"] / table["which takes"]
    harness.show("Seconds", table.assign(ratio=ratio, speed=1 / ratio))
