"""Pooled panels of stores: common shocks, unlogged traits, held prices, holes and few units."""

import harness
import numpy as np
import pandas as pd

import dynmpe
from dynmpe.simulators import Retail

MAX_LAG = 6
# The world, its stores, the share of rows that are logged, and further options.
CASES = {
    "60 stores": (Retail(), 60, 1.0, {}),
    "60 stores, 5% of rows missing": (Retail(), 60, 0.95, {}),
    "30 stores, 60% of shocks common": (Retail(shared=0.6), 30, 1.0, {}),
    "60 stores, prices reset 30% of the time": (Retail(changes=0.3), 60, 1.0, {}),
    "60 stores, an unlogged trait": (Retail(hidden=1), 60, 1.0, {}),
    "the same, with unit effects": (Retail(hidden=1), 60, 1.0, {"unit_effects": True}),
    "1 store, 520 weeks": (Retail(horizon=520), 1, 1.0, {}),
}


def long_table(log):
    return dynmpe.Panel.from_trajectories(log.trajectories()).to_frame()


def pooled(table):
    roles = {"unit": "unit", "time": "time", "action": "log_price", "outcome": "log_sales"}
    return dynmpe.Panel.from_long(
        table, covariates=["size", "cost", "season"], pooled=True, **roles
    )


def true_effect(world):
    """In closed form: a nudge to a reset price lasts until the next reset."""
    lags = np.arange(MAX_LAG + 1)
    price = world.changes * (1 - world.changes) ** lags
    response = np.r_[world.elasticity, world.rebound * world.memory ** lags[:-1]]
    return np.convolve(price, response)[: len(lags)] @ harness.DISCOUNT**lags


def once(seed, name):
    world, stores, logged, options = CASES[name]
    rng = np.random.default_rng(seed)
    table = long_table(world.simulate(stores, rng))
    panel = pooled(table[rng.random(len(table)) < logged])
    settings = {"discount": harness.DISCOUNT, "max_lag": MAX_LAG, "seed": seed, "n_jobs": 1}
    result = dynmpe.estimate(panel, world.kernel, **settings, **options)
    return [harness.outcome(name, result, true_effect(world))]


if __name__ == "__main__":
    chosen = harness.options(__doc__, replications=100)
    parts = (harness.replicate(chosen, f"stores-{i}", once, name) for i, name in enumerate(CASES))
    harness.show("Pooled panels, 104 weeks", harness.performance(pd.concat(parts)))
