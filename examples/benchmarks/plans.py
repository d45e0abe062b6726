"""The standard error that a pilot plans, against studies that really add the noise."""

import numpy as np
import stores
from harness import settings
from scoring import markdown

import dynmpe
from dynmpe.simulators import HiddenRegime, Retail, Stress

STORES, MAX_LAG = 60, 3
# The world, the sizes of the pilot and of the study in units or weeks, and the noise.
CASES = {
    "regime": (HiddenRegime(horizon=3), 1000, 4000, 1.0),
    "binary": (Stress(action="binary", confounding="linear", horizon=2), 1000, 2000, 0.5),
    "stores": (Retail(), 52, 104, 0.12),
    "held prices": (Retail(changes=0.3), 52, 104, 0.12),
}


def run(world, units, seed, noise):
    """The world's log, with noise added to every action or to every reset price."""
    rng = np.random.default_rng([seed, 1])

    def nudge(history, action):
        if (levels := history.space.levels) is not None:
            drawn = rng.choice(levels, len(action))
            return np.where(rng.random(len(action)) < noise, drawn, action)
        held = action == history.lag(history.space.names[0], fill=np.nan)
        return action + noise * ~held * rng.standard_normal(len(action))

    return world.simulate(units, np.random.default_rng([seed, 0]), nudge)


def logged(world, size, seed, noise=0.0):
    """The arguments of `estimate` or `plan` for a log of that size."""
    options = {"kernel": getattr(world, "kernel", "shift"), **settings(seed)}
    if not isinstance(world, Retail):
        data = run(world, size, seed, noise).trajectories()
        return options | {"panel": dynmpe.Panel.from_trajectories(data)}
    log = run(world.model_copy(update={"horizon": size}), STORES, seed, noise)
    panel = dynmpe.Panel.from_long(stores.long_table(log), **stores.LAYOUT)
    return options | {"panel": panel, "max_lag": MAX_LAG}


def once(seed, name):
    world, pilot, size, noise = CASES[name]
    plan = dynmpe.plan(**logged(world, pilot, 2 * seed), units=size, noise=noise).iloc[0]
    study = dynmpe.estimate(**logged(world, size, 2 * seed + 1, noise))
    return [{"case": name, "planned": plan.std_error, "realised": study.std_error}]


def table(bench):
    cases = bench.repeat(once, [(name,) for name in CASES]).groupby("case", sort=False)
    error = (cases.sem() / cases.mean()).max(axis=None)
    caption = f"{bench.replications} replications; Monte Carlo error up to {error:.0%}."
    return markdown(cases.mean(), caption, decimals=3)
