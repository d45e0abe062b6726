"""Plans from pilots, against studies that really add the noise: errors, costs and power."""

import harness
import numpy as np
import pandas as pd
import stores

import dynmpe
from dynmpe.simulators import HiddenRegime, Retail, Stress

STORES, MAX_LAG, TRUTH_UNITS = 60, 3, 200_000
STUDIES_A_PILOT = 10
SIMPLE = {"confounding": "linear", "horizon": 2}

# The world, the sizes of the pilot and of the study, and the noise.
ERRORS = {
    "regime": (HiddenRegime(horizon=3), 1000, 4000, 1.0),
    "curved response": (Stress(**SIMPLE), 1000, 2000, 0.8),
    "binary": (Stress(action="binary", **SIMPLE), 1000, 2000, 0.5),
    "retail, pooled": (Retail(), 52, 104, 0.12),
    "held prices, pooled": (Retail(changes=0.3), 52, 104, 0.12),
}
# The world, the size of the pilot, and the noise. Their effects are slight.
POWER = {
    "regime": (HiddenRegime(horizon=2, action_effect=-0.02, interaction=0), 1000, 1.0),
    "binary": (Stress(action="binary", noise=3, **SIMPLE), 1000, 0.5),
    "retail, pooled": (Retail(elasticity=-0.12, rebound=0), 52, 0.12),
}


def run(world, units, seed, noise=0.0):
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
    """The arguments of `estimate` or `plan` for a log of so many units or, if retail, weeks."""
    options = {"kernel": getattr(world, "kernel", "shift"), "discount": harness.DISCOUNT}
    options |= {"seed": seed, "n_jobs": 1}
    if not isinstance(world, Retail):
        data = run(world, size, seed, noise).trajectories()
        return options | {"panel": dynmpe.Panel.from_trajectories(data)}
    log = run(world.model_copy(update={"horizon": size}), STORES, seed, noise)
    return options | {"panel": stores.pooled(stores.long_table(log)), "max_lag": MAX_LAG}


def true_cost(world, noise):
    if isinstance(world, Retail):
        return 0.0  # log sales are linear in the log price
    before, after = (run(world, TRUTH_UNITS, 0, s).welfare(harness.DISCOUNT) for s in (0, noise))
    return np.mean(after - before)


def errors(seed, name, truth):
    world, pilot, size, noise = ERRORS[name]
    row = dynmpe.plan(**logged(world, pilot, 2 * seed), units=size, noise=noise).iloc[0]
    study = dynmpe.estimate(**logged(world, size, 2 * seed + 1, noise))
    covered = row.cost_low <= truth <= row.cost_high
    figures = {"planned": row.std_error, "realised": study.std_error, "cost": row.cost}
    return [{"case": name, **figures, "true cost": truth, "coverage": covered}]


def power(seed, name, effect):
    """Studies of the size at which one pilot says that the true effect is just detectable."""
    world, pilot, noise = POWER[name]
    first = (STUDIES_A_PILOT + 1) * seed
    size = int(dynmpe.plan(**logged(world, pilot, first), noise=noise).needed(effect).units[0])
    seeds = range(first + 1, first + STUDIES_A_PILOT + 1)
    studies = (dynmpe.estimate(**logged(world, size, each, noise)) for each in seeds)
    return [{"case": name, "size": size, "power": study.p_value < 0.05} for study in studies]


def true_effect(world):
    if isinstance(world, Retail):
        return world.elasticity  # with neither rebound nor inertia, all of it comes at once
    return dynmpe.true_effect(world, discount=harness.DISCOUNT, units=TRUTH_UNITS).estimate


if __name__ == "__main__":
    chosen = harness.options(__doc__, replications=20, parts=["errors", "power"])
    if "errors" in chosen.parts:
        rows = pd.concat(
            harness.replicate(chosen, f"plan-{name}", errors, name, true_cost(case[0], case[-1]))
            for name, case in ERRORS.items()
        )
        cases = rows.groupby("case", sort=False)
        rows["within 20%"] = abs(rows.planned / cases.realised.transform("mean") - 1) < 0.2
        harness.show("Errors and costs", rows.groupby("case", sort=False).mean().reset_index())
    if "power" in chosen.parts:
        rows = pd.concat(
            harness.replicate(chosen, f"power-{name}", power, name, true_effect(case[0]))
            for name, case in POWER.items()
        )
        harness.show("Power", rows.groupby("case", sort=False).mean().reset_index())
