"""Coverage of a pooled panel that Dask deals into blocks, all of which share each week's shocks."""

import chain
import numpy as np
import stores
from harness import settings
from scoring import markdown, monte_carlo, performance, scored

import dynmpe
from dynmpe.simulators import Retail

STORES, BLOCKS, MAX_LAG = 240, 3, chain.MAX_LAG


def holidays(rng):
    """The log and its layout, the options, and the true responses of price and of sales."""
    log = chain.Chain(holidays=True, levels=True).log(STORES, rng)
    price = chain.INERTIA ** np.arange(MAX_LAG + 1)
    return log, chain.LAYOUT, {"unit_effects": True}, (price, chain.SALES_SLOPES)


def shocks(rng):
    """Without period effects, the interval itself must allow for what the blocks share."""
    world = Retail(shared=0.6, inertia=0.5)
    log = stores.long_table(world.simulate(STORES, rng))
    return log, stores.LAYOUT, {"period_effects": False}, stores.responses(world, MAX_LAG)


WORLDS = {"store levels": holidays, "common shocks": shocks}


def once(seed, name):
    import dask.dataframe as dd

    log, layout, options, (price, sales) = WORLDS[name](np.random.default_rng(seed))
    source = dd.from_pandas(log, npartitions=4)
    panel = dynmpe.PartitionedPanel(source, block_units=STORES // BLOCKS, **layout)
    result = dynmpe.estimate(panel, max_lag=MAX_LAG, **options, **settings(seed))
    assert result.settings["blocks"] == BLOCKS
    per_action, warned = result.per_action(), bool(result.warnings)
    return [
        scored(f"{name}: `estimate`", result, stores.true_effect(price, sales)),
        scored(f"{name}: now", per_action.iloc[0], sales[0], warned),
        scored(f"{name}: lasting", per_action.iloc[-1], sales.sum(), warned),
    ]


def table(bench):
    figures = performance(bench.repeat(once, [(name,) for name in WORLDS]))
    shown = figures[["bias", "RMSE", "coverage", "warned"]]
    return markdown(shown, monte_carlo(bench.replications), decimals=3)
