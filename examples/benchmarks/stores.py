"""Pooled panels of stores: common shocks, unlogged traits, held prices, holes and few units."""

import numpy as np
from harness import DISCOUNT, settings
from scoring import markdown, monte_carlo, performance, scored

import dynmpe
from dynmpe.simulators import Retail

MAX_LAG = 6
ROLES = {"unit": "unit", "time": "time", "action": "log_price", "outcome": "log_sales"}
LAYOUT = ROLES | {"covariates": ["size", "cost", "season"], "pooled": True}
# The world, its stores, the share of rows that are logged, and further options.
CASES = {
    "plain": (Retail(), 60, 1.0, {}),
    "5% of rows missing": (Retail(), 60, 0.95, {}),
    "30 stores, shocks 60% common": (Retail(shared=0.6), 30, 1.0, {}),
    "prices held 70% of weeks": (Retail(changes=0.3), 60, 1.0, {}),
    "an unlogged trait": (Retail(hidden=1), 60, 1.0, {}),
    "the same, `unit_effects=True`": (Retail(hidden=1), 60, 1.0, {"unit_effects": True}),
    "1 store, 520 weeks": (Retail(horizon=520), 1, 1.0, {}),
}


def long_table(log):
    return dynmpe.Panel.from_trajectories(log.trajectories()).to_frame()


def responses(world, max_lag):
    """By lag and in closed form: of the price to a nudge, and of sales to one week's price."""
    lags = np.arange(max_lag + 1)
    kept = 1 - world.changes + world.changes * world.inertia
    sales = np.r_[world.elasticity, world.rebound * world.memory ** lags[:-1]]
    return world.changes * kept**lags, sales


def true_effect(price, sales):
    return np.convolve(price, sales)[: len(price)] @ DISCOUNT ** np.arange(len(price))


def once(seed, name):
    world, stores, logged, options = CASES[name]
    rng = np.random.default_rng(seed)
    log = long_table(world.simulate(stores, rng))
    panel = dynmpe.Panel.from_long(log[rng.random(len(log)) < logged], **LAYOUT)
    result = dynmpe.estimate(panel, world.kernel, max_lag=MAX_LAG, **settings(seed), **options)
    return [scored(name, result, true_effect(*responses(world, MAX_LAG)))]


def table(bench):
    figures = performance(bench.repeat(once, [(name,) for name in CASES]))
    return markdown(figures.drop(columns=["truth", "silent"]), monte_carlo(bench.replications))
