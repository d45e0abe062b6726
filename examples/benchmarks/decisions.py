"""Coverage of what is built on an estimate: breakdowns, a learned direction and a finite change."""

import numpy as np
from harness import DISCOUNT, settings
from scoring import markdown, monte_carlo, performance, scored

import dynmpe
from dynmpe.simulators import MessyPanel

WORLD = MessyPanel(segments=True)
DISCOUNTS = DISCOUNT ** np.arange(WORLD.horizon)
SMALL, FINITE = 0.05, 0.5  # sizes of a shift


def true_effects(units):
    """From runs on the same random numbers, with the action shifted at some stages."""

    def run(size, stages):
        def nudge(history, action):
            return action + size * (history.stage in stages)

        return WORLD.simulate(units, np.random.default_rng(0), nudge).trajectories()

    def slopes(stages):
        change = run(SMALL, stages).outcomes - run(-SMALL, stages).outcomes
        return DISCOUNTS[:, None] * change / (2 * SMALL)

    every = range(1, WORLD.horizon + 1)
    today = run(0, every)
    segment = today.covariates[0, today.schema.covariates.index("segment")]
    return {
        "lag": sum(slopes([stage])[stage - 1].mean() for stage in every),
        "group": slopes(every).sum(axis=0)[segment == 1].mean(),
        "change": DISCOUNTS @ (run(FINITE, every).outcomes - today.outcomes).mean(axis=1),
    }


def once(seed, units, truths):
    panel = dynmpe.simulate(WORLD, units, seed=seed)
    result = dynmpe.estimate(panel, **settings(seed))
    curve = dynmpe.estimate_change(panel, "shift", [FINITE], **settings(seed))
    learned = dynmpe.learn_direction(panel, **settings(seed))
    own = dynmpe.true_effect(WORLD, learned.kernel, DISCOUNT, units=10 * units, size=SMALL)
    return [
        scored("`by_lag`, first", result.by_lag().iloc[0], truths["lag"]),
        scored("`by_group`, second", result.by_group("segment").iloc[1], truths["group"]),
        scored(f"`estimate_change`, {FINITE}", curve.tidy().iloc[-1], truths["change"]),
        scored("`learn_direction`", learned.result, own.estimate),
    ]


def table(bench):
    truths = bench.once(true_effects, bench.units(1_000_000))
    figures = performance(bench.repeat(once, [(bench.units(2000), truths)]))
    caption = f"With `segments=True`. {monte_carlo(bench.replications)}"
    return markdown(figures[["bias", "RMSE", "coverage"]], caption)
