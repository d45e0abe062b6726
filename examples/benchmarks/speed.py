"""Processor time on one core, with every check on, against DoubleML with LightGBM."""

import platform
import re
import time
from functools import cache, partial
from pathlib import Path

import bends
import numpy as np
import pandas as pd
from harness import DISCOUNT, settings
from scoring import markdown

import dynmpe
from dynmpe.simulators import HiddenRegime, Rugged, Stress

RECENT, LONG = 3, 10  # stages of history for a stacked fit, and for any fit of a longer panel


def simulated(world):
    return partial(dynmpe.simulate, world), getattr(world, "kernel", "shift")


# What draws a panel, the kernel, and the units.
WORLDS = {
    "linear, T=10": (*simulated(HiddenRegime(horizon=10)), 5000),
    "curves, T=4": (bends.curved, "shift", 5000),
    "tree ensemble, T=3": (bends.scored, "shift", 5000),
    "`shifting`, T=4": (*simulated(Stress(confounding="shifting")), 5000),
    "`binary`, T=30": (*simulated(Stress(confounding="rules", action="binary", horizon=30)), 1000),
    "`levels`, T=20": (*simulated(Stress(action="levels", horizon=20)), 1000),
    "`protocol`, T=30": (*simulated(Rugged(kind="protocol", horizon=30)), 1000),
}


def stage_tables(panel, window):
    """For each stage: its covariates and the last `window` stages, the return, and the action."""
    data = panel.trajectories
    columns = np.concatenate([data.covariates, data.actions, data.outcomes[:, None]], axis=1)
    padded = np.concatenate([np.zeros_like(columns[:window]), columns])
    for t in range(data.horizon):
        past = padded[t : t + window].reshape(-1, data.units)
        history = np.vstack([np.full(data.units, t), data.covariates[t], past]).T
        action = data.actions[t, 0]
        dose = action if data.schema.action.levels is None else (action == 0).astype(float)
        yield history, DISCOUNT ** np.arange(data.horizon - t) @ data.outcomes[t:], dose


def partially_linear(history, returns, dose):
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMRegressor

    trees = [LGBMRegressor(num_leaves=8, n_jobs=1, verbose=-1) for _ in range(2)]
    varying = history[:, np.ptp(history, axis=0) > 0]
    return DoubleMLPLR(DoubleMLData.from_arrays(varying, returns, dose), *trees, n_folds=5).fit()


def by_stage(panel):
    horizon = panel.trajectories.horizon
    for arrays in stage_tables(panel, horizon if horizon <= LONG else RECENT):
        partially_linear(*arrays)


def stacked(panel):
    partially_linear(*map(np.concatenate, zip(*stage_tables(panel, RECENT), strict=True)))


@cache
def warm_up():
    """Imports are paid once a process, and are not what is compared."""
    panel = dynmpe.simulate(Stress(horizon=3), 300)
    dynmpe.estimate(panel, n_jobs=1)
    stacked(panel)


def once(seed, name, units):
    warm_up()
    draw, kernel, _ = WORLDS[name]
    panel, row = draw(units, seed), {"world": name}
    ours = partial(dynmpe.estimate, kernel=kernel, **settings(seed))
    for method, fit in {"dynmpe": ours, "by stage": by_stage, "stacked": stacked}.items():
        start = time.process_time()
        fit(panel)
        row[method] = time.process_time() - start
    return [row]


def processor():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return found[1] if found else platform.machine()


def table(bench):
    rows = bench.repeat(once, [(name, bench.units(world[-1])) for name, world in WORLDS.items()])
    worlds = rows.groupby("world", sort=False)
    seconds = worlds.mean()
    figures = pd.DataFrame({"seconds": seconds["dynmpe"]})
    for rival in ("by stage", "stacked"):
        figures[f"speed over DoubleML {rival}"] = seconds[rival] / seconds["dynmpe"]
    error = (worlds["dynmpe"].sem() / seconds["dynmpe"]).max()
    caption = (
        f"{bench.replications} replications; Monte Carlo error of a time up to {error:.0%}. "
        f"{processor()}, Python {platform.python_version()}."
    )
    return markdown(figures, caption)
